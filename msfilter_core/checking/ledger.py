"""All the runs so far, what more would cost, and what is left of the budget."""

import math
from collections import defaultdict
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass, field

from msfilter_core.checking.prices import Prices
from msfilter_core.checking.runs import Batch, Outcome, Point, Subject
from msfilter_core.checking.statistics import Sample

RUNS, FEWEST_RUNS = 16, 8  # of a first sample
FEWEST_PARTICLES, MOST_FIRST_PARTICLES = 64, 2048
FIRST_SHARE = 0.01  # of the budget, for a first sample
MOST_STATE = 2**21  # particles x variables of a run; past that, a sample grows by its runs alone
BATCH_SECONDS = 0.5
_PATIENCE = 10.0  # CPU seconds: a batch is never given up sooner
SLOW_PACE = 2.0  # CPU time over counted time, past which the count is not believed

Rounds = Generator[list[Batch], list[list[Outcome]], None]
"""Yields batches that may run side by side, and is sent the outcomes of each."""


@dataclass(frozen=True)
class Order:
    point: Point
    particles: int
    runs: int


@dataclass
class _Account:
    by_particles: dict[int, list[Outcome]] = field(default_factory=lambda: defaultdict(list))
    steps: float | None = None  # of a particle, as counted
    failure: Outcome | None = None  # one that more particles would not mend
    sample: Sample | None = None


def power_of_two(most: float) -> int:
    return 2 ** int(math.log2(max(most, 1)))


