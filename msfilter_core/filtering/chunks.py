"""Moves and weighs a part of the particles, as a pure function that can run anywhere."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.estimators.base import Estimator
from msfilter_core.kernels.cache import work_clock
from msfilter_core.streams import Stream

Part = tuple[int, Array]
"""The index of a first particle, and the states from there on."""


@dataclass
class Moved:
    states: Array
    tallies: Array
    predictive: Array | None  # see Estimator.predictive_states
    weights: Weights
    cpu_seconds: float


@dataclass(frozen=True)
class Move:
    estimator: Estimator
    stream: Stream
    start: float
    end: float
    observed: Observed
    predicts: bool = False

    def __call__(self, part: Part) -> Moved:
        began, chunk, predictive = work_clock(), Chunk(part[1], self.stream, part[0]), None
        self.move(chunk)
        if self.predicts:  # on a copy with streams of its own, so that nothing else changes
            copy = Chunk(chunk.states, self.stream.child("predict"), chunk.first)
            copy.lost = chunk.lost.copy()
            moved = self.end > self.start
            predictive = (
                self.estimator.predictive_states(copy, self.start, self.end) if moved else copy.states[None]
            )
        weights = self.weigh(chunk)
        arrays = [chunk.states, chunk.tallies(), predictive, *weights.arrays()]
        real = [None if array is None else array[..., : chunk.count] for array in arrays]
        return _moved(real, work_clock() - began)

    def move(self, chunk: Chunk) -> None:
        if self.end > self.start:
            self.estimator.move(chunk, self.start, self.end)

    def weigh(self, chunk: Chunk) -> Weights:
        return (self.estimator.weigh if self.end > self.start else self.estimator.weigh_prior)(
            chunk, self.start, self.end, self.observed
        )

    @property
    def seen(self) -> bool:
        """Whether anything was observed."""
        return not all(math.isnan(self.observed.get(key, math.nan)) for key in self.estimator.model.observed)


def _moved(arrays: list[Any], cpu_seconds: float) -> Moved:
    # One memory layout for all, since the sums over particles are compiled for one.
    states, tallies, predictive, *weights = (
        None if array is None else np.ascontiguousarray(array, dtype=float) for array in arrays
    )
    return Moved(states, tallies, predictive, Weights(*weights), cpu_seconds)  # type: ignore[arg-type]


def join(pieces: Sequence[Moved]) -> Moved:
    """The pieces side by side. Sums over particles are taken only afterwards, so chunking changes no bit."""
    if len(pieces) == 1:
        return pieces[0]
    rows: Iterable[list[Any]] = (
        [one.states, one.tallies, one.predictive, *one.weights.arrays()] for one in pieces
    )
    joined = [
        None if parts[0] is None else np.concatenate(parts, axis=-1) for parts in zip(*rows, strict=True)
    ]
    return _moved(joined, sum(piece.cpu_seconds for piece in pieces))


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


def move_in_chunks(move: Move, states: Array, spread: Spread, seconds_per_particle: float | None) -> Moved:
    """Where the cost is not known, one block goes first and shows what the others will cost."""
    block, total = move.estimator.dynamics.scheme("evolve").block, states.shape[1]
    pieces, done = [], 0
    if seconds_per_particle is None:
        pieces, done = [move((0, states[:, :block]))], min(block, total)
        seconds_per_particle = pieces[0].cpu_seconds / done
    if done < total:
        size = block * max(1, math.ceil(spread.chunk_size(total - done, seconds_per_particle) / block))
        parts = [(first, states[:, first : first + size]) for first in range(done, total, size)]
        pieces += spread.map(move, parts) if len(parts) > 1 else [move(parts[0])]
    return join(pieces)
