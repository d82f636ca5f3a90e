"""One step of a filter for a part of its particles, as a pure function that can run anywhere."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Chunk, Observed, Weights
from msfilter_core.estimators.base import Estimator
from msfilter_core.kernels.cache import work_clock
from msfilter_core.streams import Stream

Part = tuple[int, Array]
"""The index of a first particle, and the states from there on."""


@dataclass
class Moved:
    states: Array
    weights: Weights
    lost: np.ndarray
    steps: float
    cpu_seconds: float


@dataclass(frozen=True)
class Step:
    estimator: Estimator
    stream: Stream
    start: float
    end: float
    observed: Observed

    def __call__(self, part: Part) -> Moved:
        began = work_clock()
        chunk = Chunk(part[1], self.stream, part[0])
        if self.end > self.start:
            self.estimator.move(chunk, self.start, self.end)
            weights = self.estimator.weigh(chunk, self.start, self.end, self.observed)
        else:  # the prior is out of equilibrium, so there is nothing to average over
            weights = self.estimator.dynamics.weigh(chunk, self.end, self.observed)
        real = slice(chunk.count)
        trimmed = Weights(*(None if array is None else array[..., real] for array in vars(weights).values()))  # type: ignore[arg-type]
        return Moved(
            chunk.states[:, real], trimmed, chunk.lost[real], chunk.work[real].sum(), work_clock() - began
        )


def join(pieces: Sequence[Moved]) -> Moved:
    """The pieces side by side. Sums over particles are taken only afterwards, so chunking changes no bit."""
    columns = zip(*(vars(piece.weights).values() for piece in pieces), strict=True)
    weights = Weights(*(None if arrays[0] is None else np.concatenate(arrays, axis=-1) for arrays in columns))  # type: ignore[arg-type]
    return Moved(
        np.concatenate([piece.states for piece in pieces], axis=1),
        weights,
        np.concatenate([piece.lost for piece in pieces]),
        sum(piece.steps for piece in pieces),
        sum(piece.cpu_seconds for piece in pieces),
    )


class Spread(Protocol):
    """Decides how large chunks are, and where they run."""

    def chunk_size(self, particles: int, seconds_per_particle: float) -> int: ...

    def map(self, task: Callable[[Part], Moved], chunks: list[Part]) -> Iterable[Moved]: ...


class InPlace:
    """Runs chunks one after another. A kernel cannot be interrupted, so each takes about a second."""

    def chunk_size(self, particles: int, seconds_per_particle: float) -> int:
        return min(particles, int(1 / max(seconds_per_particle, 1e-9)))

    def map(self, task: Callable[[Part], Moved], chunks: list[Part]) -> Iterable[Moved]:
        return map(task, chunks)
