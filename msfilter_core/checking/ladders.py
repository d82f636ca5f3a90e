"""The error of a step or a burst, from runs on a ladder of finer and coarser values of it.

Rung 0 is the user's value, and each further rung is `RATIO` times finer. If the error goes as a known power
of the step, two rungs give the error that is left at the finer one (Richardson's extrapolation).
"""

import math
from typing import Any

import numpy as np

from msfilter_core.checking.ledger import Ledger
from msfilter_core.checking.runs import Point
from msfilter_core.checking.sources import AIM, CHEAP, RATIO, Contrast, Contrasted, combined
from msfilter_core.checking.statistics import Shift
from msfilter_core.dynamics.schemes.base import Scheme
from msfilter_core.errors import InputError
from msfilter_core.estimators.standard import Standard
from msfilter_core.settings import MAX_BURST

MOST_DEPTH = 6
LOOSE = 0.4  # a coarser value is tried if its error seems to be under this share of the tolerance
_ROUND = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


def rounded(value: float, up: bool) -> float:
    """The next number that a person would type."""
    power = math.floor(math.log10(value))
    near = [float(f"{digits}e{exponent}") for exponent in (power - 1, power, power + 1) for digits in _ROUND]
    if up:
        return min(one for one in near if one >= value * (1 - 1e-9))
    return max(one for one in near if one <= value * (1 + 1e-9))


class Ladder(Contrasted):
    order = 1
    first_rung = -1  # the coarsest on which the error can be expected to follow its power

    def __init__(self, key: str, ledger: Ledger, point: Point, tolerance: float) -> None:
        super().__init__(ledger, point, tolerance)
        self.name = self.key = key
        self._deepened = 0

    def refined(self, factor: float, neatly: bool = False) -> dict[str, Any]:
        """The overrides that make it finer by a factor, or by a little more for a round number."""
        raise NotImplementedError

    def size(self, point: Point) -> float:
        """What the error is in proportion to."""
        raise NotImplementedError

    def exact(self) -> Contrast | None:
        """The contrast with a filter that is free of this error, if there is one to be had."""
        return None

    def rung(self, index: int) -> Point:
        return self.point.changed(**self.refined(RATIO**index)) if index else self.point

    def error_at(self, point: Point, depth: int) -> Contrast | None:
        """From the rungs `depth` and `depth` - 1."""
        coarser, finer = self.rung(depth - 1), self.rung(depth)
        if self.size(coarser) < 1.9 * self.size(finer):  # a step cannot outgrow the gaps, nor a burst vanish
            return None
        share = self.size(finer) / (self.size(coarser) - self.size(finer))
        left = {coarser: share, finer: -share}
        weights = combined((1, {point: 1}), (-1, {finer: 1}), (1, left))
        other = (finer if depth else coarser).value(self.key)
        other = other if isinstance(other, int) else f"{other:.3g}"
        return Contrast(weights, f"{'against' if depth else 'scaled from'} {self.key}={other}", left)

    def _depth(self, deeper: int = 0) -> int:
        return max(self.first_rung, 0) + 1 + self._deepened + deeper

    def close(self, deeper: int = 0) -> Contrast | None:
        if exact := self.exact():
            return None if deeper else exact
        return (
            self.error_at(self.point, self._depth(deeper))
            if 0 <= self._deepened + deeper < MOST_DEPTH
            else None
        )

    def coarse(self) -> Contrast | None:
        return self.error_at(self.point, 0) if self.first_rung < 0 else None

    def deepen(self) -> None:
        self._deepened += 1

    def _error_of_rung(self, index: int) -> Shift | None:
        if not index:
            return self._best()[1]
        if not (look := self._best()[0]):
            return None
        weights = combined((1, look.weights), (-1, {self.point: 1}), (1, {self.rung(index): 1}))
        return self.measure(Contrast({at: w for at, w in weights.items() if w}, "", look.extrapolated))

    def curve(self) -> list[tuple[float, Shift]]:
        rungs = {self.rung(index).value(self.key): index for index in (*range(-1, self._depth() + 1), 0)}
        return [(value, shift) for value, index in rungs.items() if (shift := self._error_of_rung(index))]

    def factor_for(self, aim: float) -> float:
        """By which to refine for an error of that share of the tolerance. Finer rungs know best."""
        factor = 1.0
        for index in range(self._depth()):
            shift = self._error_of_rung(index)
            if shift and shift.size(self.tolerance, -1 if index else 0) > aim:
                factor = RATIO**index * (shift.size(self.tolerance) / aim) ** (1 / self.order)
                if finer := self._error_of_rung(index + 1):
                    factor = min(factor, RATIO ** (index + 1)) if finer.size(self.tolerance) < aim else factor
        return min(max(factor, RATIO**self.first_rung if factor > 1 else 1), float(RATIO**MOST_DEPTH))

    def mend(self) -> dict[str, Any]:
        return self.refined(max(self.factor_for(AIM), 2), neatly=True)

    def loosen(self) -> dict[str, Any]:
        shift = self._error_of_rung(-1) if self.coarse() else None
        if not shift or shift.size(self.tolerance, -1) > LOOSE:
            return {}
        return self.refined(1 / RATIO, neatly=True)


