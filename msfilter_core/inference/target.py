"""A noisy likelihood as searches and chains see it, and the record from which they resume."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError
from msfilter_core.inference.priors import Priors
from msfilter_core.streams import Stream

Likelihood = Callable[[Mapping[str, float], Stream, int], float]
"""(parameters, fresh streams, particles) -> the log of an unbiased estimate. It may raise FilterError."""


class Target:
    def __init__(self, priors: Priors, likelihood: Likelihood) -> None:
        self.priors, self.likelihood = priors, likelihood
        self.failure = ""
        """The first numerical failure, and where it happened."""

    def log_likelihood(self, position: Array, stream: Stream, particles: int) -> float:
        """-inf where the data are impossible, and NaN where the filter failed, which is another matter."""
        values = self.priors.values(position)
        try:
            return self.likelihood(values, stream, particles)
        except FilterError as error:
            self.failure = self.failure or f"at {describe_point(values)}, {error}"
            return math.nan

    def replicates(self, position: Array, stream: Stream, particles: int, count: int) -> Array:
        return np.array([self.log_likelihood(position, stream.child(one), particles) for one in range(count)])


class OutOfTimeError(Exception):
    """A `Replayed` target's time is up. Its record is the checkpoint."""


class Replayed(Target):
    """Gives the estimates of an earlier attempt again, and then new ones for so many seconds.

    A search is a function of its streams and of the estimates that it was given, so this brings it back to
    where it stopped, bit for bit, and it needs no checkpoint of its own.
    """

    def __init__(
        self, priors: Priors, likelihood: Likelihood, record: Sequence[float], seconds: float
    ) -> None:
        super().__init__(priors, likelihood)
        self.record, self._seconds = list(record), seconds
        self._given, self._began, self._deadline = 0, time.monotonic(), math.nan

    def log_likelihood(self, position: Array, stream: Stream, particles: int) -> float:
        if self._given == len(self.record):
            now = time.monotonic()
            if now > self._deadline:
                raise OutOfTimeError
            if math.isnan(self._deadline):  # replaying never takes more than a tenth of the time
                self._deadline = now + max(self._seconds, 10 * (now - self._began))
            self.record.append(super().log_likelihood(position, stream, particles))
        self._given += 1
        return self.record[self._given - 1]


@dataclass(frozen=True)
class Gaussian:
    """A normal law on the unconstrained scale, that stands in for the posterior."""

    mean: Array
    covariance: Array

    @property
    def factor(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.covariance), dtype=float)

    @property
    def sd(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def describe_point(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.4g}" for name, value in values.items())
