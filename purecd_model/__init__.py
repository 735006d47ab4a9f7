"""Solve CVXPY models with PURE-CD."""
