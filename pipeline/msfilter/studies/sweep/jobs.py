"""What workers do for a sweep."""

import math
import time
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from msfilter.config.keys import under
from msfilter.execution.jobs import ChunkLostError, Spread, explain
from msfilter_core.data import Array, Observations
from msfilter_core.errors import FilterError, FilterWarning, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.online import Estimate, Filter
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.simulation.paths import stationary_density
from msfilter_core.tuning.pilots import Tuning, tune


@dataclass(frozen=True, slots=True)
class DensityJob:
    """Finds the fast variable's stationary density, for a figure."""

    model: Model
    seconds: float = 0.1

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
    message: str
    series: dict[str, Array] = field(default_factory=dict)
    times_done: int = 0
    snapshot: dict[str, np.ndarray] = field(default_factory=dict)
    projected_seconds: float = math.nan
    tuning: Tuning | None = None

    def as_checkpoint(self) -> dict[str, np.ndarray]:
        return {
            **{f"series/{name}": values for name, values in self.series.items()},
            **{f"filter/{name}": values for name, values in self.snapshot.items()},
            "times_done": np.array(self.times_done),
        }

    @classmethod
    def from_checkpoint(cls, saved: dict[str, np.ndarray]) -> "Outcome":
        return cls("pending", "", under("series/", saved), int(saved["times_done"]), under("filter/", saved))


@dataclass(frozen=True, slots=True)
class FilterJob:
    """Runs one estimator to the end, or to its next checkpoint."""

    computation: str
    model: Model
    settings: Settings
    observations: Observations
    estimator: type[Estimator]
    whole_seconds: float
    budget: float | None
    checkpoint_seconds: float
    checkpoint: Outcome | None

    @property
    def plugins(self) -> tuple[type, ...]:
        return (self.estimator,)

    @property
    def seconds(self) -> float:
        done = self.checkpoint.times_done if self.checkpoint else 0
        return self.whole_seconds * (1 - done / len(self.observations.times))

    def perform(self, spread: Spread) -> Outcome:
        # They are stored, and the driver prints each kind once.
        warnings.filterwarnings("ignore", category=FilterWarning, module=__name__)
        tuning = Tuning(self.settings, [], [])
        if self.estimator.averages or self.settings.undecided:
            tuning = tune(self.model, self.settings, self.observations)
        try:
            running = Filter(self.model, self.estimator, **vars(tuning.settings))
            outcome = self._filter(running, spread, self._that_apply(tuning.warnings))
        except UnsupportedError as error:
            outcome = Outcome("skipped", str(error))
        except FilterError as error:
            outcome = Outcome("failed", str(error))
        return replace(outcome, tuning=tuning)

    def _that_apply(self, doubts: list[str]) -> list[str]:
        """The pilot's doubts are about averaging, and one about a key matters only where that key is read."""
        if not (doubts and self.estimator.averages):
            return []
        ignored = {"M", "M_drift"} - self.estimator(self.model, self.settings).keys()
        return [doubt for doubt in doubts if not any(f" {key}=" in doubt for key in ignored)]

    def _filter(self, running: Filter, spread: Spread, doubts: list[str]) -> Outcome:
        deadline = time.monotonic() + self.checkpoint_seconds
        times = self.observations.times
        so_far = self.checkpoint or Outcome("pending", "")
        series = {name: values.copy() for name, values in so_far.series.items()}
        if self.checkpoint:
            running.restore(self.checkpoint.snapshot)
        elif self.budget and (projected := running.project_seconds(self.observations)) > self.budget:
            return self._over_budget(projected)
        spent = float(np.nansum(series.get("cpu_seconds", 0.0)))

        def record(index: int, values: dict[str, float]) -> None:
            for name, value in values.items():
                if name not in series:
                    series[name] = np.full(len(times), np.nan)
                series[name][index] = value

        for index in range(so_far.times_done, len(times)):
            try:
                estimate = running.update(float(times[index]), self.observations.at(index), spread=spread)
            except (UnsupportedError, ChunkLostError):
                raise
            except Exception as error:
                record(index, {"log_likelihood": getattr(error, "log_likelihood", math.nan)})
                return Outcome("failed", explain(error), series, index)
            record(index, _columns(estimate))
            spent += estimate.cpu_seconds
            if (done := index + 1) == len(times):
                break
            if self.budget and spent > self.budget:
                return self._over_budget(spent * len(times) / done)
            if time.monotonic() > deadline:
                return Outcome("pending", "", series, done, running.snapshot())
        return Outcome("done", "\n".join([*doubts, *running.warnings]), series, len(times))

    def _over_budget(self, projected: float) -> Outcome:
        message = (
            f"over budget: projected to take {projected:.3g} CPU seconds, with budget={self.budget:g}. "
            "Raise budget, or set budget=null, to run it."
        )
        return Outcome("skipped", message, projected_seconds=projected)


def _columns(estimate: Estimate) -> dict[str, float]:
    totals = ("ess", "log_likelihood", "steps", "cpu_seconds", "fast_samples")
    return {
        **{f"mean_{name}": value for name, value in estimate.mean.items()},
        **{f"var_{name}": value for name, value in estimate.var.items()},
        **{name: getattr(estimate, name) for name in totals},
    }
