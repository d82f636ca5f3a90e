"""What an estimator is."""

import re
from typing import ClassVar, TypeVar

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics import dynamics_of
from msfilter_core.dynamics.base import Chunk, Observed, Weights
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
    # Stating the operations that it calls, and the settings that it reads itself, lets a sweep compute it
    # once for runs that differ only in others. None stands for all.
    operations: ClassVar[tuple[str, ...] | None] = None
    reads: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.dynamics = dynamics_of(model, settings)

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        """Take the particles from one time to the next."""
        raise NotImplementedError

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        """Weigh the particles by the observation at `end`, once they have moved there from `start`."""
        raise NotImplementedError

    def start(self, stream: Stream) -> tuple[Array, Array]:
        """The states at t0 and their normalised log weights."""
        size = self.settings.particles
        return self.dynamics._start(stream, size), np.full(size, -np.log(size))

    def carry(self, states: Array, log_weights: Array, start: float, end: float) -> tuple[Array, Array]:
        """A hook ahead of `move` that sees all particles at once."""
        return states, log_weights

    def review(self, weights: Array, start: float, end: float) -> dict[str, str]:
        """Reasons to distrust this step, by label, given all the normalised weights after it."""
        return {}

    def expected_steps(self, duration: float, n_times: int) -> float:
        """About how much work one particle takes over a run."""
        return self.dynamics._full_steps(duration)

    def is_offered(self) -> bool:
        return set(self.operations or ()) <= self.dynamics._keys().keys()

    def keys(self) -> set[str]:
        """The settings on which its result can depend."""
        if self.operations is None:
            return set(READERS)
        read = self.dynamics._keys()
        return {
            *_KEYS_OF_THE_LOOP,
            *self.reads,
            *(key for one in self.operations for key in read.get(one, ())),
        }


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
