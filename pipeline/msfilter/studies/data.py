"""The data of a command: its table of one or many series, or else the times at which to simulate."""

import hashlib
import os
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.config.keys import SIMULATED_KEYS, TABLE_KEYS, Grid, under
from msfilter.config.resolution import Resolved
from msfilter.execution.jobs import Spread
from msfilter.terminal.reporter import Reporter
from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError, Notice
from msfilter_core.models.base import Model
from msfilter_core.settings import number
from msfilter_core.simulation.paths import Simulation, simulate

MAX_TIMES = 1_000_000
LAST_TIME = 10.0
SUSPECT_FIRST_GAP = 20
"""A first gap this many times the usual one more likely means a forgotten t0 than a long forecast."""


@dataclass(frozen=True, eq=False)
class Series:
    name: str | None
    """None unless `observations.series` is set."""
    observations: Observations
    fingerprint: str

    def attach(self, model: Model) -> Model:
        """The model with this series' inputs."""
        return model


@dataclass(frozen=True)
class Data:
    times: Array
    """Those of all series together."""
    series: list[Series]
    """Empty when the observations are simulated."""
    fingerprint: str
    description: dict[str, Any]
    """The `observations.*` keys that all runs share."""
    summary: str
    dates: np.ndarray | None = None
    notices: list[Notice] = field(default_factory=list)

    def attach(self, model: Model) -> Model:
        """The model with the inputs for simulated data."""
        return model


@dataclass(frozen=True, slots=True)
class SimulationJob:
    model: Model
    times: Array
    options: dict[str, Any]
    """The keywords of `simulate`."""
    dense: bool = False
    """Whether the first path is also wanted between the times."""
    label: str = ""
    seconds: float = 0.02

    def perform(self, spread: Spread) -> Simulation:
        simulation = simulate(self.model, self.times, **self.options)
        return simulation if self.dense else replace(simulation, dense={}, dense_times=self.times[:0])


def read_data(resolved: Resolved) -> Data:
    data = _table(resolved) if "observations.file" in resolved.point else _simulated(resolved)
    for grid in resolved.grids:
        for times in [series.observations.times for series in data.series] or [data.times]:
            _check_t0(grid, times, guess=resolved.keys.takes("observations.file"))
    return data


def introduce_data(reporter: Reporter, model: Model, data: Data) -> None:
    reporter.say(f"Observations: {data.summary}")
    introduce_model(reporter, model, data)


def introduce_model(reporter: Reporter, model: Model, data: Data) -> None:
    for note in model.notes:
        reporter.warn(note)
    for notice in data.notices:
        reporter.warn(notice.text)


def _simulated(resolved: Resolved) -> Data:
    point = resolved.point
    for name in point.keys() - SIMULATED_KEYS.keys():
        if name in TABLE_KEYS or name.startswith("observations.columns."):
            raise InputError(f"{name} describes a table, but observations.file is not set.")
    every = resolved.value("observations.every")
    latest_prior = max((t0 for t0 in resolved.grids[0].get("t0", []) if t0 != "first"), default=0.0)
    start, until = (
        number()(name, point.get(name, default))
        for name, default in (
            ("observations.start", every if latest_prior < every else latest_prior + every),
            ("observations.until", LAST_TIME),
        )
    )
    if until < start:
        raise InputError(f"observations.until ({until:g}) is before observations.start ({start:g}).")
    # In decimals, so that the third step of 0.1 is the 0.3 that a user will select.
    first, step, last = (Decimal(repr(value)) for value in (start, every, until))
    count = int((last - first) / step + Decimal("1e-9")) + 1
    if count > MAX_TIMES:
        raise InputError(
            f"observations.every={every:g} until {until:g} makes more times than the limit of {MAX_TIMES:,}."
        )
    times = Observations([float(first + index * step) for index in range(count)], {}).times
    description = {"observations.start": start, "observations.until": until, "observations.every": every}
    summary = f"simulated at {count:,} times from {times[0]:g} to {times[-1]:g}"
    return Data(times, [], _digest(times), description, summary)


def _table(resolved: Resolved) -> Data:
    from msfilter.tables import read_observations

    given = under("observations.", resolved.point)
    source = given.pop("file")
    options = {
        name: value
        for name, value in given.items()
        if name not in ("every", "noise", "method") and not name.startswith("columns.")
    }
    model = resolved.model
    table = read_observations(source, model.observed, columns=under("columns.", given) or None, **options)
    observations = table.observations
    model.check_observations(observations)
    description = {
        "observations.file": Path(source).name if isinstance(source, str | os.PathLike) else "",
        "observations.transform": str(options.get("transform", "")),
        "observations.start": float(observations.times[0]),
        "observations.until": float(observations.times[-1]),
    }
    ignored = [f"{name} applies to simulated data, and is ignored with a file." for name in resolved.ignored]
    # Every NaN is hashed as one bit pattern, and a column that is absent as one that is all missing.
    absent = np.full(len(observations.times), np.nan)
    columns = np.array([observations.values.get(name, absent) for name in model.observed])
    fingerprint = _digest(observations.times, np.nan_to_num(columns, nan=np.inf))
    notices = [Notice("table", text) for text in (*table.warnings, *ignored)]
    series = [Series(None, observations, fingerprint)]
    return Data(observations.times, series, fingerprint, description, table.summary, table.dates, notices)


def _check_t0(grid: Grid, times: Array, *, guess: bool) -> None:
    for t0 in grid.get("t0", [0.0]):
        if t0 != "first" and t0 > times[0]:
            raise InputError(
                f"The first observation, at {times[0]:g}, is before the prior's time t0={t0:g}. "
                "Set t0=first or an earlier t0, or move observations.start."
            )
    if guess and "t0" not in grid and len(times) > 1:
        gaps = np.diff(times)
        usual = float(np.median(gaps))
        if times[0] > max(SUSPECT_FIRST_GAP * usual, 2 * gaps.max()):
            raise InputError(
                f"The first observation is at {times[0]:g} and the usual gap is {usual:g}, but the prior is "
                "at time 0. Set t0=first to put the prior at the first observation, or t0=0 if you mean it."
            )


def _digest(*arrays: Array) -> str:
    return hashlib.sha256(b"".join((array + 0.0).astype("<f8").tobytes() for array in arrays)).hexdigest()[
        :16
    ]
