"""The error of a finite number of particles, from the spread of independent runs."""

import math
from typing import Any

from msfilter_core.checking.ladders import rounded
from msfilter_core.checking.ledger import RUNS, Order, power_of_two
from msfilter_core.checking.sources import MOST_GROWTH, RATIO, Reading, Source
from msfilter_core.checking.statistics import (
    CLEAR_Z,
    MEAN_TOLERANCE,
    TOO_LARGE,
    UNDECIDED,
    VERDICT_Z,
    Sample,
    Shift,
    Value,
    monte_carlo_error,
)
from msfilter_core.settings import MAX_PARTICLES

_OWN_SHARE = 0.1  # of the budget. If runs with the user's particles take more, smaller ones are scaled
_AIM = 0.35  # the variance that advice aims at, as a share of what the tolerance allows


class Particles(Source):
    name = key = "particles"
    _size = 0  # of the runs that it looks at

    def _particles(self) -> int:
        """The user's, or fewer for as long as the variance of their runs can be trusted to fall as 1/n."""
        ledger, point = self.ledger, self.point
        if not self._size:
            share = RUNS * ledger.run_seconds(point) / ledger.budget
            fewer = max(power_of_two(point.particles * _OWN_SHARE / share), ledger.fewest_particles(point))
            size = point.particles if share <= _OWN_SHARE else min(fewer, point.particles)
            if not ledger.sample(point):  # till then, its cost is a guess
                return size
            self._size = size
        while self._size < point.particles and self._is_unsound(self._size):
            larger = min(RATIO * self._size, point.particles)
            if not ledger.runs(point, larger) and RUNS * ledger.run_seconds(point, larger) > ledger.left:
                break
            self._size = larger
        return self._size

    def _is_unsound(self, particles: int) -> bool:
        lost = any(one.failure for one in self.ledger.runs(self.point, particles))
        return lost or bool((sample := self._sample(particles)) and not sample.is_sound)

    def _sample(self, particles: int) -> Sample | None:
        runs = self.ledger.runs(self.point, particles)
        return Sample(runs) if len(runs) >= RUNS and not any(one.failure for one in runs) else None

    def reading(self) -> Reading:
        size, given = self._particles(), self.point.particles
        if size == given and any(one.impossible for one in self.ledger.runs(self.point, given)):
            return Reading(Shift(Value(-math.inf, 0.0), Value(0.0, 0.0)), "a run lost all its particles")
        if not (sample := self._sample(size)):
            return Reading(method="not measured")
        shift = monte_carlo_error(sample, size / given)
        if size == given:
            return Reading(shift, f"{sample.runs} runs")
        # Where few particles reach the data, the variance falls more slowly: the error is at least this.
        if self._is_unsound(size) and shift.verdict(self.tolerance) != TOO_LARGE:
            shift = shift.doubted(shift.likelihood.value, shift.mean.value / 2)
        return Reading(shift, f"scaled from {sample.runs} runs of {size}")

    def _runs_to_decide(self, z: float, growth: float = math.inf) -> Order:
        size = self._particles()
        done, shift = len(self.ledger.runs(self.point, size)), self.reading().shift
        if done < RUNS:
            return Order(self.point, size, RUNS - done)
        needed = min(max(shift.growth(self.tolerance, z), 1.5), growth, 100)
        return Order(self.point, size, math.ceil((needed - 1) * done))

    def orders(self, growth: float = MOST_GROWTH) -> list[Order]:
        if self.verdict(CLEAR_Z) != UNDECIDED:
            return []
        if not self.ledger.sample(self.point) and not self.ledger.runs(self.point, self._particles()):
            first = self.ledger.first_order(self.point)
            if first.particles <= self.point.particles:
                return [first]
        size = self._particles()
        runs = self.ledger.runs(self.point, size)
        if len(runs) > 1000 or any(one.failure for one in runs):  # it sits on the tolerance, or is stuck
            return []
        return [self._runs_to_decide(CLEAR_Z, growth)]

    def seconds_to_decide(self) -> float:
        return self.ledger.seconds([self._runs_to_decide(VERDICT_Z + 0.5)])

    def curve(self) -> list[tuple[float, Shift]]:
        sizes = (2**power for power in range(4, 22) if 2**power != self.point.particles)
        found = [(size, monte_carlo_error(sample, 1)) for size in sizes if (sample := self._sample(size))]
        return [(self.point.particles, self.reading().shift), *found]

    def _wanted(self) -> int:
        shift = self.reading().shift
        share = max(abs(shift.likelihood.value) / self.tolerance, (shift.mean.value / MEAN_TOLERANCE) ** 2)
        factor = 16 if math.isinf(share) else share / _AIM
        return min(math.ceil(rounded(max(factor * self.point.particles, 100), up=True)), MAX_PARTICLES)

    def mend(self) -> dict[str, Any]:
        return {"particles": self._wanted()}

    def loosen(self) -> dict[str, Any]:
        return {"particles": wanted} if (wanted := self._wanted()) <= self.point.particles / 2 else {}
