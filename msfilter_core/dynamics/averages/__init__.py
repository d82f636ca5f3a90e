"""Exact averages over the stationary law of the fast variables."""
