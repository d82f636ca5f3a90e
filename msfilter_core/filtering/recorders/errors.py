"""Monte Carlo standard errors from one run, by its genealogy (Lee and Whiteley 2018; Olsson and Douc 2019).

Let S(s) be the sum, over the particles at an earlier time s, of the squared total weight of each one's
descendants now. With n particles, weights w and offspring counts v, each resampling adds a term

    S(just before it) - S(just after it) - sum (v - n w)^2 / n^2

to the variance of the log-likelihood, which starts from S(now) - 1/n. The variance of a mean is the largest,
over s, of that same sum with each weight times its particle's distance from the mean.

Looking back too far finds few ancestors, and so too little variance. So the lag grows while that largest sum
is found at its end (Mastrototaro and Olsson 2023), and a term is fixed once it has left the lag.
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
    remembers = ("ancestors", "resampling_noise", "variances")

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

    def _variances(self, record: Record) -> tuple[np.ndarray, float]:
        links, noises = self.kept["ancestors"], self.kept["resampling_noise"]
        fixed, total = self.kept["variances"][0] if self.kept["variances"] else (0.0, 0.0)
        weights, size = record.cloud.weights, len(record.cloud.weights)
        if record.ancestors is not None:
            links.append(record.ancestors)
            copies = np.bincount(record.ancestors, minlength=size)
            noises.append(np.array(((copies / size - record.before.weights) ** 2).sum()))
        means = counted_moments(record)[0]
        masses = np.vstack([weights, weights * (means - (weights * means).sum(axis=1, keepdims=True))])
        squares = [np.einsum("ij,ij->i", masses, masses)]
        for link in reversed(links):
            masses = pull_back(self.estimator, link, masses)
            squares.append(np.einsum("ij,ij->i", masses, masses))
        by_lag = np.array(squares)
        terms = np.diff(by_lag[:, 0]) - noises[::-1]
        if record.move.seen or record.increment:  # else the likelihood is as it was, and so is its error
            total = fixed + by_lag[0, 0] - 1 / size + terms.sum()

        # Of quantities that vary, the median lag: among many, the longest would be so by chance.
        varied = by_lag[:, 1:][:, by_lag[0, 1:] > 0]
        best = np.median(varied.argmax(axis=0)) if varied.size else 0
        lag = min(max(SHORTEST_LAG, math.ceil(best) + 1), LONGEST_LAG) - 1  # the next step may add one
        if (len(links) > lag and record.move.seen) or len(links) > LONGEST_LAG:
            fixed += terms[lag:].sum()
            del links[:-lag], noises[:-lag]
        self.kept["variances"][:] = [np.array([fixed, total])]
        return by_lag[:, 1:].max(axis=0), total