class Ledger:
    """With `clock` false, CPU time is never looked at."""

    def __init__(self, subject: Subject, budget: float, clock: bool = True) -> None:
        self.subject, self.budget, self.clock, self.prices = subject, budget, clock, Prices(subject)
        self.spent = self.cpu_seconds = 0.0
        self.paces: dict[str, float] = {}
        """For each estimator that proved slower than counted, as a black box may: by what factor."""
        self._timed: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])  # counted, and measured
        self._accounts: dict[Point, _Account] = defaultdict(_Account)
        self._per_particle: dict[Point, float] = {}

    @property
    def left(self) -> float:
        return self.budget - self.spent

    # What is known

    def sample(self, point: Point) -> Sample | None:
        return self._accounts[point].sample

    def runs(self, point: Point, particles: int) -> list[Outcome]:
        return self._accounts[point].by_particles.get(particles, [])

    def failure(self, point: Point) -> Outcome | None:
        return self._accounts[point].failure

    # What more would cost

    def run_seconds(self, point: Point, particles: int | None = None) -> float:
        return self.paces.get(point.estimator.name, 1.0) * self.counted(point, particles or point.particles)

    def seconds(self, orders: Iterable[Order]) -> float:
        return sum(one.runs * self.run_seconds(one.point, one.particles) for one in orders)

    def counted(self, point: Point, particles: int) -> float:
        if point not in self._per_particle:
            steps = self._accounts[point].steps or self._guess_steps(point)
            self._per_particle[point] = self.prices.per_particle(point, steps)
        fixed = self.prices.per_run(point)
        if not point.estimator.resamples:
            fixed += 1e-9 * point.particles * self.prices.expected_steps(point)
        return fixed + max(particles, self._block(point)) * self._per_particle[point]

    def _guess_steps(self, point: Point) -> float:
        """A network's rates at its start may be far from the later ones, so scale a count if there is one."""
        guess = self.prices.expected_steps(point)
        for other, account in self._accounts.items():
            if account.steps and (other.estimator, other.value("jumps")) == (
                point.estimator,
                point.value("jumps"),
            ):
                return guess * account.steps / max(self.prices.expected_steps(other), 1.0)
        return guess

    def _block(self, point: Point) -> int:
        return int(point.build(self.subject.model).dynamics.scheme("evolve").block)

    # Orders

    def fewest_particles(self, point: Point) -> int:
        return max(FEWEST_PARTICLES, self._block(point))

    def first_order(self, point: Point) -> Order:
        """The runs that would give a point its first sample."""
        particles = self.fewest_particles(point)
        each = self.run_seconds(point, particles) * RUNS / self.budget
        # With fewer particles, a run would spend its time on starting.
        allowed = max(FIRST_SHARE * self.budget / RUNS, 4 * self.prices.per_run(point))
        while particles < MOST_FIRST_PARTICLES and self.run_seconds(point, 2 * particles) <= allowed:
            particles *= 2
        by_particles = self._accounts[point].by_particles
        lost = max(
            (size for size, runs in by_particles.items() if any(one.failure for one in runs)), default=0
        )
        runs = RUNS if each < 4 * FIRST_SHARE and point.estimator.resamples else FEWEST_RUNS
        return Order(point, max(particles, 4 * lost), runs)

    def first_seconds(self, points: Iterable[Point]) -> float:
        return self.seconds(self.first_order(point) for point in points if not self.sample(point))

    def orders(self, growths: Mapping[Point, float]) -> list[Order]:
        """Those that let each point's sample grow by a factor, or else start it."""
        orders = []
        for point, growth in growths.items():
            if not (sample := self.sample(point)):
                orders.append(self.first_order(point))
            elif (extra := (growth - 1) * sample.effort) > 0.2 * sample.effort:
                most = power_of_two(MOST_STATE / len(self.subject.model.variables))
                particles = max(sample.particles, min(power_of_two(extra / FEWEST_RUNS), most))
                orders.append(Order(point, particles, math.ceil(extra / particles)))
        return orders

    def place(self, orders: Iterable[Order]) -> Rounds:
        """Has the runs done. At a new point one small run goes in their place, to count what they cost."""
        merged: dict[tuple[Point, int], int] = {}
        for one in orders:
            known = self._accounts[one.point].steps is not None
            key, runs = (
                ((one.point, one.particles), one.runs) if known else ((one.point, self._block(one.point)), 1)
            )
            merged[key] = max(merged.get(key, 0), runs)
        batches, most = [], max(2 * self.budget, _PATIENCE) if self.clock else math.inf
        for (point, particles), runs in merged.items():
            each, first = self.run_seconds(point, particles), len(self.runs(point, particles))
            size = max(1, int(BATCH_SECONDS / each))
            for start in range(first, first + runs, size):
                indices = range(start, min(start + size, first + runs))
                batches.append(Batch(self.subject, point, particles, indices, each * len(indices), most))
        results = yield batches
        for batch, outcomes in zip(batches, results, strict=True):
            self._enter(batch.point, outcomes)
        for point, _ in merged:
            self._pool(self._accounts[point])

    def _enter(self, point: Point, outcomes: list[Outcome]) -> None:
        account, name = self._accounts[point], point.estimator.name
        for outcome in outcomes:
            account.by_particles[outcome.particles].append(outcome)
            if outcome.failure and not outcome.impossible:
                account.failure = outcome
            if not (account.steps and outcome.failure):
                account.steps = outcome.steps
                self._per_particle.clear()
        counted = len(outcomes) * self.counted(point, outcomes[0].particles)
        measured = sum(outcome.cpu_seconds for outcome in outcomes)
        self.cpu_seconds += measured
        # A first run may have to load kernels or fill tables, so short batches say nothing of the pace.
        if self.clock and measured > self.budget / 200:
            timed = self._timed[name]
            timed[:] = timed[0] + counted, timed[1] + measured
            if timed[1] > SLOW_PACE * timed[0] + self.budget / 200:
                self.paces[name] = timed[1] / timed[0]
        self.spent += counted
        if self.paces:
            self.spent = max(self.spent, self.cpu_seconds)

    def _pool(self, account: _Account) -> None:
        """The runs with the most particles, and those with fewer for as long as they are sound."""
        kept: list[Outcome] = []
        account.sample = None
        for particles, runs in sorted(account.by_particles.items(), reverse=True):
            if account.failure or any(one.failure for one in runs):
                break
            if account.sample:
                spread = (
                    account.sample.spreads.max() * account.sample.effort / account.sample.runs / particles
                )
                if spread > 1 or 16 * particles < account.sample.particles:
                    break
            if len(runs) >= (1 if kept else FEWEST_RUNS):
                kept += runs
                account.sample = Sample(kept)
