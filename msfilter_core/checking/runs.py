"""Independent runs of a filter over the data, at one point among the settings."""

import functools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.problem import Problem
from msfilter_core.kernels.cache import work_clock
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings

SETTINGS = ("macro_step", "micro_step", "leap_step", "M", "M_drift")
"""Those that are sources of error, besides the particles."""

MOST_MEANS = 20_000  # of each run. Past that, only every so many rows are compared


@dataclass(frozen=True)
class Point:
    """An estimator with its settings. Points that differ only in their particles share their runs."""

    estimator: type[Estimator]
    settings: Settings
    particles: int = field(compare=False)

    @classmethod
    def of(cls, estimator: Estimator) -> "Point":
        return cls(type(estimator), replace(estimator.settings, particles=1), estimator.settings.particles)

    def changed(self, estimator: type[Estimator] | None = None, **keys: Any) -> "Point":
        particles = keys.pop("particles", self.particles)
        return Point(estimator or self.estimator, replace(self.settings, **keys), particles)

    def value(self, key: str) -> Any:
        if key == "estimator":
            return self.estimator.name
        return self.particles if key == "particles" else getattr(self.settings, key, None)

    def build(self, model: Model) -> Estimator:
        return self.estimator(model, replace(self.settings, particles=self.particles))


@dataclass(frozen=True, eq=False)
class Subject:
    """One or more independent series, each with the model that holds its inputs."""

    series: Sequence[tuple[Model, Observations]]
    starts: Sequence[float]  # t0 of each

    @property
    def model(self) -> Model:
        return self.series[0][0]

    @functools.cached_property
    def gaps(self) -> Array:
        each = (np.diff(one.times, prepend=t0) for (_, one), t0 in zip(self.series, self.starts, strict=True))
        gaps = np.concatenate(list(each))
        return gaps[gaps > 0] if (gaps > 0).any() else np.ones(1)

    @functools.cached_property
    def rows(self) -> int:
        return sum(len(observations.times) for _, observations in self.series)

    def problem(self, index: int, point: Point, particles: int) -> Problem:
        keys: dict[str, Any] = asdict(point.settings) | {"particles": particles, "t0": self.starts[index]}
        return Problem(*self.series[index], point.estimator, **keys)


@dataclass(frozen=True)
class Outcome:
    """Of one run through all the series. After a failure it has no estimates."""

    particles: int
    steps: float  # of one particle, over all rows
    cpu_seconds: float
    log_likelihoods: Array = field(default_factory=lambda: np.empty(0))  # of each series
    means: Array = field(default_factory=lambda: np.empty(0))  # quantities x rows
    variances: Array = field(default_factory=lambda: np.empty(0))
    failure: str = ""
    impossible: bool = False  # no particle explained some row, which more particles might
    unfinished: bool = False  # it ran out of time


@dataclass(frozen=True)
class Batch:
    """Some runs at one point. Their streams follow from the point, the particles and their indices."""

    subject: Subject
    point: Point
    particles: int
    indices: range
    seconds: float  # as counted beforehand
    most_seconds: float = math.inf  # of CPU time, after which a run is given up

    def perform(self) -> list[Outcome]:
        subject, outcomes = self.subject, []
        deadline = work_clock() + self.most_seconds
        try:
            problems = [subject.problem(at, self.point, self.particles) for at in range(len(subject.series))]
            for index in self.indices:
                outcomes.append(self._run(problems, index, deadline))
                if outcomes[-1].failure:
                    break
        except (FilterError, UnsupportedError) as error:
            outcomes.append(Outcome(self.particles, 0.0, 0.0, failure=str(error)))
        return outcomes

    def _run(self, problems: list[Problem], index: int, deadline: float) -> Outcome:
        place = " ".join(str(self.point.value(key)) for key in ("eps", "jumps", *SETTINGS))
        subject, began, runs = self.subject, work_clock(), []
        for number, problem in enumerate(problems):
            runs.append(run := problem.start(address=("check", place, self.particles, index, number)))
            while not (done := run.advance(1.0)) and work_clock() < deadline:
                pass
            if run.failure or not done:
                break

        def joined(name: str) -> Array:
            return np.concatenate([one.values[name] for one in runs])

        counted = (steps := joined("steps"))[np.isfinite(steps)]
        work = float(counted.mean()) * subject.rows / self.particles if len(counted) else 0.0
        outcome = Outcome(self.particles, work, work_clock() - began)
        if run.failure:
            return replace(
                outcome, failure=str(run.failure), impossible=run.failure.log_likelihood == -math.inf
            )
        if not done:
            return replace(outcome, failure="a run takes longer than the budget.", unfinished=True)
        names = subject.model.quantities
        stride = min(math.ceil(len(names) * subject.rows / MOST_MEANS), math.ceil(subject.rows / 20))
        means, variances = (
            np.array([joined(f"{moment}_{name}")[::-stride] for name in names]) for moment in ("mean", "var")
        )
        totals = np.array([one.log_likelihood for one in runs])
        return replace(outcome, log_likelihoods=totals, means=means, variances=variances)
