"""What an estimator is."""

import math
import re
from typing import ClassVar, TypeVar

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.errors import InputError
from msfilter_core.models.base import Model
from msfilter_core.settings import READERS, Settings
from msfilter_core.streams import Stream

_KEYS_OF_THE_LOOP = ("particles", "replicate", "seed", "resampling", "resample_below", "t0")


class Estimator:
    """Subclasses set `name`, and write `move` and `weigh` with the operations of `self.dynamics`.

    Both run on chunks, perhaps on other machines, so they must keep nothing on `self`.
    """

    name: ClassVar[str]
    averages: ClassVar[bool] = False  # if so, it is the standard filter on a model with nothing fast
    resamples: ClassVar[bool] = True
    compiles: ClassVar[bool] = False  # it only calls operations, so the compiled loop can stand in for it
    most_lost: ClassVar[float] = 0.5  # a step fails if a larger share of particles passes the limit on events
    # Stating the operations that it calls, and the settings that it reads itself, lets a sweep compute it
    # once for runs that differ only in others. None stands for all.
    operations: ClassVar[tuple[str, ...] | None] = None
    reads: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if cls.carry is not Estimator.carry or cls.review is not Estimator.review:
            cls.compiles = False  # the compiled loop would pass these hooks by

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.dynamics = Dynamics(model, settings)

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        """Take the particles from one time to the next."""
        raise NotImplementedError

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        """Weigh the particles by the observation at `end`, once they have moved there from `start`."""
        raise NotImplementedError

    def weigh_prior(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        """In place of both at t0. The prior is out of equilibrium, so there is nothing to average over."""
        return self.dynamics.weigh(chunk, end, observed)

    def stream(self, replicate: int | None = None) -> Stream:
        """That of a whole run. One that does not resample is deterministic, so its streams are fixed."""
        if not self.resamples and "seed" not in self.keys():
            return Stream((self.name,))
        return Stream(
            (self.settings.seed, self.settings.replicate if replicate is None else replicate, self.name)
        )

    def check(self) -> None:
        """Raise if it does not suit the model. Called once, and not for each value of the parameters."""

    def start(self, stream: Stream) -> tuple[Array, Array]:
        """The states at t0 and their normalised log weights."""
        size = self.settings.particles
        return self.dynamics.scheme("evolve").start(stream, size), np.full(size, -np.log(size))

    def carry(self, states: Array, log_weights: Array, start: float, end: float) -> tuple[Array, Array]:
        """A hook ahead of `move` that sees all particles at once."""
        return states, log_weights

    def predictive_states(self, chunk: Chunk, start: float, end: float) -> Array:
        """Draws x variables x particles at `end` that have not seen its observation, once `move` is done."""
        weights = self.weigh(chunk, start, end, dict.fromkeys(self.model.observed, math.nan))
        return (chunk.states if weights.drawn is None else weights.drawn)[None]

    def filtered_states(
        self, states: Array, start: float, end: float, observed: Observed, stream: Stream
    ) -> Array:
        """Draws x variables x particles that go with the weights, given one such draw."""
        return states[None]

    def link(
        self, before: Array, weights: Array, after: Array, carried: Array, duration: float
    ) -> Array | None:
        """If `carry` moves weight between particles: what `pull_back` needs to know of that step."""
        return None

    def pull_back(self, link: Array, masses: Array) -> Array:
        """Each row's masses on the later particles, shared out among the earlier ones that they came from."""
        raise NotImplementedError

    def review(self, weights: Array, start: float, end: float) -> dict[str, str]:
        """Reasons to distrust this step, by label, given all the normalised weights after it."""
        return {}

    def expected_steps(self, duration: float, n_times: int) -> float:
        """About how much work one particle takes over a run."""
        return self.dynamics.scheme("evolve").steps(duration)

    def is_offered(self) -> bool:
        return all(map(self.dynamics.offers, self.operations or ()))

    def keys(self) -> set[str]:
        """The settings on which its result can depend."""
        if self.operations is None:
            return set(READERS).difference(self.settings.idle)
        read = {*self.reads, *(key for one in self.operations for key in self.dynamics.reads(one))}
        return self.with_pilots_keys({*_KEYS_OF_THE_LOOP, *read})

    def with_pilots_keys(self, keys: set[str]) -> set[str]:
        """Those, and all from which a pilot settles any of them that is `auto`."""
        undecided = keys.intersection(self.settings.undecided)
        if undecided & {"M", "M_drift", "macro_step"}:  # chosen together, for the multiscale integrator
            return keys | {"M", "burn_in", *self.dynamics.reads("evolve_averaged")}
        return keys


ESTIMATORS: dict[str, type[Estimator]] = {}

Subclass = TypeVar("Subclass", bound=type[Estimator])


def register_estimator(estimator: Subclass) -> Subclass:
    """A class decorator, after which `estimators=` and `Filter` know the class by its `name`."""
    name = getattr(estimator, "name", "")
    if not re.fullmatch(r"[A-Za-z]\w*", name):
        raise InputError(f"{estimator.__name__} needs a `name` of letters, digits and _.")
    if name in ESTIMATORS and ESTIMATORS[name].__module__.startswith("msfilter_core."):
        raise InputError(f"{name!r} is a built-in estimator. Give {estimator.__name__} a `name` of its own.")
    ESTIMATORS[name] = estimator
    return estimator
