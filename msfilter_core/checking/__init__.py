"""Measures what each approximation does to a filter's result. `docs/checking.md` has the method.

`advice.Check` is the way in. Its work yields batches of runs and is sent their outcomes, so it runs anywhere.
"""
