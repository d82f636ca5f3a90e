"""From a command's keys to its data: a table of one or many series, or the times at which to simulate."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.config.keys import SIMULATED_KEYS, TABLE_KEYS, Grid, under
from msfilter.config.resolution import Resolved, configure
from msfilter.execution.jobs import Spread
from msfilter.studies.series import Data, Series, digest, series_fingerprint
from msfilter.terminal.reporter import Reporter
from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError, Notice
from msfilter_core.models.base import Model
from msfilter_core.settings import number
from msfilter_core.simulation.paths import Simulation, simulate

__all__ = ["Data", "Series", "SimulationJob", "introduce_data", "introduce_model", "read_data"]

MAX_TIMES = 1_000_000
LAST_TIME = 10.0
SUSPECT_FIRST_GAP = 20
"""A first gap this many times the usual one more likely means a forgotten t0 than a long forecast."""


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
    model, inputs, notices = resolved.model, resolved.model.input_table, []
    if _reads_inputs(resolved):
        from msfilter.tables.inputs import read_inputs

        read = read_inputs(list(model.inputs), **_reader_keys("inputs.", resolved))
        inputs, notices = model.with_inputs(*read.series[""]).input_table, read.notices
        summary = f"{summary}\n{read.summary}"
    fingerprint = digest(times, labels=[inputs.digest] if inputs else [])
    return Data(times, [], fingerprint, description, summary, None, notices, inputs)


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
        series.append(
            Series(name, observations, series_fingerprint(model, name, observations, inputs), inputs)
        )
    description = {
        "observations.file": Path(source).name if isinstance(source, str | os.PathLike) else "",
        "observations.transform": str(keys.get("transform", "")),
        "observations.start": float(panel.times[0]),
        "observations.until": float(panel.times[-1]),
    }
    ignored = [
        Notice("key ignored", f"{name} applies to simulated data, and is ignored with a file.")
        for name in resolved.ignored
    ]
    fingerprints = sorted(each.fingerprint for each in series)
    fingerprint = digest(labels=fingerprints) if "series" in keys else fingerprints[0]
    notices = [*panel.notices, *ignored]
    return Data(panel.times, series, fingerprint, description, panel.summary, panel.dates, notices)


def _reads_inputs(resolved: Resolved) -> bool:
    """A model that comes with a table of its own keeps it, unless a key names another."""
    asked = any(name.startswith("inputs.") for name in resolved.point)
    return bool(resolved.model.inputs) and (asked or resolved.model.input_table is None)


def _reader_keys(family: str, resolved: Resolved) -> dict[str, Any]:
    given = under(family, resolved.point)
    keys = {name: value for name, value in given.items() if not name.startswith("columns.")}
    return keys | ({"columns": columns} if (columns := under("columns.", given)) else {})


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
