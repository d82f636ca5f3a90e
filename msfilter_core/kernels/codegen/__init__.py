"""Writes a model's formulas as the source of a program."""
