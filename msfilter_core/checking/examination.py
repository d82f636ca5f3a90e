"""Measures every error of one filter, in rounds of runs that go to the verdicts which are still open."""

from msfilter_core.checking.averaging import Averaging
from msfilter_core.checking.ladders import Burst, Ladder, Lag, Leap, Step
from msfilter_core.checking.ledger import Ledger, Order, Rounds
from msfilter_core.checking.particles import Particles
from msfilter_core.checking.runs import SETTINGS, Point
from msfilter_core.checking.sources import MOST_GROWTH, Source
from msfilter_core.checking.statistics import CLEAR_Z, FINE, TOO_LARGE, UNDECIDED
from msfilter_core.dynamics.schemes.base import Scheme
from msfilter_core.estimators.base import Estimator
from msfilter_core.tuning.scales import Scales

MIXING = 4  # relaxation times that a burst takes to mix
_BEFORE_AVERAGING = 0.4  # of the budget: averaging waits for the other errors no longer than this
_HOPELESS = 20  # a variance of the log-likelihood at which no two settings can be told apart
_FOR_ADVICE = 0.3  # of the budget, kept back to try the advice on, once there is some


def steps_of(estimator: Estimator) -> dict[str, Scheme]:
    """Its time steps, each with the scheme that takes it."""
    usual = "evolve_averaged" if estimator.averages else "evolve"
    dynamics, keys = estimator.dynamics, estimator.keys()
    schemes = [dynamics.scheme(one) for one in estimator.operations or (usual,) if dynamics.offers(one)]
    moving = [scheme for scheme in schemes[:1] if estimator.resamples]
    return {key: scheme for scheme in moving for key in scheme.orders() if key in keys}


class Examination:
    def __init__(
        self, ledger: Ledger, point: Point, tolerance: float, scales: Scales | None, averaging: bool = True
    ) -> None:
        self.ledger, self.point, self.tolerance, self.scales = ledger, point, tolerance, scales
        self.estimator = estimator = point.build(ledger.subject.model)
        self.ladders = sorted(self._ladders(), key=lambda ladder: SETTINGS.index(ladder.key))
        self.sources: list[Source] = [*self.ladders]
        if estimator.resamples:
            self.sources.append(Particles(ledger, point, tolerance))
        keys = estimator.keys()
        if "weigh_along" in (estimator.operations or ()):  # it follows the full system, unless it projects
            takes_limit = point.settings.projective
        else:
            takes_limit = estimator.averages or "eps" not in keys
        self._averaging_waits = averaging and takes_limit and bool(estimator.model.fast_variables)

    def _ladders(self) -> list[Ladder]:
        estimator, settings = self.estimator, self.point.settings
        common, keys = (self.ledger, self.point, self.tolerance), estimator.keys()
        ladders: list[Ladder] = [
            (Leap if key == "leap_step" else Step)(key, scheme, *common)
            for key, scheme in steps_of(estimator).items()
        ]
        if not (estimator.averages and keys & {"M", "M_drift"}):
            return ladders
        mixing = MIXING * (self.scales.relaxation if self.scales else 1.0) / float(settings.micro_step)
        if "weigh_along" in (estimator.operations or ()):
            if settings.projective:
                projection = _Projection(estimator.dynamics)
                ladders += [Step("macro_step", projection, *common), Burst("M_drift", 1, *common)]
            return [*ladders, Lag("M", *common)]
        if "M_drift" in keys:  # warm bursts carry on from one another, so it is their sum that must mix
            gap, warm = (
                float(self.ledger.subject.gaps.mean()),
                settings.warm_start or "warm_start" not in keys,
            )
            bursts = (
                gap / min(gap, estimator.dynamics.scheme("evolve_averaged").longest_step()) if warm else 1
            )
            drift = Burst("M_drift", mixing / bursts, *common)
            for step in ladders if warm else ():  # till then a shorter step need not lower its error either
                if step.key == "macro_step":
                    step.first_rung = drift.first_rung
            ladders.append(drift)
        return ladders + [Burst("M", mixing, *common)] * ("M" in keys)

    def start_averaging(self) -> None:
        if self._averaging_waits:
            source = Averaging(self.ladders, self.scales, self.ledger, self.point, self.tolerance)
            self.sources, self._averaging_waits = [source, *self.sources], False

    def conduct(self, seconds: float) -> Rounds:
        """Until every verdict is clear, or so many seconds are spent, or the filter itself fails."""
        ledger, began = self.ledger, self.ledger.spent
        while not ledger.failure(self.point):
            verdicts = [source.verdict(CLEAR_Z) for source in self.sources]
            kept = _FOR_ADVICE * seconds * (TOO_LARGE in verdicts)
            if self._averaging_waits:
                kept = (1 - _BEFORE_AVERAGING) * seconds
            orders = self._orders(min(began + seconds - kept - ledger.spent, ledger.left))
            if orders:
                yield from ledger.place(orders)
            elif self._averaging_waits:
                self.start_averaging()
            else:
                break

    def _orders(self, seconds: float) -> list[Order]:
        """The cheapest first. One that does not fit into its share of the seconds is cut down."""
        ledger, chosen = self.ledger, dict[Point, Order]()
        wishes = [(source, orders) for source in self.sources if (orders := source.orders())]
        own = ledger.sample(self.point)
        if own and own.spreads.max() > _HOPELESS:  # what can be decided comes first
            urgent = [
                wish for wish in wishes if wish[0].name == "particles" and ledger.seconds(wish[1]) <= seconds
            ]
            wishes = urgent or wishes
        wishes.sort(key=lambda wish: ledger.seconds(wish[1]))
        for position, (source, orders) in enumerate(wishes):
            left = seconds - ledger.seconds(chosen.values())
            for growth in (MOST_GROWTH / 2, 1.4):
                if ledger.seconds(orders) > left / (len(wishes) - position):
                    orders = source.orders(growth)
            merged = dict(chosen)
            for order in orders:  # a point that two sources share grows once in a round
                if order.point not in merged or source.name == "particles":
                    merged[order.point] = order
            if ledger.seconds(merged.values()) <= seconds:
                chosen = merged
        return list(chosen.values())

    @property
    def is_fine(self) -> bool:
        return not self.ledger.failure(self.point) and all(one.verdict() == FINE for one in self.sources)

    def flaws(self) -> list[Source]:
        """The errors that are too large, and those so near the tolerance that they might never be decided."""
        return [
            source
            for source in self.sources
            if source.verdict() == TOO_LARGE
            or (source.verdict() == UNDECIDED and source.reading().shift.size(self.tolerance, -2) > 0.4)
        ]


class _Projection(Scheme):
    """The projective steps of `equation_free`, which are the estimator's own and not those of a scheme."""

    def orders(self) -> dict[str, int]:
        return {"macro_step": 1}

    def longest_step(self) -> float:
        return float(self.settings.macro_step)
