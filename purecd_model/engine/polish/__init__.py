"""Finishing from PURE-CD's point with Newton steps on a factorization."""
