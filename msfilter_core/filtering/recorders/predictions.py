"""The law of each observation given those before it, and where the observed value falls in that."""

import math
from typing import Any

import numpy as np

from msfilter_core.data import censoring_key
from msfilter_core.errors import FilterError, InputError
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder, Variable, for_each
from msfilter_core.filtering.recorders.quantiles import weighted_quantiles
from msfilter_core.filtering.step import Record
from msfilter_core.kernels import SOUND, STATUS
from msfilter_core.models.base import Model


class Predictions(Recorder):
    needs_predictive = True

    @classmethod
    def variables(cls, model: Model, outputs: Outputs) -> list[Variable]:
        names = list(model.laws) if outputs.predict else []  # a bare density predicts nothing
        leveled = names if outputs.quantiles else []
        return [
            *for_each(names, "predicted_mean", "mean of {} given the earlier data"),
            *for_each(names, "predicted_var", "variance of {} given the earlier data"),
            *for_each(names, "pit", "probability of a lower {} than was seen, given the earlier data"),
            *for_each(
                leveled,
                "predicted_quantile",
                "quantile of {} given the earlier data",
                "predicted_quantiles",
                "quantile",
            ),
        ]

    def record(self, record: Record) -> Entries:
        assert record.moved.predictive is not None
        move, weights = record.move, np.exp(record.carried)
        counted = np.flatnonzero((weights > 0) & (record.moved.tallies[STATUS] == SOUND))
        states, weights = record.moved.predictive[..., counted], weights[counted] / weights[counted].sum()
        values = self.model.values_at(states.swapaxes(0, 1), move.end)
        shape: Any = states[:, 0].shape

        def average(samples: np.ndarray) -> float:
            return float((np.broadcast_to(samples, shape).mean(axis=0) * weights).sum())

        found: dict[str, object] = {}
        for position, (name, law) in enumerate(self.model.laws.items()):
            rng, z = move.stream.child("predict", "law", position).generator(), move.observed[name]
            with np.errstate(all="ignore"):
                means = law.mean(values)
                found[f"predicted_mean_{name}"] = centre = average(means)
                found[f"predicted_var_{name}"] = average(law.variance(values) + (means - centre) ** 2)
                # A count or a censored value stands for a range of probabilities, from which one is drawn.
                high = math.nan if math.isnan(z) else average(law.cdf(z, values))
                low = average(law.cdf(z - 1, values)) if law.is_discrete and not math.isnan(z) else high
            side = move.observed.get(censoring_key(name), 0)
            low, high = (0.0, high) if side == -1 else (low, 1.0) if side == 1 else (low, high)
            found[f"pit_{name}"] = np.clip(low + rng.random() * (high - low), 0, 1)
            if levels := self.outputs.quantiles:
                try:
                    draws = law.draw(rng, shape, values, f"observe.{name}")
                except InputError as error:
                    raise FilterError(f"no prediction at t={move.end:g}: {error}") from None
                found[f"predicted_quantile_{name}"] = weighted_quantiles(draws, weights, levels)
        return [(slice(record.index, record.index + 1), {name: [value] for name, value in found.items()})]
