"""The data of a command: its table of one or many series, or else the times at which to simulate."""

import copy
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.config.keys import SIMULATED_KEYS, TABLE_KEYS, Grid, under
from msfilter.config.resolution import Resolved, configure
from msfilter.execution.jobs import Spread
from msfilter.terminal.reporter import Reporter
from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError, Notice
from msfilter_core.models.base import Model
from msfilter_core.models.inputs import InputTable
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
    """Of its name, its observations and its inputs."""
    inputs: InputTable | None = None

    def attach(self, model: Model) -> Model:
        """The model with this series' inputs."""
        return _with_inputs(model, self.inputs)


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
    inputs: InputTable | None = None
    """Those for simulated observations."""

    def attach(self, model: Model) -> Model:
        """The model with the inputs for simulated observations."""
        return _with_inputs(model, self.inputs)

    def dates_with(self, later: Array) -> np.ndarray:
        """The data's dates, and those of later times: by months if the rows are, else at their pace."""
        assert self.dates is not None
        dates, gaps, months = self.dates, np.diff(self.times), self.dates.astype("M8[M]")
        if len(dates) < 2 or not len(
            later
        ):  # One row shows no pace, and times are days unless told otherwise.
            pace = np.timedelta64(1, "D") / np.timedelta64(1, "us")
        elif (
            (dates - months == dates[0] - months[0]).all()
            and len(step := np.unique(np.diff(months))) == 1
            and np.ptp(gaps) < 1e-3 * gaps[0]
        ):
            return np.append(dates, months[-1] + step * np.arange(1, len(later) + 1) + (dates[0] - months[0]))
        else:
            pace = (dates[-1] - dates[0]) / np.timedelta64(1, "us") / gaps.sum()
        return np.append(dates, dates[-1] + np.round(pace * (later - self.times[-1]), -3).astype("m8[us]"))

    @property
    def is_panel(self) -> bool:
        return bool(self.series) and self.series[0].name is not None

    @property
    def input_tables(self) -> dict[str | None, InputTable]:
        """By series; or one under None, if all share it."""
        tables = {series.name: series.inputs for series in self.series} or {None: self.inputs}
        present = {name: table for name, table in tables.items() if table}
        shared = len({table.digest for table in present.values()}) == 1
        return {None: next(iter(present.values()))} if shared else present

    @property
    def inputs_fingerprint(self) -> str:
        return _digest(labels=[[name, table.digest] for name, table in self.input_tables.items()])


def _with_inputs(model: Model, table: InputTable | None) -> Model:
    if table is not model.input_table:
        model = copy.copy(model)
        model.input_table = table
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
    """The data, checked against the model and against every `t0` that is asked for."""
    model = resolved.model
    if given := [name for name in resolved.point if name.startswith("inputs.") and not model.inputs]:
        raise InputError(f"{given[0]} is set, but model {model.name} has no `inputs`. Declare them there.")
    data = _table(resolved) if "observations.file" in resolved.point else _simulated(resolved)
    notices: dict[str, Notice] = {}
    for series in list[Any](data.series) or [None]:
        rows = series.observations if series else data.times
        times, attached = getattr(rows, "times", data.times), (series or data).attach(model)
        with _naming(series.name if series else None):
            for grid in resolved.grids:
                _check_t0(grid, times, guess=resolved.keys.takes("observations.file"))
            for t0 in dict.fromkeys(t0 for grid in resolved.grids for t0 in grid.get("t0", [0.0])):
                found = attached.check_times(rows, configure(model, {"t0": t0}, float(times[0])).t0)
                notices |= {notice.code: notice for notice in found}
    return replace(data, notices=[*data.notices, *notices.values()])


def introduce_data(reporter: Reporter, model: Model, data: Data) -> None:
    reporter.say(f"Observations: {data.summary}")
    introduce_model(reporter, model, data)


def introduce_model(reporter: Reporter, model: Model, data: Data) -> None:
    for notice in (*model.notices, *data.notices):
        reporter.about_input(notice)


