"""What a scheme is."""

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.errors import FilterError, Notice, UnsupportedError
from msfilter_core.kernels import LANES
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

if TYPE_CHECKING:
    from msfilter_core.dynamics.base import Dynamics

MAX_STEPS = 2**53
ROUNDED = 1e-3  # of a step: what the rounding of saved times may add to an interval


class Scheme:
    """A subclass writes some operations of `Dynamics` as methods of those names, and lists them in `reads`.

    One that moves particles from one time to the next also states its steps and its cost.
    """

    kinds: ClassVar[tuple[str, ...]]  # of model
    in_python: ClassVar[bool] = False  # and so never in the compiled loop
    block: ClassVar[int] = LANES  # chunks start at multiples of this
    lacks: ClassVar[str] = "this kind of model does not offer it"
    seconds_per_step: ClassVar[float] = 1e-9  # roughly, for planning

    def __init__(self, dynamics: "Dynamics") -> None:
        self.dynamics, self.settings = dynamics, dynamics.settings
        self.model: Any = dynamics.model

    @classmethod
    def applies(cls, model: Model, settings: Settings) -> bool:
        return True

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        """The operations that it offers, each with the settings that it reads. A test holds this true."""
        raise NotImplementedError

    def settle(self, observations: Observations) -> tuple[dict[str, Any], list[Notice]]:
        """Values for those of its own settings that are `auto` and need no pilot of the fast part."""
        return {}, []

    def start(self, stream: Stream, size: int) -> Array:
        """States at t0."""
        return self.model.draw_prior(stream, size, self.settings.t0)

    # Its steps

    def orders(self) -> Mapping[str, int]:
        """The settings that are its time steps, each with the power of it by which the law's error falls."""
        return {}

    def refined(self, key: str, factor: float = 2) -> dict[str, Any]:
        """The overrides that shorten one of those steps by a factor, and change nothing else."""
        overrides: dict[str, Any] = {key: float(getattr(self.settings, key)) / factor}
        if key == "micro_step":  # bursts are counted in micro steps, and must last as long
            lengths = {one: getattr(self.settings, one) for one in ("M", "M_drift")}
            overrides |= {one: math.ceil(factor * size) for one, size in lengths.items() if size != "auto"}
        return overrides

    def longest_step(self) -> float:
        """It cuts an interval into the fewest equal steps no longer than this. 0 if it takes none."""
        return 0.0

    # Its cost for one particle, by arithmetic alone

    def steps(self, duration: float) -> float:
        """About how many steps or events it takes to move."""
        return duration / self.longest_step()

    def weight_steps(self) -> float:
        """What an exactly averaged weight costs, if it offers one."""
        return 1000

    def burst_steps(self, samples: float) -> float:
        return samples

    def nanoseconds(self, steps: float, duration: float, keys: Collection[str]) -> float:
        """A closer price of so many steps, for an estimator of these keys. Asked of the scheme of `weigh`."""
        raise NotImplementedError

    def weighing_nanoseconds(self) -> float:
        """Likewise, for one sample."""
        raise NotImplementedError

    # What `equation_free` needs for projective steps

    def evolve_without_slow_noise(self, chunk: Chunk, start: float, end: float) -> None:
        raise UnsupportedError("projective steps need slow variables without jumps. Set projective=false.")

    def add_slow_noise(self, chunk: Chunk, time: float, duration: float) -> None:
        raise NotImplementedError


class FixedSteps(Scheme):
    """Steps the full system by `micro_step` x eps, or by `macro_step` if nothing is fast."""

    @property
    def step_key(self) -> str:
        return "micro_step" if self.model.fast_variables else "macro_step"

    @property
    def step_keys(self) -> tuple[str, ...]:
        return ("eps", "micro_step") if self.model.fast_variables else ("macro_step",)

    def orders(self) -> Mapping[str, int]:
        return {self.step_key: 1}

    def longest_step(self) -> float:
        return math.prod(float(getattr(self.settings, key)) for key in self.step_keys)


def count_steps(duration: float, longest: float) -> int:
    """The fewest equal steps that are no longer than `longest`, give or take the rounding of times."""
    if not duration < longest * MAX_STEPS:
        raise FilterError(
            f"an interval of {duration:g} takes over 2^53 steps of {longest:g}. Use a larger eps or step."
        )
    return max(1, math.ceil(duration / longest - ROUNDED))
