"""Paths of a model, and observations of them."""
