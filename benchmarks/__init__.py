"""Measurements of PURECD beside other solvers: `python -m benchmarks --help`."""