@contextmanager
def _naming(series: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if series is None:
            raise
        raise InputError(f"In the series {series[:60]!r}: {error}") from None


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
    model, inputs, warnings = resolved.model, resolved.model.input_table, []
    if _reads_inputs(resolved):
        from msfilter.tables.inputs import read_inputs

        read = read_inputs(list(model.inputs), **_reader_keys("inputs.", resolved))
        inputs, warnings = model.with_inputs(*read.series[""]).input_table, read.warnings
        summary = f"{summary}\n{read.summary}"
    fingerprint = _digest(times, labels=[inputs.digest] if inputs else [])
    return Data(times, [], fingerprint, description, summary, None, _as_notices(warnings), inputs)


def _table(resolved: Resolved) -> Data:
    from msfilter.tables.panel import read_panel

    model, keys = resolved.model, _reader_keys("observations.", resolved)
    source = keys.pop("file")
    panel = read_panel(
        source,
        model.observed,
        inputs=list(model.inputs) if _reads_inputs(resolved) else [],
        input_keys=_reader_keys("inputs.", resolved),
        **{name: value for name, value in keys.items() if name not in ("every", "noise", "method")},
    )
    distinct = {id(columns): columns for columns in panel.inputs.values()}
    tables = {key: model.with_inputs(*columns).input_table for key, columns in distinct.items()}
    series = []
    for label, observations in panel.series.items():
        name = label if "series" in keys else None
        inputs = tables[id(panel.inputs[label])] if panel.inputs else model.input_table
        with _naming(name):
            model.check_observations(observations)
        series.append(Series(name, observations, _fingerprint(model, name, observations, inputs), inputs))
    description = {
        "observations.file": Path(source).name if isinstance(source, str | os.PathLike) else "",
        "observations.transform": str(keys.get("transform", "")),
        "observations.start": float(panel.times[0]),
        "observations.until": float(panel.times[-1]),
    }
    ignored = [f"{name} applies to simulated data, and is ignored with a file." for name in resolved.ignored]
    fingerprints = sorted(each.fingerprint for each in series)
    fingerprint = _digest(labels=fingerprints) if "series" in keys else fingerprints[0]
    notices = _as_notices([*panel.warnings, *ignored])
    return Data(panel.times, series, fingerprint, description, panel.summary, panel.dates, notices)


def _reads_inputs(resolved: Resolved) -> bool:
    """A model that comes with a table of its own keeps it, unless a key names another."""
    asked = any(name.startswith("inputs.") for name in resolved.point)
    return bool(resolved.model.inputs) and (asked or resolved.model.input_table is None)


def _reader_keys(family: str, resolved: Resolved) -> dict[str, Any]:
    given = under(family, resolved.point)
    keys = {name: value for name, value in given.items() if not name.startswith("columns.")}
    return keys | ({"columns": columns} if (columns := under("columns.", given)) else {})


def _as_notices(warnings: list[str]) -> list[Notice]:
    return [Notice("", text) for text in warnings]


def _fingerprint(model: Model, name: str | None, rows: Observations, inputs: InputTable | None) -> str:
    # Every NaN is hashed as one bit pattern, and a column that is absent as one that is all missing.
    absent = np.full(len(rows.times), np.nan)
    columns = np.array([rows.values.get(observed, absent) for observed in model.observed])
    # What the first release lacked is left out where it is absent, so that its stores keep their ids.
    labels = [name, inputs and inputs.digest, sorted(rows.censored)]
    censored = (rows.censored[observed] for observed in sorted(rows.censored))
    labels = labels if name is not None or inputs or rows.censored else []
    return _digest(rows.times, np.nan_to_num(columns, nan=np.inf), *censored, labels=labels)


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


def _digest(*arrays: np.ndarray, labels: Sequence[Any] = ()) -> str:
    content = b"".join((array + 0.0).astype("<f8").tobytes() for array in arrays)
    return hashlib.sha256(content + (json.dumps(labels).encode() if labels else b"")).hexdigest()[:16]
