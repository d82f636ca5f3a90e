"""The priors of the fitted parameters, and the unconstrained scale on which searches and chains walk.

A point on that scale is a `position`: the log of a positive parameter, the logit of a bounded one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import InputError
from msfilter_core.formulas.laws import Law
from msfilter_core.streams import Stream

_FARTHEST = 300.0  # on a log scale; past this, squares of a parameter overflow
_IQR_OF_A_NORMAL = 1.349


@dataclass(frozen=True)
class Scale:
    """Maps the real line onto the values from `low` to `high`."""

    low: float = -math.inf
    high: float = math.inf
    logarithmic: bool = False  # between two bounds: the logit is that of the value's log

    def value(self, position: Any) -> Any:
        if self.low == -math.inf:
            return position
        if self.high == math.inf:
            return self.low + np.exp(np.minimum(position, _FARTHEST))
        share = 1 / (1 + np.exp(np.minimum(-position, _FARTHEST)))
        if self.logarithmic:
            return np.minimum(self.low * (self.high / self.low) ** share, self.high)
        return np.minimum(self.low + (self.high - self.low) * share, self.high)

    def position(self, value: Any) -> Any:
        if self.low == -math.inf:
            return value
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.high == math.inf:
                return np.log(value - self.low)
            if self.logarithmic:
                return np.log(np.log(value / self.low)) - np.log(np.log(self.high / np.asarray(value)))
            return np.log(value - self.low) - np.log(self.high - value)


def _log_beta(u: float, a: float = 1.0, b: float = 1.0) -> float:
    return a * min(u, 0.0) - b * max(u, 0.0) - (a + b) * math.log1p(math.exp(-abs(u)))


def _log_gamma(u: float, shape: float, scale: float) -> float:
    return shape * u - math.exp(min(u, _FARTHEST)) / scale


def _log_normal(u: float, mean: float, sd: float) -> float:
    return -0.5 * ((u - mean) / sd) ** 2


# The log density of the position, so with the Jacobian, up to a constant. Written for the position itself, it
# stays exact where the value is rounded onto a bound, and costs a chain's iteration next to nothing.
_LOG_DENSITIES: dict[str, Callable[..., float]] = {
    "normal": _log_normal,
    "lognormal": _log_normal,
    "student_t": lambda u, df, loc, scale: -0.5 * (df + 1) * math.log1p(((u - loc) / scale) ** 2 / df),
    "gamma": _log_gamma,
    "exponential": lambda u, mean: _log_gamma(u, 1.0, mean),
    "half_normal": lambda u, sd: _log_gamma(2 * u, 0.5, 2 * sd**2),
    "beta": _log_beta,
    "uniform": lambda u, low, high: _log_beta(u),
    "log_uniform": lambda u, low, high: _log_beta(u),
}


class Prior:
    def __init__(self, name: str, law: Law) -> None:
        self.name, self.law = name, law
        self._arguments = tuple(float(argument.value) for argument in law.args)
        low, high = map(float, law.support())
        self.scale = Scale(low, high, logarithmic=law.name == "log_uniform")

    def log_density(self, position: float) -> float:
        return _LOG_DENSITIES[self.law.name](position, *self._arguments)

    def draw(self, stream: Stream, size: int) -> Array:
        """Positions. A draw that was rounded onto a bound is put far out, but not at infinity."""
        values = self.law.draw(stream.generator(), size, {}, f"priors.{self.name}")
        return np.nan_to_num(self.scale.position(values), neginf=-30.0, posinf=30.0)


class Priors:
    """Independent priors. The last axis of a position runs over the parameters."""

    def __init__(self, laws: Mapping[str, Law]) -> None:
        self.each = [Prior(name, law) for name, law in laws.items()]
        self.names = tuple(laws)
        low, self.centre, high = np.quantile(self.draw(Stream(("priors",)), 2000), [0.25, 0.5, 0.75], axis=0)
        self.widths: Array = (high - low) / _IQR_OF_A_NORMAL
        """About each position's standard deviation, where it has one."""
        for prior, width in zip(self.each, self.widths, strict=True):
            if not width > 0:
                raise InputError(
                    f"priors.{prior.name}: nearly all of {prior.law} lies on one value. Widen it, or hold "
                    f"the parameter fixed with priors.{prior.name}=null params.{prior.name}=VALUE."
                )

    def __len__(self) -> int:
        return len(self.each)

    def values(self, position: Array) -> dict[str, Any]:
        """The parameters by name, at one position or at each of many."""
        if position.ndim == 1:
            return {one.name: float(one.scale.value(u)) for one, u in zip(self.each, position, strict=True)}
        return {one.name: one.scale.value(position[..., index]) for index, one in enumerate(self.each)}

    def position(self, values: Mapping[str, Any]) -> Array:
        return np.stack([one.scale.position(np.asarray(values[one.name])) for one in self.each], axis=-1)

    def log_density(self, position: Array) -> float:
        return sum(one.log_density(u) for one, u in zip(self.each, position.tolist(), strict=True))

    def draw(self, stream: Stream, size: int) -> Array:
        return np.column_stack([one.draw(stream.child(one.name), size) for one in self.each])
