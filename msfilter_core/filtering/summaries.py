"""What both loops know of each step, with no look at single particles."""

import functools
from dataclasses import dataclass

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.step import Record
from msfilter_core.kernels.calls import filter_program

STEPS, LOST, FAST_SAMPLES, MEANS = range(4)
"""The columns that `summarise` in `kernels/loops/weighing.py` fills. The variances follow the means."""


@dataclass(frozen=True)
class Summaries:
    """Of some steps in a row, the first of which has the index `first`."""

    first: int
    times: Array
    log_likelihood: Array  # cumulative
    ess: Array
    cpu_seconds: Array
    columns: Array  # steps x the columns above


class Summariser:
    def __init__(self, estimator: Estimator) -> None:
        self.model, self.settings = estimator.model, estimator.settings
        self.width = MEANS + 2 * len(self.model.quantities)
        self.most_samples = 0.0 if self.settings.M == "auto" else float(self.settings.M)

    @functools.cached_property
    def seen_fast(self) -> list[int]:
        """Among the fast variables, those that the observation sees."""
        seen = set().union(*(term.names for term in self.model.log_density_terms))
        return [row for row, variable in enumerate(self.model.fast_variables) if variable in seen]

    @functools.cached_property
    def watched(self) -> np.ndarray:
        """Those whose mixing counts: all, if the observation sees none."""
        return np.array(self.seen_fast or range(len(self.model.fast_variables)), dtype=np.int64)

    def columns(self, record: Record) -> Array:
        within, row = record.moved.weights, np.empty(self.width)
        mixing = (
            np.empty((0, 0)) if within.unmixed is None else within.unmixed,
            self.watched,
            self.most_samples,
        )
        moments = record.cloud.weights, within.mean, within.var
        if not filter_program().run("summarise", *moments, *mixing, record.moved.tallies, row):
            wrong = ~np.isfinite(row[MEANS:].reshape(2, -1)).all(axis=0)
            quantity = self.model.quantities[int(wrong.argmax())]
            advice = "Guard its formula." if quantity in self.model.reports else "Try smaller steps."
            raise FilterError(
                f"{quantity} is undefined or too large in some particles at t={record.move.end:g}. {advice}"
            )
        return row
