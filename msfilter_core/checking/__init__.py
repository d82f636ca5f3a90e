"""Measures what each approximation does to a filter's result. `docs/checking.md` has the method.

`advice.check` is the way in. It yields batches of runs and is sent their outcomes, so it runs anywhere.
"""