class Step(Ladder):
    def __init__(self, key: str, scheme: Scheme, ledger: Ledger, point: Point, tolerance: float) -> None:
        super().__init__(key, ledger, point, tolerance)
        self.scheme, self.order = scheme, scheme.orders()[key]
        halved = point.changed(**scheme.refined(key)).build(ledger.subject.model)
        twin = type(scheme)(halved.dynamics)
        self._length = (
            scheme.longest_step() / point.value(key) * (twin.longest_step() < scheme.longest_step())
        )
        """The time that a step of 1 spans, or 0 for one that need not fit into the gaps between rows."""

    def _taken(self, value: float) -> np.ndarray:
        """The step in each gap, which is shortened to land on the row."""
        gaps = self.ledger.subject.gaps
        if not self._length:
            return np.full(len(gaps), value)
        return gaps / np.ceil(gaps / (value * self._length) - 1e-3).clip(1) / self._length

    def size(self, point: Point) -> float:
        return float(self.ledger.subject.gaps @ self._taken(point.value(self.key)) ** self.order)

    def refined(self, factor: float, neatly: bool = False) -> dict[str, Any]:
        given = self.point.value(self.key)
        value = float(self._taken(given).max()) / factor
        value = rounded(value, up=False) if neatly else float(f"{value:.12g}")
        overrides = self.scheme.refined(self.key, given / value) | {self.key: value}
        lengths = overrides.keys() & {"M", "M_drift"}
        return overrides | {
            key: min(math.ceil(self.point.value(key) * given / value - 1e-9), MAX_BURST) for key in lengths
        }


class Leap(Step):
    """Its limit is the SSA, which serves in place of finer leaps where it is no dearer, or cheap anyway."""

    def __init__(self, key: str, scheme: Scheme, ledger: Ledger, point: Point, tolerance: float) -> None:
        super().__init__(key, scheme, ledger, point, tolerance)
        self._ssa: Point | None = point.changed(jumps="exact")
        try:
            ledger.subject.problem(0, self._ssa, 1)
        except InputError:  # a rate with noise exists only in leaps
            self._ssa = None

    def exact(self) -> Contrast | None:
        ledger, ssa = self.ledger, self._ssa
        if ssa and not ledger.sample(ssa):
            dear = ledger.first_seconds([ssa]) > CHEAP * ledger.budget
            if ledger.failure(ssa) or (dear and ledger.run_seconds(ssa) > ledger.run_seconds(self.rung(1))):
                ssa = self._ssa = None
        return Contrast({self.point: 1, ssa: -1}, "against jumps=exact") if ssa else None

    def mend(self) -> dict[str, Any]:
        finer, ledger = super().mend(), self.ledger
        if self._ssa and ledger.run_seconds(self._ssa) < ledger.run_seconds(self.point.changed(**finer)):
            return {"jumps": "exact"}
        return finer


class Burst(Ladder):
    """Its error falls as 1/length, once it is long enough to mix. Till then it may not fall at all."""

    def __init__(self, key: str, shortest: float, ledger: Ledger, point: Point, tolerance: float) -> None:
        super().__init__(key, ledger, point, tolerance)
        self.first_rung = max(-1, math.ceil(math.log(max(shortest, 1) / point.value(key), RATIO)))

    def size(self, point: Point) -> float:
        return 1 / float(point.value(self.key))

    def refined(self, factor: float, neatly: bool = False) -> dict[str, Any]:
        length = self.point.value(self.key) * factor
        return {self.key: min(math.ceil(rounded(length, up=True) if neatly else length), MAX_BURST)}


class Lag(Ladder):
    """Weights averaged along the full system lag by their burst, so here a shorter one is finer."""

    first_rung = 0

    def size(self, point: Point) -> float:
        return float(point.value("M"))

    def refined(self, factor: float, neatly: bool = False) -> dict[str, Any]:
        settings = self.point.settings
        fitting = self.ledger.subject.gaps.max() / (float(settings.micro_step) * settings.eps)
        length = min(int(settings.M), fitting) / factor
        return {"M": max(1, math.floor(rounded(length, up=False) if neatly else length))}

    def exact(self) -> Contrast:
        free = self.point.changed(M=1) if self.point.settings.projective else self.point.changed(Standard)
        return Contrast(combined((1, {self.point: 1}), (-1, {free: 1})), "against weights with no burst")
