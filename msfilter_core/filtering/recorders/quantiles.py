"""Quantiles of the filtered law."""

from collections.abc import Sequence

import numpy as np

from msfilter_core.data import Array
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder, Variable, for_each
from msfilter_core.filtering.step import Record
from msfilter_core.models.base import Model


def weighted_quantiles(samples: Array, weights: Array, levels: Sequence[float]) -> Array:
    """Of draws x particles, each of which has its particle's weight. A quantile of counts is a count."""
    counted = np.flatnonzero(weights > 0)
    values = samples[:, counted].ravel()
    order = values.argsort()  # np.quantile takes weights too, but twice as long
    sums = weights[counted][order % len(counted)].cumsum()
    return values[order[sums.searchsorted(np.multiply(levels, sums[-1]))]]


class Quantiles(Recorder):
    @classmethod
    def variables(cls, model: Model, outputs: Outputs) -> list[Variable]:
        wanted = model.quantities if outputs.quantiles else ()
        return for_each(wanted, "quantile", "filtered quantile of {}", "quantiles", "quantile")

    def record(self, record: Record) -> Entries:
        weights, levels = record.cloud.weights, self.outputs.quantiles
        return self.row(
            record.index, quantile=[weighted_quantiles(one, weights, levels) for one in record.quantities]
        )
