"""Everything between a CVXPY problem and a `SaddleForm`, both ways."""
