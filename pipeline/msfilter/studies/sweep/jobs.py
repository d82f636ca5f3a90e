"""What workers do for a sweep."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msfilter.execution.jobs import ChunkLostError, Spread, explain
from msfilter_core.data import Array, Observations
from msfilter_core.errors import FilterError, Notice, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.problem import Problem
from msfilter_core.filtering.run import Run
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.simulation.stationary_density import stationary_density
from msfilter_core.streams import Address
from msfilter_core.tuning.settling import Tuning, tune


@dataclass(frozen=True, slots=True)
class DensityJob:
    """Finds the fast variable's stationary density, for a figure."""

    model: Model
    seconds: float = 0.01

    def perform(self, spread: Spread) -> tuple[Array, Array] | None:
        return stationary_density(self.model)


@dataclass(frozen=True, slots=True)
class TuningJob:
    """Finds the numbers behind `auto` for a run whose results all come from other runs."""

    row: int
    model: Model
    settings: Settings
    observations: Observations
    seconds: float = 0.01

    def perform(self, spread: Spread) -> Tuning:
        return tune(self.model, self.settings, self.observations)


@dataclass(frozen=True)
class Outcome:
    status: str
    """`pending` at a checkpoint, from which the job goes on."""
    reason: str = ""
    """Why it was skipped or failed."""
    values: dict[str, Array] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    checkpoint: dict[str, Any] | None = None
    """The run's snapshot, with `time` and `rows_done`."""
    projected_seconds: float = math.nan
    tuning: Tuning | None = None


@dataclass(frozen=True, slots=True)
class FilterJob:
    """Runs one estimator to the end, or to its next checkpoint."""

    computation: str
    model: Model
    settings: Settings
    observations: Observations
    estimator: type[Estimator]
    outputs: Outputs
    forecast_times: Array
    address: Address
    whole_seconds: float
    budget: float | None
    checkpoint_seconds: float
    checkpoint: dict[str, Any] | None = None
    tunes: bool = False
    """Whether it owes the store the numbers behind `auto`, also those that its own estimator ignores."""

    @property
    def plugins(self) -> tuple[type, ...]:
        return (self.estimator,)

    @property
    def times(self) -> Array:
        return np.concatenate([self.observations.times, self.forecast_times])

    @property
    def seconds(self) -> float:
        if not self.checkpoint:
            return self.whole_seconds
        return self.whole_seconds * (1 - int(self.checkpoint["rows_done"]) / len(self.times))

    def perform(self, spread: Spread) -> Outcome:
        settled = self.settings
        try:
            problem = Problem(
                self.model,
                self.observations,
                self.estimator,
                self.outputs,
                forecast_times=self.forecast_times,
                **vars(self.settings),
            )
            settled = problem.settings
            outcome = self._filter(problem, spread)
        except UnsupportedError as error:
            outcome = Outcome("skipped", str(error))
        except FilterError as error:
            outcome = Outcome("failed", str(error))
        if not self.tunes or outcome.checkpoint:
            return outcome
        tuning = tune(self.model, self.settings, self.observations) if settled.undecided else Tuning(settled)
        return replace(outcome, tuning=tuning)

    def _filter(self, problem: Problem, spread: Spread) -> Outcome:
        deadline, budget = time.monotonic() + self.checkpoint_seconds, self.budget or math.inf
        run = problem.start(address=self.address)
        if self.checkpoint:
            run.restore(self.checkpoint)
        elif self.budget and (projected := problem.project_seconds()) > budget:
            return self._over_budget(projected)
        try:
            while not run.advance(min(deadline - time.monotonic(), budget - _spent(run)), spread):
                if _spent(run) > budget:
                    return self._over_budget(_spent(run) * len(self.times) / run.index)
                if time.monotonic() > deadline:
                    progress = {"time": run.cloud.time, "rows_done": run.index}
                    return Outcome("pending", checkpoint=run.snapshot() | progress)
        except (UnsupportedError, ChunkLostError):
            raise
        except Exception as error:  # Of a user's own code. What came before it is kept, as for any failure.
            return Outcome("failed", explain(error), run.values)
        if run.failure:
            return Outcome("failed", explain(run.failure), run.values)
        return Outcome("done", "", run.values, [*problem.notices, *run.notices])

    def _over_budget(self, projected: float) -> Outcome:
        reason = (
            f"over budget: projected to take {projected:.3g} CPU seconds, with budget={self.budget:g}. "
            "Raise budget, or set budget=null, to run it."
        )
        return Outcome("skipped", reason, projected_seconds=projected)


def _spent(run: Run) -> float:
    return float(np.nansum(run.values["cpu_seconds"]))
