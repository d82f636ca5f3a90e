"""From a request to its runs: the whole grid is expanded and checked before anything starts."""

import copy
import hashlib
import itertools
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from msfilter.config.keys import OUTPUT_KEYS, SIMULATED_KEYS, Grid, check_size, grid_size, under
from msfilter.config.resolution import Resolved, configure, with_parameters
from msfilter.studies.data import Data, Series, read_data
from msfilter.terminal.wording import as_typed
from msfilter_core.data import Array
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.dynamics.schemes.compiled import CompiledScheme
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


@dataclass(eq=False)
class Setup:
    """What runs share that differ only in their random streams. A large sweep has few of these."""

    model: Model
    settings: Settings
    series: Series | None
    simulation: dict[str, Any]
    """`noise` and `method` for simulated observations; empty for a table."""
    identities: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    """Both by estimator, once they are known."""


@dataclass(frozen=True, slots=True)
class Run:
    id: str
    data_id: str
    setup: Setup
    replicate: int
    seed: int

    @property
    def model(self) -> Model:
        return self.setup.model

    @property
    def series(self) -> Series | None:
        return self.setup.series

    @property
    def settings(self) -> Settings:
        settings = copy.copy(self.setup.settings)  # `replace` would check every key again.
        vars(settings).update(replicate=self.replicate, seed=self.seed)
        return settings

    def keys(self) -> dict[str, Any]:
        """The value of every key that may differ between the runs of one store."""
        return {
            **vars(self.settings),
            **{f"params.{name}": float(value) for name, value in self.model.parameters.items()},
            **{f"observations.{name}": value for name, value in self.setup.simulation.items()},
            **({"series": self.series.name} if self.series and self.series.name is not None else {}),
        }

    @property
    def address(self) -> Address:
        """Each series of a panel has random streams of its own."""
        return ("series", self.series.name) if self.series and self.series.name is not None else ()

    def computation_id(self, estimator: str) -> str:
        """Equal for runs that differ only in keys that the estimator ignores."""
        known, streams = self.setup.identities, {"replicate": self.replicate, "seed": self.seed}
        if estimator not in known:
            known[estimator] = estimator_identity(self.model, estimator, self.setup.settings)
        name, *keys = known[estimator]
        identity = (name, *((key, streams.get(key, value)) for key, value in keys))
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

    @property
    def cannot_crash(self) -> bool:
        """Whether only compiled formulas run. A user's own code could take its process down with it."""
        schemes = Dynamics(self.model, self.runs[0].setup.settings).schemes
        ours = (ESTIMATORS[name].__module__.startswith("msfilter_core.") for name in self.estimators)
        return any(isinstance(scheme, CompiledScheme) for scheme in schemes) and all(ours)

    def times_of(self, run: Run) -> Array:
        return (run.series.observations if run.series else self.data).times

    def forecast_times(self, span: float) -> Array:
        """They follow the last time of all series, so that every run forecasts on the same rows."""
        return forecast_times(self.data.times, self.runs[0].setup.settings.t0, span)

    def rough_seconds(self, run: Run, estimator: str) -> float:
        setup = run.setup
        if estimator not in setup.seconds:
            times, seconds = self.times_of(run), 0.0
            duration = times[-1] + self.outputs.forecast - setup.settings.t0
            with suppress(UnsupportedError):  # Its job will say why it is skipped.
                seconds = rough_seconds(setup.model, estimator, setup.settings, duration, len(times))
            setup.seconds[estimator] = seconds
        return setup.seconds[estimator]

    def label(self, run: Run) -> str:
        keys = run.keys()
        return ", ".join(f"{name}={as_typed(keys[name])}" for name in self.axes)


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
    for model in dict.fromkeys(run.model for run in plan.runs) if len(later) else ():
        model.check_cover(float(later[0]), float(later[-1]))
    times, widest = len(plan.data.times) + len(later), max(1, *plan.outputs.sizes.values())
    if len(plan.runs) * times * widest > MAX_DRAWN_VALUES:
        raise InputError(
            f"{len(plan.runs):,} runs x {times:,} times x {widest:,} trajectories or levels are past the "
            f"limit of {MAX_DRAWN_VALUES:,}. Ask for fewer, or for fewer runs."
        )


def _expand(resolved: Resolved, grid: Grid, data: Data) -> Iterator[Run]:
    axes = {name: values for name, values in grid.items() if resolved.keys.find(name).axis}
    models: dict[tuple[Any, ...], Model] = {}
    setups: dict[tuple[Any, ...], Setup] = {}
    each_series: Sequence[Series | None] = [*data.series] or [None]
    for values, series in itertools.product(itertools.product(*axes.values()), each_series):
        point = dict(zip(axes, values, strict=True))
        streams: dict[str, int] = {name: point.pop(name) for name in ("replicate", "seed") if name in point}
        if (system := (series, *under("params.", point).values())) not in models:
            models[system] = (series or data).attach(with_parameters(resolved.model, point))
        if (shared := (series, *point.values())) not in setups:
            setups[shared] = _setup(models[system], point, data, series)
        yield _run(setups[shared], streams, data)


def _setup(model: Model, point: dict[str, Any], data: Data, series: Series | None) -> Setup:
    settings = configure(model, point, float((series.observations if series else data).times[0]))
    keys = () if series else ("observations.noise", "observations.method")
    simulation = under("observations.", {key: point.get(key, SIMULATED_KEYS[key].default) for key in keys})
    return Setup(model, settings, series, simulation)


def _run(setup: Setup, streams: dict[str, int], data: Data) -> Run:
    keys, system = vars(setup.settings) | streams, [setup.model.fingerprint, dict(setup.model.parameters)]
    if setup.series:
        data_id = setup.series.fingerprint
    else:
        data_id = _digest(system, keys["eps"], keys["seed"], keys["t0"], setup.simulation, data.fingerprint)
    # Defaults are left out, so that a key added by a later release does not rename every stored run.
    chosen = {name: value for name, value in keys.items() if value != getattr(Settings, name)}
    return Run(_digest(system, chosen, data_id), sys.intern(data_id), setup, keys["replicate"], keys["seed"])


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
