"""Solving a large piecewise form again from the last answer, as along a lasso path."""
