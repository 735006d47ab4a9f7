"""Small certificates: the few constraints that are to blame when a form is infeasible."""
