"""Carries jobs out, on a cluster or in this process. It knows no study."""
