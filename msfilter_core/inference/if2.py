"""Iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King 2015).

Parameters ride on the particles and take a random walk as the filter goes. Each pass starts from the swarm
that the last one ended with, and walks less far, so the swarm gathers at the maximum of the likelihood.

The walk has the shape that the search found for the likelihood. So it needs no tuning, and runs along a ridge
as freely as across it.
"""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError
from msfilter_core.inference.noise import Score
from msfilter_core.inference.target import Gaussian
from msfilter_core.streams import Stream

FIRST_REACH, LAST_REACH = 2.0, 0.2
"""How far the walk of a whole pass goes, in standard errors. A pass closes about that share of the distance
to the maximum, so a guess of the standard errors may be out by a factor of several."""
AVERAGED = 0.4  # the share of the passes, at the end, whose means make the estimate


class Walk:
    """The perturbations of one pass. A swarm is parameters x particles, on the unconstrained scale."""

    def __init__(self, covariance: Array, initial: Collection[int], stream: Stream) -> None:
        """`initial` are the parameters that only set the initial state: later steps would only blur them."""
        # At the start, the others move with those as they do along a ridge; later, only as they can without
        # them. A walk that left the ridge would be pushed along it, by whatever the last rows favour.
        order = [*initial, *(index for index in range(len(covariance)) if index not in initial)]
        order = [index for index in order if covariance[index, index] > 0]  # the rest are held
        root = np.zeros((len(covariance), len(order)))
        root[order] = np.linalg.cholesky(covariance[np.ix_(order, order)])
        self._start, self._row = np.hsplit(root, [sum(index in initial for index in order)])
        self._rng = stream.generator()

    def at_start(self, swarm: Array, series: int) -> Array:
        """Before one of so many series."""
        return self._step(swarm, self._start / math.sqrt(series))

    def at_row(self, swarm: Array, rows: int) -> Array:
        """Before one of so many rows, in all series together."""
        return self._step(swarm, self._row / math.sqrt(rows))

    def _step(self, swarm: Array, root: Array) -> Array:
        return swarm + root @ self._rng.standard_normal((root.shape[1], swarm.shape[1]))


Pass = Callable[[Array, Walk, Stream], tuple[Array, Score]]
"""Filters all the data with a walking swarm. Gives it back resampled, with that filter's log-likelihood."""


@dataclass(frozen=True)
class Climb:
    """A start after some passes."""

    swarm: Array
    means: Array  # of the swarm, as passes x parameters
    scores: Array  # passes x 2: the perturbed model's log-likelihood, NaN if the pass failed; and its error
    failure: str = ""

    @classmethod
    def at(cls, position: Array, particles: int) -> "Climb":
        return cls(
            np.repeat(position[:, None], particles, axis=1), np.empty((0, len(position))), np.empty((0, 2))
        )

    @property
    def estimate(self) -> Array:
        return self.means[-math.ceil(AVERAGED * len(self.means)) :].mean(axis=0)


def climb(
    filter_pass: Pass,
    so_far: Climb,
    covariance: Array,
    initial: Collection[int],
    stream: Stream,
    iterations: int,
    seconds: float = math.inf,
) -> Climb:
    """The passes that are left, or as many as fit in the time. Where it stops changes no bit."""
    deadline = time.monotonic() + seconds
    swarm, failure = so_far.swarm, so_far.failure
    means, scores = list(so_far.means), list(so_far.scores)
    for iteration in range(len(means), iterations):
        reach = FIRST_REACH * (LAST_REACH / FIRST_REACH) ** (iteration / max(iterations - 1, 1))
        walk = Walk(reach**2 * covariance, initial, stream.child(iteration, "walk"))
        try:
            swarm, score = filter_pass(swarm, walk, stream.child(iteration))
        except FilterError as error:  # one wild particle is enough, so draw the swarm in
            centre = np.median(swarm, axis=1, keepdims=True)
            swarm, score = 0.5 * (swarm + centre), Score(error.log_likelihood, math.nan)
            failure = failure or (str(error) if math.isnan(score.log_likelihood) else "")
        means.append(swarm.mean(axis=1))
        scores.append((score.log_likelihood, score.error))
        if time.monotonic() > deadline:
            break
    return Climb(swarm, np.array(means), np.array(scores), failure)


def holding(shape: Gaussian, index: int, position: float) -> Gaussian:
    """The shape given one parameter: where a profile's point starts, and how the others walk."""
    slope = shape.covariance[index] / shape.covariance[index, index]
    covariance = shape.covariance - np.outer(slope, shape.covariance[index])
    covariance[index] = covariance[:, index] = 0.0
    mean = shape.mean + slope * (position - shape.mean[index])
    mean[index] = position
    return Gaussian(mean, covariance)
