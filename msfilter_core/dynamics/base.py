"""A chunk of particles, its weights, and the operations on it that a kind of model may offer."""

import functools
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import cachetools
import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.kernels import LANES
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

Observed = Mapping[str, float]
"""A value for every observed name; NaN where it is missing."""

MAX_STEPS = 2**53

Result = TypeVar("Result")


@dataclass
class Chunk:
    """Neighbouring particles on their way through one interval.

    `states` is variables x particles, padded to whole blocks with copies that are dropped afterwards.
    """

    states: Array
    stream: Stream
    first: int = 0  # the index of its first particle among all

    count: int = field(init=False)
    work: Array = field(init=False)  # steps or events of each particle
    lost: np.ndarray = field(init=False)  # particles that passed the limit on events
    allowance: float = field(init=False, default=0.0)  # that limit so far, when it is set from the rates

    def __post_init__(self) -> None:
        self.count = self.states.shape[1]
        padded = np.minimum(np.arange(-(-self.count // LANES) * LANES), self.count - 1)
        self.states = np.take(self.states, padded, axis=1)
        self.work, self.lost = np.zeros(len(padded)), np.zeros(len(padded), bool)
        self._streams_used = 0

    def fresh_stream(self) -> Stream:
        """Ask equally often in every chunk, whatever its particles do, or results will depend on chunking."""
        self._streams_used += 1
        return self.stream.child(self._streams_used)

    def uniforms(self) -> Array:
        """Fresh uniforms, 2 x particles, that do not depend on how particles are chunked."""
        return self.fresh_stream().uniforms(self.first, self.states.shape[1])

    def normals(self) -> Array:
        """A fresh standard normal for each particle."""
        radius, angle = self.uniforms()
        return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


@dataclass
class Weights:
    """For each particle: the log of its mean density, and each quantity's mean and variance under it."""

    log_weight: Array
    mean: Array  # quantities x particles
    var: Array
    unmixed: Array | None = None  # fast variables x particles: the share of variance between a burst's parts


class Dynamics:
    """A model with its settings. Every operation changes the chunk in place and adds to its work.

    An operation that a kind of model lacks raises UnsupportedError.
    """

    block: ClassVar[int] = LANES  # chunks start at multiples of this
    lacks: ClassVar[str] = "this kind of model does not offer it"
    _exact_step_cost: ClassVar[float] = 1  # of an exactly averaged macro step, in compiled steps

    def __init__(self, model: Any, settings: Settings) -> None:
        self.model, self.settings = model, settings

    def evolve(self, chunk: Chunk, start: float, end: float) -> None:
        """Move by the full system."""
        raise UnsupportedError(self.lacks)

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        """Move by the multiscale integrator."""
        raise UnsupportedError(self.lacks)

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        """Move with exactly averaged coefficients. The fast variables mean nothing until `weigh_exactly`."""
        raise UnsupportedError(self.lacks)

    def relax(self, chunk: Chunk, time: float, samples: int) -> None:
        """Move the fast variables alone for so many micro steps."""
        raise UnsupportedError(self.lacks)

    def weigh(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        """Weigh each state as it is."""
        raise UnsupportedError(self.lacks)

    def weigh_burst(self, chunk: Chunk, time: float, observed: Observed, samples: int) -> Weights:
        """Average over a burst of the fast variables, with the slow ones frozen."""
        raise UnsupportedError(self.lacks)

    def weigh_along(
        self, chunk: Chunk, start: float, end: float, observed: Observed, samples: int
    ) -> Weights:
        """Average over a burst of the full system."""
        raise UnsupportedError(self.lacks)

    def weigh_exactly(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        """Integrate over the stationary law of the fast variables, and draw them given the observation."""
        raise UnsupportedError(self.lacks)

    # What follows serves the built-in estimators and the planning of runs.

    def _start(self, stream: Stream, size: int) -> Array:
        return self.model.draw_prior(stream, size)

    def _keys(self) -> Mapping[str, tuple[str, ...]]:
        """The operations that this kind offers, each with the settings that it reads."""
        raise NotImplementedError

    def _evolve_without_slow_noise(self, chunk: Chunk, start: float, end: float) -> None:
        raise UnsupportedError("projective steps need slow variables without jumps. Set projective=false.")

    def _add_slow_noise(self, chunk: Chunk, time: float, duration: float) -> None:
        raise NotImplementedError

    def _slow_terms(self, states: Array, time: float) -> tuple[Array, Array]:
        """What the multiscale integrator averages, and the variance that slow noise adds in unit time."""
        raise NotImplementedError

    def _full_steps(self, duration: float) -> float:
        """About how much work one particle takes; likewise below."""
        return duration / self._full_step

    def _macro_steps(self, duration: float) -> float:
        return duration / self._macro_step

    def _burst_steps(self, samples: float) -> float:
        return samples

    @property
    def _micro_step(self) -> float:
        return float(self.settings.micro_step)

    @property
    def _macro_step(self) -> float:
        return float(self.settings.macro_step)

    @property
    def _full_step(self) -> float:
        return self._micro_step * self.settings.eps if self.model.fast_variables else self._macro_step

    @property
    def _full_step_keys(self) -> tuple[str, ...]:
        return ("eps", "micro_step") if self.model.fast_variables else ("macro_step",)


def count_steps(duration: float, longest: float) -> int:
    """The fewest equal steps that are no longer than `longest`, give or take the rounding of times."""
    if not duration < longest * MAX_STEPS:
        raise FilterError(
            f"an interval of {duration:g} takes over 2^53 steps of {longest:g}. Use a larger eps or step."
        )
    return max(1, math.ceil(duration / longest - 1e-3))


def model_key(model: Model) -> tuple[Any, ...]:
    """Equal for a model and its copy on a worker."""
    return model.fingerprint, *model.parameters.values()


def remembered(size: int) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Memoise, in this process, a function of a model and hashable arguments."""

    def key(model: Model, *arguments: Any) -> tuple[Any, ...]:
        return model_key(model), *arguments

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        cached = cachetools.cached(cachetools.LRUCache(size), key=key, lock=threading.Lock())(function)
        return functools.wraps(function)(cached)

    return decorate
