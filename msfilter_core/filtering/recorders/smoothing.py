"""Each quantity given all the data, by a smoother whose lag adapts (after Alenlöv and Olsson 2019).

An earlier time's smoothed law is that of its particles under the total weights of their descendants. Later
data can change it only through the present state. So once the present state explains less of an earlier
time's variance than is Monte Carlo error anyway, that time is settled, and its particles are let go.
"""

import numpy as np

from msfilter_core.data import Array
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder, Variable, for_each
from msfilter_core.filtering.recorders.genealogy import (
    FEW_ANCESTORS,
    counted_moments,
    is_ancestry,
    link_of,
    pull_back,
)
from msfilter_core.filtering.recorders.quantiles import weighted_quantiles
from msfilter_core.filtering.step import Record
from msfilter_core.models.base import Model

LONGEST_LAG = 1000  # in observations
MOST_BYTES = 2 * 2**30
_SQUARED_UP_TO = (
    16  # variables whose squares are looked at too, since a symmetric model hides memory in those
)
_GRID_TOLERANCE = 1e-7  # the share of variance that may stay explained, where there is no Monte Carlo error


class Smoothing(Recorder):
    _WINDOW = ("times", "links", "means", "variances", "samples")
    remembers = (*_WINDOW, "weights", "lag")

    @classmethod
    def variables(cls, model: Model, outputs: Outputs) -> list[Variable]:
        names = model.quantities if outputs.smooth else ()
        leveled = names if outputs.quantiles else ()
        return [
            *for_each(names, "smoothed_mean", "mean of {} given all the data"),
            *for_each(names, "smoothed_var", "variance of {} given all the data"),
            *for_each(
                leveled,
                "smoothed_quantile",
                "quantile of {} given all the data",
                "smoothed_quantiles",
                "quantile",
            ),
        ]

    def record(self, record: Record) -> Entries:
        kept, weights = self.kept, record.cloud.weights
        samples = record.quantities if self.outputs.quantiles else np.empty(0)
        row = (np.array([record.index, record.move.end]), link_of(record), *counted_moments(record), samples)
        for name, array in zip(self._WINDOW, row, strict=True):
            kept[name].append(array)
        kept["weights"][:] = [weights]
        length, due = len(kept["times"]), _next_look(kept["lag"][0]) if kept["lag"] else 4
        longest = min(LONGEST_LAG, max(4, MOST_BYTES // sum(array.nbytes for array in row)))
        if length < min(due, longest):
            return []
        entries = self._settle(
            np.vstack([weights, weights * _features(record.cloud.states, weights)]), longest
        )
        kept["lag"][:] = [np.array(len(kept["times"]))]
        return entries

    def data_ended(self, last: bool) -> Entries:
        return self._settle(self.kept["weights"][0][None], 0) if self.kept["times"] else []

    def _settle(self, masses: Array, longest: int) -> Entries:
        """Give the estimates of all times that are settled, and drop them.

        The first row of `masses` is the present weights. Any others are those times features of the state.
        """
        kept, entries, still_open = self.kept, [], 0
        chance = (masses[1:] ** 2).sum()  # the share that unrelated features would explain
        shortest = max(1, int(0.75 * kept["lag"][0])) if kept["lag"] else 1  # a lag may shrink slowly
        for position in reversed(range(len(kept["times"]))):
            if len(masses) > 1:
                exact = not is_ancestry(kept["links"][position])
                error = _GRID_TOLERANCE if exact else chance + (masses[0] ** 2).sum()
                if still_open < shortest or _explained(kept["means"][position], masses) > error:
                    still_open += 1
                else:
                    masses = masses[:1]
                if still_open > longest // 2 and len(kept["times"]) >= longest:
                    self._warn_of_lag(position, still_open)
                    masses, still_open = masses[:1], still_open - (len(masses) > 1)
            if len(masses) == 1:
                entries += self._estimates(position, masses[0])
            if position:
                masses = pull_back(self.estimator, kept["links"][position], masses)
        for name in self._WINDOW:
            del kept[name][: len(kept[name]) - still_open]
        return entries

    def _estimates(self, position: int, weights: Array) -> Entries:
        (index, time), link, means, variances, samples = (self.kept[name][position] for name in self._WINDOW)
        weights = weights.clip(0) / weights.clip(0).sum()
        centre = np.einsum("ij,j->i", means, weights)
        spread = np.einsum("ij,j->i", variances + (means - centre[:, None]) ** 2, weights)
        ancestors = 1 / np.einsum("i,i", weights, weights)
        if is_ancestry(link) and ancestors < min(FEW_ANCESTORS, len(weights) / 20):
            self.notice(
                "few ancestors",
                f"the smoothed estimates at t={time:g} rest on about {ancestors:.1f} of {len(weights)} "
                "particles, so they are rough, and their spread is too small. Use more particles.",
            )
        entries = self.row(int(index), smoothed_mean=centre, smoothed_var=spread)
        if levels := self.outputs.quantiles:
            found = [weighted_quantiles(one, weights, levels) for one in samples]
            entries += self.row(int(index), smoothed_quantile=found)
        return entries

    def _warn_of_lag(self, position: int, lag: int) -> None:
        self.notice(
            "short smoothing lag",
            f"the state at t={self.kept['times'][position][1]:g} is still remembered {lag} rows later, "
            "which is as far as the smoother can hold. Its estimates leave out the data after that. If a "
            "variable never changes, make it a parameter and fit it.",
        )


def _next_look(lag: np.ndarray) -> int:
    """Looking back is dear, so it waits until several times are likely to be settled at once."""
    return int(lag + max(2, lag // 2))


def _standardised(values: Array, weights: Array) -> Array:
    """Those rows that vary, with mean 0 and variance 1."""
    centre = np.einsum("ij,j->i", values, weights)
    offsets = values - centre[:, None]
    sd = np.sqrt(np.einsum("ij,ij,j->i", offsets, offsets, weights).clip(0))
    varied = sd > 1e-12 * np.abs(centre)
    return offsets[varied] / sd[varied, None]


def _features(states: Array, weights: Array) -> Array:
    """Uncorrelated functions of the state, with mean 0 and variance 1. There is at least one row."""
    scores = _standardised(states, weights)
    if not len(scores):
        return np.zeros((1, len(weights)))
    if len(scores) <= _SQUARED_UP_TO:
        scores = np.vstack([scores, _standardised(scores**2, weights)])
    variances, axes = np.linalg.eigh((scores * weights) @ scores.T)
    return (axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])).T @ scores


def _explained(means: Array, masses: Array) -> float:
    """The largest share of an earlier quantity's variance that the present features explain."""
    covariances = _standardised(means, masses[0]) @ masses[1:].T
    return float((covariances**2).sum(axis=1).max(initial=0.0))
