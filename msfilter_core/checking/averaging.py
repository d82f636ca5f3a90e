"""The error of the limit eps -> 0: the averaged filter against the standard one."""

import math
from collections.abc import Sequence
from typing import Any

from msfilter_core.checking.ladders import Ladder
from msfilter_core.checking.ledger import Ledger
from msfilter_core.checking.runs import Point
from msfilter_core.checking.sources import CHEAP, RATIO, Contrast, Contrasted
from msfilter_core.checking.statistics import TOO_LARGE, Shift
from msfilter_core.estimators.standard import Standard
from msfilter_core.tuning.pilots import separation_warnings
from msfilter_core.tuning.scales import Scales

_ANCHOR_AIM = 0.2  # the share of the tolerance that each other error may keep in the averaged filter
_FIRST_PARTICLES = 4096  # over all runs: with fewer, the standard filter would say little
_MOST_RUNG = 40


class Averaging(Contrasted):
    """Rung j is the standard filter at RATIO^j times eps. From a rung above 0 the error is scaled down.

    The averaged filter that it is held against, the anchor, is first rid of the errors of the `others`.
    """

    name, key = "averaging", "eps"

    def __init__(
        self, others: Sequence[Ladder], scales: Scales | None, ledger: Ledger, point: Point, tolerance: float
    ) -> None:
        super().__init__(ledger, point, tolerance)
        self._others, self._scales, self._full = others, scales, point.changed(Standard)
        # Both filters take the same micro step, whose error then cancels if it is small.
        for other in others:
            if other.key == "micro_step" and other.verdict() == TOO_LARGE:
                self._full = self._full.changed(**other.mend())
        rung = 0
        while self._is_dear(rung) and self._is_separated(rung + 1):
            rung += 1
        self._stages = [(rung, *self._anchor(_ANCHOR_AIM * min(RATIO**rung, RATIO**2)))]
        """The closer and closer looks: each is a rung, an anchor, and the errors that are left in that."""
        self._stage = 0

    def rung(self, index: int) -> Point:
        return self._full.changed(eps=self.point.settings.eps * RATIO**index)

    def _is_dear(self, index: int) -> bool:
        ledger, point = self.ledger, self.rung(index)
        seconds = ledger.run_seconds(point, _FIRST_PARTICLES)
        if self._scales and self._scales.event_rates:  # these are from along the way, and not from the prior
            events = self._scales.event_rates[0] / point.settings.eps * ledger.prices.duration
            seconds = max(seconds, _FIRST_PARTICLES * ledger.prices.per_particle(point, events))
        # Where something else sets the cost, as the slow reactions may, a larger eps would not lower it.
        falls = ledger.run_seconds(self.rung(index + 1), _FIRST_PARTICLES) < 0.9 * seconds
        return seconds > CHEAP * ledger.budget and falls

    def _is_separated(self, index: int) -> bool:
        """Past this, the error need not grow in proportion to eps."""
        eps, gaps = self.rung(index).settings.eps, sorted(self.ledger.subject.gaps)
        gap = float(gaps[len(gaps) // 2])
        if not self._scales:
            return eps < gap / 20
        return index < _MOST_RUNG and not separation_warnings(self._scales, eps, gap)

    def _anchor(self, aim: float) -> tuple[Point, tuple[float, float]]:
        anchor, left = self._full.changed(self.point.estimator), [0.0, 0.0]
        for other in self._others:
            shift = other.reading().shift
            if other.key == "micro_step" or math.isnan(shift.likelihood.value):
                continue
            factor = RATIO ** math.ceil(math.log(other.factor_for(aim), RATIO) - 1e-9)
            while factor > 1:
                finer = self._refined(anchor, other, factor)
                if self.ledger.first_seconds([finer]) <= 3 * CHEAP * self.ledger.budget:
                    anchor = finer
                    break
                factor //= RATIO
            for index, part in enumerate((shift.likelihood, shift.mean)):
                left[index] = math.hypot(left[index], part.value / factor**other.order)
        return anchor, (left[0], left[1])

    def _refined(self, anchor: Point, other: Ladder, factor: float) -> Point:
        """Relative to the anchor, whose bursts may be longer already for a shorter micro step."""
        overrides = other.refined(factor)
        for key in overrides.keys() & {"M", "M_drift"}:
            overrides[key] = math.ceil(overrides[key] * anchor.value(key) / self.point.value(key))
        return anchor.changed(**overrides)

    def _unscaled(self, rung: int, stage: int) -> Contrast:
        _, anchor, doubts = self._stages[stage]
        return Contrast({anchor: 1, self.rung(rung): -1}, "against standard", doubts=doubts)

    def _scaled(self, rung: int, stage: int) -> Contrast:
        look = self._unscaled(rung, stage)
        if not rung:
            return look
        share, eps = RATIO**-rung, self.rung(rung).settings.eps
        weights = {point: share * weight for point, weight in look.weights.items()}
        doubts = share * look.doubts[0], share * look.doubts[1]
        # An error that matters must be seen to fall with eps. One that does not may be there at any eps.
        here, above = (self.measure(self._unscaled(index, stage)) for index in (rung, rung + 1))
        falls = here and above and above.size(self.tolerance) >= 2 * here.size(self.tolerance, -1)
        if here and here.verdict(self.tolerance) == TOO_LARGE and not falls:
            doubts = abs(here.likelihood.value), here.mean.value
        return Contrast(weights, f"scaled from standard at eps={eps:.3g}", weights, doubts)

    def close(self, deeper: int = 0) -> Contrast | None:
        stage = self._stage + deeper
        if stage == len(self._stages):
            rung = max(self._stages[-1][0] - 1, 0)
            aim = _ANCHOR_AIM * (min(RATIO**rung, RATIO**2) if self._stages[-1][0] else RATIO**-stage)
            if (closer := (rung, *self._anchor(aim)))[:2] != self._stages[-1][:2]:
                self._stages.append(closer)
        return self._scaled(self._stages[stage][0], stage) if 0 <= stage < len(self._stages) else None

    def coarse(self) -> Contrast | None:
        rung = self._stages[self._stage][0] + 1
        return self._scaled(rung, self._stage) if rung > 1 or self._is_separated(rung) else None

    def deepen(self) -> None:
        self._stage += 1

    def curve(self) -> list[tuple[float, Shift]]:
        rungs = range(1, self._stages[0][0] + 2)
        shifts = [self._best()[1], *(self.measure(self._unscaled(index, self._stage)) for index in rungs)]
        return [(self.rung(index).settings.eps, shift) for index, shift in enumerate(shifts) if shift]

    def mend(self) -> dict[str, Any]:
        return {"estimator": Standard}
