"""Monte Carlo standard errors from one run, by its genealogy (Lee and Whiteley 2018; Olsson and Douc 2019).

Give each particle now its weight w, and each earlier one the total of its descendants. The variance of a mean
is the largest, over earlier times, of the sum of the squares of those masses, with each weight first
multiplied by its particle's distance from the mean. Each mass is divided by the weight of all the other
families, which makes it the shift in the mean were that family left out. This jackknife keeps intervals
honest when few families are left (MacKinnon, Nielsen and Webb 2023).

For the log-likelihood, take from each parent's mass what resampling gave it by chance: v/n - w, for v
offspring of n. Its variance is then the sum of w^2 now, less 1/n, plus the rise in the sum of squared masses
back across each resampling. Taking that chance off the masses, and not its square off the sum, keeps this
right where siblings' offspring counts are correlated, as under systematic and stratified resampling.

Looking back too far finds few ancestors, and so too little variance. So the lag grows only while the largest
sum is found near its end (Mastrototaro and Olsson 2023), and a rise is fixed once it has left the lag.
"""

import math

import numpy as np

from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder, Variable, for_each
from msfilter_core.filtering.recorders.genealogy import counted_moments, pull_back
from msfilter_core.filtering.step import Record
from msfilter_core.models.base import Model

SHORTEST_LAG, LONGEST_LAG = 10, 200  # in resamplings


class Errors(Recorder):
    remembers = ("ancestors", "chances", "variances", "final")

    @classmethod
    def variables(cls, model: Model, outputs: Outputs) -> list[Variable]:
        total = Variable(
            "se_log_likelihood",
            ("time",),
            "Monte Carlo standard error of log_likelihood",
            "se_log_likelihood",
        )
        each = for_each(model.quantities, "se", "Monte Carlo standard error of the filtered mean of {}")
        return [*each, total] if outputs.errors else []

    def record(self, record: Record) -> Entries:
        means, total = (
            self._variances(record) if self.estimator.resamples else ([0] * len(self.model.quantities), 0)
        )
        entries = self.row(record.index, se=np.sqrt(means))
        entries[0][1]["se_log_likelihood"] = [math.sqrt(max(total, 0.0))]
        return entries

    def data_ended(self, last: bool) -> Entries:
        self.kept["final"][:] = [np.array(True)]  # a forecast that drops particles changes no likelihood
        return []

    def _variances(self, record: Record) -> tuple[np.ndarray, float]:
        links, chances = self.kept["ancestors"], self.kept["chances"]
        fixed, total = self.kept["variances"][0] if self.kept["variances"] else (0.0, 0.0)
        weights, size = record.cloud.weights, len(record.cloud.weights)
        if record.ancestors is not None:
            links.append(record.ancestors)
            chances.append(np.bincount(record.ancestors, minlength=size) / size - record.before.weights)
        means = counted_moments(record)[0]
        deviations = weights * (means - np.einsum("ij,j->i", means, weights)[:, None])
        masses = np.vstack([weights, weights, deviations])
        squares = [_sums_of_squares(masses)]
        for link, chance in zip(reversed(links), reversed(chances), strict=True):
            masses = pull_back(self.estimator, link, masses)
            masses[0] -= chance
            squares.append(_sums_of_squares(masses))
        by_lag = np.array(squares)
        rises, changed = np.diff(by_lag[:, 0]), record.move.seen or record.increment != 0
        if changed and not self.kept["final"]:  # else the likelihood is as it was, and so is its error
            total = fixed + by_lag[-1, 0] - 1 / size

        # Among many quantities, the longest of their best lags would be so by chance.
        best = np.sort(by_lag[:, 1:].argmax(axis=0))[-1 - len(means) // 5]
        lag = min(max(SHORTEST_LAG, math.ceil(1.5 * best)), LONGEST_LAG)
        if len(links) > (lag if changed else LONGEST_LAG):
            fixed += rises[lag:].sum()
            del links[:-lag], chances[:-lag]
        self.kept["variances"][:] = [np.array([fixed, total])]
        return by_lag[:, 1:].max(axis=0), total


def _sums_of_squares(masses: np.ndarray) -> list[float]:
    """For the likelihood, then for each mean. The rows are weight less chance, weight, and deviations."""
    shifts = masses[2:] / np.maximum(1 - masses[1], 0.5)
    return [np.einsum("i,i", masses[0], masses[0]), *np.einsum("ij,ij->i", shifts, shifts)]
