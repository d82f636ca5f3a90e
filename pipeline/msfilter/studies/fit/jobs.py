"""What a fit's workers do. A long job stops every few seconds, and goes on from the state it hands back."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msfilter.config.keys import under
from msfilter.execution.jobs import Spread
from msfilter.studies.fit.format import QUANTILES
from msfilter_core.data import Array
from msfilter_core.errors import Notice
from msfilter_core.inference import if2, pmmh, smoothing
from msfilter_core.inference.panel import Panel
from msfilter_core.inference.perturbed import PerturbedFilter
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import OutOfTimeError, Replayed, Target
from msfilter_core.streams import Stream

State = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Paused:
    state: State


@dataclass(frozen=True)
class Done:
    value: Any
    failure: str = ""  # the first filter that failed on the way
    pace: float = math.nan  # CPU seconds of the last filter


@dataclass(frozen=True, kw_only=True)
class FitJob:
    key: str
    """Names it in messages, and its checkpoint."""
    panel: Panel
    priors: Priors
    filters: float
    """About how many it runs, from its very start."""
    pace: float
    """A guess at the CPU seconds of one filter."""
    filters_after: float = 0
    """Those of the jobs that will follow from it."""
    origin: Array | None = None
    """Where it starts, if a fit that is extended could move that. A checkpoint from elsewhere is not its."""
    slice_seconds: float = math.inf
    state: State = field(default_factory=dict)

    @property
    def plugins(self) -> tuple[type, ...]:
        return (self.panel.estimator,)

    @property
    def filters_done(self) -> int:
        return 0

    @property
    def seconds(self) -> float:
        left = max(self.filters - self.filters_done, 0.05 * self.filters)
        return self.pace * (left + self.filters_after)

    def perform(self, spread: Spread) -> Paused | Done:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class CallJob(FitJob):
    """Work that is short enough to do in one piece."""

    work: Callable[[Panel], Any]

    def perform(self, spread: Spread) -> Done:
        return Done(self.work(self.panel.over(spread)))


@dataclass(frozen=True, kw_only=True)
class ReplayJob(FitJob):
    """Any function of a target: a search, a choice of particles, a warm-up or a score."""

    work: Callable[[Target], Any]

    @property
    def filters_done(self) -> int:
        return len(self.state.get("record", ()))

    def perform(self, spread: Spread) -> Paused | Done:
        panel = self.panel.over(spread)
        record = self.state["record"].tolist() if self.state else []
        target = Replayed(self.priors, panel, record, self.slice_seconds)
        target.failure = str(self.state.get("failure", ""))
        try:
            return Done(self.work(target), target.failure, panel.pace)
        except OutOfTimeError:
            return Paused({"record": np.array(target.record), "failure": np.array(target.failure)})


@dataclass(frozen=True, kw_only=True)
class DrawJob(FitJob):
    """Gives the draws of one slice of time. The store is its checkpoint."""

    chain: pmmh.Chain
    stream: Stream
    particles: int
    iterations: range

    def perform(self, spread: Spread) -> Done:
        target = Target(self.priors, self.panel.over(spread))
        draws = pmmh.sample(
            target, self.chain, self.stream, self.particles, self.iterations, self.slice_seconds
        )
        return Done(draws, target.failure)


@dataclass(frozen=True, kw_only=True)
class ClimbJob(FitJob):
    """One start of IF2, or one point of a profile."""

    start: Array
    covariance: Array
    stream: Stream
    particles: int
    iterations: int

    @property
    def filters_done(self) -> int:
        return len(self.state.get("means", ()))

    def perform(self, spread: Spread) -> Paused | Done:
        so_far = as_climb(self.state) if self.state else if2.Climb.at(self.start, self.particles)
        passing = PerturbedFilter(self.panel.over(spread), self.priors, self.particles)
        climb = if2.climb(
            passing,
            so_far,
            self.covariance,
            passing.initial,
            self.stream,
            self.iterations,
            self.slice_seconds,
        )
        if len(climb.means) == self.iterations:
            return Done(climb, climb.failure)
        return Paused({name: np.asarray(value) for name, value in vars(climb).items()})


@dataclass(frozen=True, kw_only=True)
class SmoothJob(FitJob):
    """Of a panel of one series. Gives its columns, and its filters' doubts."""

    points: list[dict[str, float]]
    stream: Stream
    particles: int

    @property
    def filters_done(self) -> int:
        return int(self.state.get("filters", 0))

    def perform(self, spread: Spread) -> Paused | Done:
        listed = json.loads(str(self.state.get("notices", "[]")))
        notices = [Notice(code, text, level=level) for code, text, level in listed]
        pool = smoothing.Pool(self.filters_done, under("paths/", self.state), notices)
        pool = smoothing.add_paths(
            self.panel, pool, self.points, self.stream, self.particles, self.slice_seconds
        )
        if pool.filters == len(self.points):
            return Done((pool.columns(QUANTILES), pool.doubts(self.panel.series[0].where)))
        listed = [(notice.code, notice.text, notice.level) for notice in pool.notices]
        paths = {f"paths/{key}": values for key, values in pool.paths.items()}
        return Paused({"filters": np.array(pool.filters), "notices": np.array(json.dumps(listed)), **paths})


def as_climb(state: State) -> if2.Climb:
    return if2.Climb(state["swarm"], state["means"], state["scores"], str(state["failure"]))
