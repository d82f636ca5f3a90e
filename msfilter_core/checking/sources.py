"""What a source of error is, and how one is measured by contrasts between points."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from msfilter_core.checking.ledger import Ledger, Order
from msfilter_core.checking.runs import Point
from msfilter_core.checking.statistics import (
    CLEAR_Z,
    FINE,
    MEAN_TOLERANCE,
    TOO_LARGE,
    UNDECIDED,
    VERDICT_Z,
    Shift,
    contrast,
)

RATIO = 4
"""Between neighbouring values of a setting. It gives an error of first order most precisely for the work."""
DOUBT = 0.5  # the share of an extrapolated amount that counts as standard error
AIM = 0.25  # advice aims at this share of the tolerance, so that checking it again is quick
CHEAP = 1 / 20  # of the budget: a closer look that costs no more is taken, even if the verdict is clear
MOST_GROWTH = 4.0  # of a sample in one round
_BLOCKED_GROWTH = 100.0  # a guess, where extrapolation and not noise is in the way

Weights = Mapping[Point, float]


def combined(*terms: tuple[float, Weights]) -> dict[Point, float]:
    total: dict[Point, float] = {}
    for factor, weights in terms:
        for point, weight in weights.items():
            total[point] = total.get(point, 0.0) + factor * weight
    return total


@dataclass(frozen=True)
class Contrast:
    """One way to estimate an error: a weighted sum of the results at some points."""

    weights: Weights
    method: str  # in words
    extrapolated: Weights = field(default_factory=dict)  # the part of it that no run has seen
    doubts: tuple[float, float] = (0.0, 0.0)  # any others, on the likelihood and on the mean


@dataclass(frozen=True)
class Reading:
    shift: Shift = field(default_factory=Shift)
    method: str = ""


class Source:
    """One approximation of the filter at `point`."""

    name: str
    key: str  # the setting that governs it

    def __init__(self, ledger: Ledger, point: Point, tolerance: float) -> None:
        self.ledger, self.point, self.tolerance = ledger, point, tolerance

    def reading(self) -> Reading:
        """The best that the runs so far can say."""
        raise NotImplementedError

    def orders(self, growth: float = MOST_GROWTH) -> list[Order]:
        """The runs to do next, which let a sample grow by no more than that. None once it is settled."""
        raise NotImplementedError

    def seconds_to_decide(self) -> float:
        raise NotImplementedError

    def curve(self) -> list[tuple[float, Shift]]:
        """The error at each value of the setting at which it is known."""
        raise NotImplementedError

    def mend(self) -> dict[str, Any]:
        """Overrides that should bring the error well within the tolerance."""
        raise NotImplementedError

    def loosen(self) -> dict[str, Any]:
        """Overrides that would save work and should leave it fine, if there are any."""
        return {}

    def verdict(self, z: float = VERDICT_Z) -> str:
        return self.reading().shift.verdict(self.tolerance, z)


class Contrasted(Source):
    """Has a close look at its error, and perhaps a cheap one from a coarser setting, which magnifies it.

    The cheap look can only say `fine`, and only if the close one does not contradict it.
    """

    def __init__(self, ledger: Ledger, point: Point, tolerance: float) -> None:
        super().__init__(ledger, point, tolerance)
        self._known: dict[tuple[Any, ...], Shift] = {}

    def close(self, deeper: int = 0) -> Contrast | None:
        """The close look; or one so many steps closer, or less close. None if there is no such."""
        raise NotImplementedError

    def coarse(self) -> Contrast | None:
        raise NotImplementedError

    def deepen(self) -> None:
        raise NotImplementedError

    def measure(self, look: Contrast | None) -> Shift | None:
        ledger = self.ledger
        own = ledger.sample(self.point)
        if not (look and own and all(map(ledger.sample, look.weights))):
            return None

        def shift_of(weights: Weights) -> Shift:
            samples = {sample: weight for at, weight in weights.items() if (sample := ledger.sample(at))}
            if (key := (own, *samples.items())) not in self._known:
                self._known[key] = contrast(samples, own.units())
            return self._known[key]

        shift = shift_of(look.weights).doubted(*look.doubts)
        if look.extrapolated:
            unseen = shift if look.extrapolated == look.weights else shift_of(look.extrapolated)
            shift = shift.doubted(DOUBT * unseen.likelihood.value, DOUBT * unseen.mean.value)
        return shift

    def _best(self) -> tuple[Contrast | None, Shift | None]:
        """The closest look with a verdict that no closer one contradicts; failing that, the sharpest."""
        coarse, looks = self.coarse(), [self.close(-back) for back in range(3)]
        measured = [(look, shift) for look in (*looks, coarse) if (shift := self.measure(look))]
        for z in (CLEAR_Z, VERDICT_Z):
            for position, (look, shift) in enumerate(measured):
                wanted = (FINE,) if look is coarse else (FINE, TOO_LARGE)
                closer = (other for _, other in measured[:position])
                if shift.verdict(self.tolerance, z) in wanted and all(map(shift.agrees_with, closer)):
                    return look, shift
        agreed = [one for one in measured if one[1].agrees_with(measured[0][1])]
        return min(agreed, key=lambda one: one[1].blur(self.tolerance), default=(None, None))

    def reading(self) -> Reading:
        look, shift = self._best()
        if look and shift:
            return Reading(shift, look.method)
        failures = (self.ledger.failure(point) for point in getattr(self.close(), "weights", ()))
        failure = next(filter(None, failures), None)
        return Reading(method=f"not measured: {failure.failure}" if failure else "not measured")

    def _works(self, look: Contrast | None) -> bool:
        return bool(look) and not any(map(self.ledger.failure, look.weights))  # type: ignore[union-attr]

    def _start(self, look: Contrast | None) -> list[Order]:
        points: Iterable[Point] = (self.point, *look.weights) if look and self._works(look) else ()
        return [self.ledger.first_order(one) for one in dict.fromkeys(points) if not self.ledger.sample(one)]

    def orders(self, growth: float = MOST_GROWTH) -> list[Order]:
        ledger, cheap = self.ledger, CHEAP * self.ledger.budget
        if orders := self._start(self.coarse()):
            return orders
        while not self._works(self.close()) and self.close(1):
            self.deepen()
        if (orders := self._start(self.close())) and ledger.seconds(orders) <= cheap:
            return orders
        if orders := self._steady():
            return orders
        clear, shift = self.verdict(CLEAR_Z) != UNDECIDED, self.measure(self.close())
        if shift and (self._is_rough if clear else self._is_blocked)(shift) and self._works(self.close(1)):
            price = ledger.seconds(self._start(self.close(1)))
            if price <= (cheap if clear else ledger.left / 2):
                self.deepen()
                return self.orders(growth)
        if clear:
            return self._sharpen(growth)
        if not (plans := self._plans(CLEAR_Z)):
            return []
        _, look, needed = min(plans, key=lambda plan: plan[0])
        return self._start(look) or ledger.orders(self._allot(look, min(needed, growth), growth))

    def _steady(self) -> list[Order]:
        """More particles where runs scatter widely, as nothing about those can be relied on."""
        look, ledger = self._best()[0], self.ledger
        wide = [
            at for at in (look.weights if look else ()) if (one := ledger.sample(at)) and not one.is_sound
        ]
        orders = ledger.orders(dict.fromkeys(wide, MOST_GROWTH))
        return orders if ledger.seconds(orders) <= CHEAP * ledger.budget else []

    def _sharpen(self, growth: float) -> list[Order]:
        """A mean may decide the verdict while the likelihood's shift is still anybody's guess."""
        look, shift = self._best()
        if (
            look
            and shift
            and shift.likelihood.noise > max(self.tolerance / 2, abs(shift.likelihood.value) / 5)
        ):
            orders = self.ledger.orders(self._allot(look, growth, growth))
            if self.ledger.seconds(orders) <= 2 * CHEAP * self.ledger.budget:
                return orders
        return []

    def _is_rough(self, shift: Shift) -> bool:
        """Whether extrapolation limits it more than noise does, and by enough to matter."""
        parts = ((shift.likelihood, self.tolerance), (shift.mean, MEAN_TOLERANCE))
        return any(
            abs(one.value) > CLEAR_Z * one.noise
            and one.doubt > max(one.noise / 2, limit / 20, abs(one.value) / 20)
            for one, limit in parts
        )

    def _is_blocked(self, shift: Shift) -> bool:
        """Whether more runs here would take longer to decide than a closer look, with its dearer runs."""
        real = any(abs(one.value) > CLEAR_Z * one.noise for one in (shift.likelihood, shift.mean))
        undoubted = max(shift.without_doubt().growth(self.tolerance), 1)
        return real and shift.growth(self.tolerance) > RATIO * undoubted

    def _plans(self, z: float) -> list[tuple[float, Contrast, float]]:
        """For each look that might reach a verdict: the seconds that it would take, and the growth."""
        plans, close = [], self.measure(self.close())
        for look, is_close in ((self.close(), True), (self.coarse(), False)):
            if not (look and self._works(look)):
                continue
            if not (shift := self.measure(look)):
                plans.append((MOST_GROWTH * self.ledger.first_seconds(look.weights), look, 1.0))
                continue
            growth = shift.growth(self.tolerance, z)
            promising = growth < math.inf and shift.without_doubt().size(self.tolerance, -1) < 0.4
            if is_close or (promising and (not close or shift.agrees_with(close))):
                growth = _BLOCKED_GROWTH if growth == math.inf else max(growth, 2)
                plans.append(
                    (self.ledger.seconds(self.ledger.orders(self._allot(look, growth))), look, growth)
                )
        return plans

    def _allot(self, look: Contrast, growth: float, most: float = math.inf) -> dict[Point, float]:
        """The growth of each point's sample that cuts the variance by that factor at the least cost."""
        own, variances, costs = self.ledger.sample(self.point), {}, {}
        assert own
        for point, weight in look.weights.items():
            sample = self.ledger.sample(point)
            assert sample
            means = (own.units() ** 2 * sample.mean_noise).mean(axis=1).max() / MEAN_TOLERANCE**2
            variances[point] = weight**2 * (sample.variance / self.tolerance**2 + means / 4) + 1e-300
            costs[point] = sample.runs * self.ledger.run_seconds(point, round(sample.effort / sample.runs))
        level = sum(math.sqrt(variances[one] * costs[one]) for one in costs) / sum(variances.values())
        return {one: min(growth * level * math.sqrt(variances[one] / costs[one]), most) for one in costs}

    def seconds_to_decide(self) -> float:
        return min((plan[0] for plan in self._plans(VERDICT_Z + 0.5)), default=math.inf)
