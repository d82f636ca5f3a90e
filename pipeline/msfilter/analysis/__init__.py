"""From a sweep's dataset to statistics, figures and a report.

`statistics` holds functions from a Dataset to labelled results and draws nothing. Each module of `sections`
turns one of them into sentences, figures and tables, and `report` puts those on a `page`, which other
commands share. `summary` and `headlines` end a sweep in the terminal, and do not load Matplotlib.
"""
