"""A whole check: it examines the filter, then tries out the settings that it would advise."""

import contextlib
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from msfilter_core.checking.examination import Examination
from msfilter_core.checking.ladders import Step, rounded
from msfilter_core.checking.ledger import Ledger, Order
from msfilter_core.checking.runs import SETTINGS, Batch, Outcome, Point, Subject
from msfilter_core.checking.sources import RATIO, Source
from msfilter_core.checking.statistics import FINE, TOO_LARGE, UNDECIDED, Shift
from msfilter_core.data import Observations
from msfilter_core.errors import FilterError, InputError, Notice, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.problem import Problem
from msfilter_core.kernels import LANES
from msfilter_core.models.base import Model
from msfilter_core.tuning.pilots import measure_scales
from msfilter_core.tuning.settling import configure

Result = TypeVar("Result")
Work = Generator[list[Batch], list[list[Outcome]], Result]

_MOST_TRIES = 4  # of mending, and then of loosening
_WORTHWHILE = 0.8  # looser settings are tried if they leave no more than this share of the cost


@dataclass(frozen=True)
class Finding:
    source: str
    key: str
    value: float
    shift: Shift
    verdict: str
    method: str
    advice: dict[str, Any] = field(default_factory=dict)
    advised_seconds: float = math.nan  # of one run with that advice
    needed_budget: float = math.nan  # that would settle it, if it is undecided
    curve: list[tuple[float, Shift]] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    findings: list[Finding]
    overrides: dict[str, Any]
    confirmed: bool  # every error was measured as fine with them
    unaffordable: list[str]  # sources that the overrides leave as they are, since a run would pass the budget
    run_seconds: tuple[float, float]  # as it is, and with the overrides
    next_budget: float  # for checking the overrides, if they are not confirmed
    spent: float
    cpu_seconds: float
    by_the_clock: bool  # counting work fell short, so another check may stop elsewhere


