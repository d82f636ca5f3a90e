"""From a request to its runs: the whole grid is expanded and checked before anything starts."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from msfilter.config.keys import FILTER_KEYS, OUTPUT_KEYS, SIMULATED_KEYS, Grid, check_size, under
from msfilter.config.resolution import Resolved, configure, with_parameters
from msfilter.studies.data import Data, Series, read_data
from msfilter.terminal.wording import as_typed
from msfilter_core.data import Array
from msfilter_core.errors import InputError, UnsupportedError, did_you_mean
from msfilter_core.estimators import ESTIMATORS, default_estimators, estimator_identity
from msfilter_core.filtering.forecasts import forecast_times
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders import declared
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Address
from msfilter_core.tuning.costs import rough_seconds

MAX_RUN_TIMES = 100_000_000
MAX_DRAWN_VALUES = 1_000_000_000


@dataclass(frozen=True, slots=True)
class Run:
    id: str
    model: Model
    settings: Settings
    data_id: str
    series: Series | None
    simulation: dict[str, Any]
    """`noise` and `method` for simulated observations; empty for a table."""

    def keys(self) -> dict[str, Any]:
        """The value of every key that may differ between the runs of one store."""
        return {
            **{name: getattr(self.settings, name) for name in FILTER_KEYS},
            **{f"params.{name}": float(value) for name, value in self.model.parameters.items()},
            **{f"observations.{name}": value for name, value in self.simulation.items()},
            **({"series": self.series.name} if self.series and self.series.name is not None else {}),
        }

    @property
    def address(self) -> Address:
        """Each series of a panel has random streams of its own."""
        return ("series", self.series.name) if self.series and self.series.name is not None else ()

    def computation_id(self, estimator: str) -> str:
        """Equal for runs that differ only in keys that the estimator ignores."""
        identity = estimator_identity(self.model, estimator, self.settings)
        return _digest(identity, self.model.fingerprint, dict(self.model.parameters), self.data_id)


@dataclass(frozen=True)
class Plan:
    model: Model
    data: Data
    runs: list[Run]
    axes: Grid
    """The keys that vary."""
    estimators: list[str]
    outputs: Outputs
    budget: float | None
    recompute: bool

    def times_of(self, run: Run) -> Array:
        return (run.series.observations if run.series else self.data).times

    def forecast_times(self, span: float) -> Array:
        """They follow the last time of all series, so that every run forecasts on the same rows."""
        return forecast_times(self.data.times, self.runs[0].settings.t0, span)

    def rough_seconds(self, run: Run, estimator: str) -> float:
        times = self.times_of(run)
        duration = times[-1] + self.outputs.forecast - run.settings.t0
        try:
            return rough_seconds(run.model, estimator, run.settings, duration, len(times))
        except UnsupportedError:  # Its job will say why it is skipped.
            return 0.0

    def label(self, run: Run) -> str:
        keys = run.keys()
        return ", ".join(f"{name}={as_typed(keys[name])}" for name in self.axes)


def grid_size(grids: list[Grid]) -> int:
    return sum(math.prod(len(values) for values in grid.values()) for grid in grids)


def make_plan(resolved: Resolved) -> Plan:
    model = resolved.model
    if not model.observed:
        raise InputError(
            f"Model {model.name} observes nothing, so it cannot be filtered. Add `observe` to it "
            "(an SBML file goes in a reactions file, as `sbml:`), or use `msfilter simulate`."
        )
    estimators = resolved.value("estimators") or list(default_estimators(model))
    for name in estimators:
        if name not in ESTIMATORS:
            raise InputError(f"There is no estimator {name[:60]!r}.{did_you_mean(name, ESTIMATORS)}")
    data = read_data(resolved)
    check_size(size := grid_size(resolved.grids) * max(1, len(data.series)))
    if size * len(data.times) > MAX_RUN_TIMES:
        raise InputError(
            f"{size:,} runs of {len(data.times):,} times are past the limit of {MAX_RUN_TIMES:,} "
            "runs x times in one sweep. Split it."
        )
    runs = {run.id: run for each in resolved.grids for run in _expand(resolved, each, data)}
    plan = Plan(
        model=model,
        data=data,
        runs=list(runs.values()),
        axes=_axes(list(runs.values()), resolved.grids),
        estimators=estimators,
        outputs=Outputs(**{name: resolved.value(name) for name in OUTPUT_KEYS}),
        budget=resolved.value("budget"),
        recompute=resolved.value("recompute"),
    )
    _check_outputs(plan)
    return plan


def _check_outputs(plan: Plan) -> None:
    declared(plan.model, plan.outputs)
    later = plan.forecast_times(plan.outputs.forecast)
    for series in (plan.data.series or [plan.data]) if len(later) else ():
        series.attach(plan.model).check_cover(float(later[0]), float(later[-1]))
    times, widest = len(plan.data.times) + len(later), max(1, *plan.outputs.sizes.values())
    if len(plan.runs) * times * widest > MAX_DRAWN_VALUES:
        raise InputError(
            f"{len(plan.runs):,} runs x {times:,} times x {widest:,} trajectories or levels are past the "
            f"limit of {MAX_DRAWN_VALUES:,}. Ask for fewer, or for fewer runs."
        )


def _expand(resolved: Resolved, grid: Grid, data: Data) -> Iterator[Run]:
    axes = {name: values for name, values in grid.items() if resolved.keys.find(name).axis}
    models: dict[tuple[Any, ...], Model] = {}
    for *values, series in itertools.product(*axes.values(), data.series or [None]):
        point = dict(zip(axes, values, strict=True))
        system = (series, *under("params.", point).values())
        if system not in models:
            models[system] = (series or data).attach(with_parameters(resolved.model, point))
        yield _run(models[system], point, data, series)


def _run(model: Model, point: dict[str, Any], data: Data, series: Series | None) -> Run:
    settings = configure(model, point, float((series.observations if series else data).times[0]))
    system = [model.fingerprint, dict(model.parameters)]
    if series is None:
        keys = ("observations.noise", "observations.method")
        simulation = under(
            "observations.", {key: point.get(key, SIMULATED_KEYS[key].default) for key in keys}
        )
        data_id = _digest(system, settings.eps, settings.seed, settings.t0, simulation, data.fingerprint)
    else:
        simulation, data_id = {}, series.fingerprint
    # Defaults are left out, so that a key added by a later release does not rename every stored run.
    chosen = {name: value for name, value in vars(settings).items() if value != getattr(Settings, name)}
    return Run(_digest(system, chosen, data_id), model, settings, data_id, series, simulation)


def _axes(runs: list[Run], grids: list[Grid]) -> Grid:
    given = dict.fromkeys(name for grid in grids for name in (*grid, "series"))
    seen: dict[str, dict[Any, None]] = {name: {} for name in given if name in runs[0].keys()}  # noqa: SIM118
    for run in runs:
        keys = run.keys()
        for name, values in seen.items():
            values[keys[name]] = None
    return {name: list(values) for name, values in seen.items() if len(values) > 1}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]
