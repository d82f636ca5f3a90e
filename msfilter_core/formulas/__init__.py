"""Formulas as trees, their parser, and probability laws. Nothing here knows a model."""