class Check:
    """Keywords are those of `Settings`. What is `auto` is settled on the longest series, and then held."""

    def __init__(
        self,
        series: Sequence[tuple[Model, Observations]],
        estimator: str | type[Estimator],
        tolerance: float,
        budget: float,
        clock: bool = True,
        **keys: Any,
    ) -> None:
        given = [configure(model, keys, float(observations.times[0])) for model, observations in series]
        longest = max(series, key=lambda one: len(one[1].times))
        problem = Problem(*longest, estimator, **keys)
        self.notices: list[Notice] = [one for one in problem.notices if one.level == "note"]
        self.subject = Subject(list(series), [settings.t0 for settings in given])
        self.point, self.tolerance, self._auto = Point.of(problem.estimator), tolerance, given[0].undecided
        self.ledger, self.scales = Ledger(self.subject, budget, clock), None
        if self.point.estimator.averages or not problem.estimator.resamples:
            with contextlib.suppress(FilterError, UnsupportedError):  # the runs will say so
                duration = float(longest[1].times[-1]) - problem.settings.t0
                self.scales = measure_scales(longest[0], problem.settings, duration or 1.0)

    def conduct(self) -> Work[Report]:
        ledger = self.ledger
        first = yield from self.examine(self.point, ledger.budget, averaging=True)
        if not first.sources:
            raise InputError(f"{self.point.estimator.name} makes no approximation here that can be checked.")
        rescue = yield from self._rescue(first)
        findings = [self._finding(source, rescue) for source in first.sources]
        first_spent = ledger.spent
        point, confirmed, unaffordable = yield from self._mend(first, rescue)
        dearer = ledger.run_seconds(point, 1024) / ledger.run_seconds(self.point, 1024)
        return Report(
            findings,
            self._overrides(point),
            confirmed,
            unaffordable,
            (ledger.run_seconds(self.point), ledger.run_seconds(point)),
            max(ledger.budget, rounded(1.5 * dearer * first_spent + 1e-9, up=True)),
            ledger.spent,
            ledger.cpu_seconds,
            bool(ledger.paces),
        )

    def examine(self, point: Point, seconds: float, averaging: bool = False) -> Work[Examination]:
        examination = Examination(self.ledger, point, self.tolerance, self.scales, averaging)
        yield from examination.conduct(seconds)
        examination.start_averaging()
        return examination

    def _rescue(self, examination: Examination) -> Work[dict[str, dict[str, Any]]]:
        """If the filter fails: the steps that are to blame, each with overrides by which it does not."""
        ledger, point = self.ledger, examination.point
        if not (failure := ledger.failure(point)) or failure.unfinished:
            return {}
        steps = [ladder for ladder in examination.ladders if isinstance(ladder, Step)]
        groups = [[step] for step in steps] + [steps] * (len(steps) > 1)
        for factor, group in ((RATIO**power, group) for power in (1, 2, 3) for group in groups):
            changes = {step.name: step.refined(factor, neatly=True) for step in group}
            finer = _changed(point, list(changes.values()))
            for order in (Order(finer, LANES, 1), Order(finer, min(point.particles, 1024), 2)):
                if ledger.failure(finer) or ledger.seconds([order]) > ledger.left:
                    break
                yield from ledger.place([order])
            else:
                if not ledger.failure(finer):
                    return changes
        if point is not self.point:
            return {}
        raise FilterError(f"the filter fails{', with shorter steps too' * bool(steps)}: {failure.failure}")

    def _finding(self, source: Source, rescue: Mapping[str, dict[str, Any]]) -> Finding:
        ledger, reading = self.ledger, source.reading()
        found = Finding(
            source.name,
            source.key,
            self.point.value(source.key),
            reading.shift,
            source.verdict(),
            reading.method,
        )
        if failure := ledger.failure(self.point):
            found = replace(found, shift=Shift(), verdict=UNDECIDED, method="not measured")
            if failure.unfinished:
                return replace(
                    found, needed_budget=rounded(100 * ledger.run_seconds(self.point, 64), up=True)
                )
            if source.name not in rescue:
                return found
            found = replace(found, verdict=TOO_LARGE, method=f"the filter fails: {failure.failure}")
        if found.verdict == TOO_LARGE:
            advice = rescue.get(source.name) or source.mend()
            mended = self.point.changed(**advice)
            found = replace(
                found, advice=self._overrides(mended, False), advised_seconds=ledger.run_seconds(mended)
            )
        elif found.verdict == UNDECIDED and (more := source.seconds_to_decide()) < math.inf:
            # A larger budget is shared with the other sources, and its first samples are larger.
            found = replace(
                found, needed_budget=rounded(max(2 * more + ledger.spent, 2 * ledger.budget), up=True)
            )
        return found if failure else replace(found, curve=sorted(source.curve(), key=lambda one: one[0]))

    def _mend(
        self, examination: Examination, rescue: Mapping[str, dict[str, Any]]
    ) -> Work[tuple[Point, bool, list[str]]]:
        """The point to advise, whether it was found fine, and the sources that are too dear to mend."""
        ledger, unaffordable = self.ledger, list[str]()
        averaging = next((one for one in examination.sources if one.name == "averaging"), None)
        most = max(ledger.budget, ledger.run_seconds(self.point))
        for _ in range(_MOST_TRIES):
            point = examination.point
            changes = dict(rescue) or {one.name: one.mend() for one in examination.flaws()}
            if "averaging" in changes and ledger.run_seconds(point.changed(**changes["averaging"])) <= most:
                changes = {
                    key: changes[key] for key in ("averaging", "micro_step", "leap_step") if key in changes
                }
            accepted: list[dict[str, Any]] = []
            for name in sorted(changes, key=lambda name: ledger.run_seconds(point.changed(**changes[name]))):
                if ledger.run_seconds(_changed(point, [*accepted, changes[name]])) <= most:
                    accepted.append(changes[name])
                elif name not in unaffordable:
                    unaffordable.append(name)
            if not accepted:
                break
            # Averaging does not depend on the other settings, so it is measured once.
            unseen = averaging is not None and bool(ledger.failure(averaging.point))
            examination = yield from self.examine(_changed(point, accepted), ledger.left, unseen)
            averaging = next((one for one in examination.sources if one.name == "averaging"), averaging)
            rescue = yield from self._rescue(examination)
        examination = yield from self._loosen(examination)
        cured = {one.name for one in examination.sources if one.verdict() == FINE}
        unaffordable = [name for name in unaffordable if name not in cured]
        averages = averaging is not None and examination.point.estimator is self.point.estimator
        fine = examination.is_fine and not (averaging and averages and averaging.verdict() != FINE)
        return examination.point, fine, unaffordable

    def _loosen(self, examination: Examination) -> Work[Examination]:
        """Looser settings are advised only once they have been examined too, and found no worse."""
        ledger, held = self.ledger, set[str]()
        until = min(ledger.spent + max(ledger.spent, ledger.budget / 4), ledger.budget)
        for _ in range(_MOST_TRIES):
            point, before = examination.point, {one.name: one.verdict() for one in examination.sources}
            changes = {
                one.name: change
                for one in examination.sources
                if before[one.name] == FINE and one.name not in held and (change := one.loosen())
            }
            shares = {
                name: ledger.run_seconds(point.changed(**change)) / ledger.run_seconds(point)
                for name, change in changes.items()
            }
            changes = {name: change for name, change in changes.items() if shares[name] <= _WORTHWHILE}
            if not changes or ledger.failure(point) or ledger.spent >= until:
                break
            looser = yield from self.examine(_changed(point, list(changes.values())), until - ledger.spent)
            worse = [
                one.name
                for one in looser.sources
                if before.get(one.name) == FINE
                and (
                    one.verdict() != FINE
                    or (one.name in changes and one.reading().shift.size(self.tolerance) > 0.7)
                )
            ]
            if worse or ledger.failure(looser.point):
                held.add(max([name for name in worse if name in changes] or changes, key=shares.__getitem__))
            else:
                examination = looser
        return examination

    def _overrides(self, point: Point, whole: bool = True) -> dict[str, Any]:
        """What to add to the command. A `whole` line also holds still what would otherwise move with it."""
        read = point.build(self.subject.model).keys() | {"estimator", "jumps"}
        keys = [key for key in ("estimator", "jumps", *SETTINGS, "particles") if key in read]
        changed = {key for key in keys if point.value(key) != self.point.value(key)}
        if changed and whole:
            changed |= {*self._auto, *["M_drift"] * ("M" in changed)}
        return {key: point.value(key) for key in keys if key in changed}


def _here(batches: list[Batch]) -> list[list[Outcome]]:
    return [batch.perform() for batch in batches]


def carry_out(work: Work[Result], perform: Callable[[list[Batch]], list[list[Outcome]]] = _here) -> Result:
    """Has each round of batches performed; by default, in this process."""
    try:
        batches = next(work)
        while True:
            batches = work.send(perform(batches))
    except StopIteration as end:
        return cast(Result, end.value)


def _changed(point: Point, changes: Sequence[Mapping[str, Any]]) -> Point:
    """With all of them. Two may lengthen one burst, as a shorter micro step does: then both count."""
    keys = {key: value for change in changes for key, value in change.items()}
    for key in keys.keys() & {"M", "M_drift"}:
        factor = math.prod(change[key] / point.value(key) for change in changes if key in change)
        keys[key] = max(1, round(point.value(key) * factor))
    return point.changed(**keys)
