"""The observation times of a command, and its table when it has one."""

import hashlib
import os
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.config.keys import TABLE_KEYS, Grid, single, under
from msfilter.config.resolution import Resolved
from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError
from msfilter_core.settings import number

MAX_TIMES = 1_000_000
LAST_TIME = 10.0
SUSPECT_FIRST_GAP = 20
"""A first gap this many times the usual one more likely means a forgotten t0 than a long forecast."""


@dataclass(frozen=True)
class Data:
    times: Array
    table: Observations | None
    """None when the observations are simulated."""
    fingerprint: str
    description: dict[str, Any]
    """The `observations.*` keys that all runs share."""
    summary: str
    dates: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)


def read_data(resolved: Resolved) -> Data:
    grid = resolved.grids[0]
    data = _table(resolved) if "observations.file" in grid else simulated_times(grid)
    for each in resolved.grids:
        _check_t0(each, data.times)
    return data


def simulated_times(grid: Grid) -> Data:
    for name in grid:
        if name in TABLE_KEYS or name.startswith("observations.columns."):
            raise InputError(f"{name} describes a table, but observations.file is not set.")
    every = single(grid, "observations.every")
    latest_prior = max((t0 for t0 in grid.get("t0", []) if t0 != "first"), default=0.0)
    start, until = (
        number()(name, grid.get(name, [default])[0])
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
    return Data(times, None, _digest(times), description, summary)


def _table(resolved: Resolved) -> Data:
    from msfilter.tables import read_observations

    given = under("observations.", {name: values[0] for name, values in resolved.grids[0].items()})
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
    warnings = [*table.warnings, *ignored]
    return Data(
        observations.times, observations, fingerprint, description, table.summary, table.dates, warnings
    )


def _check_t0(grid: Grid, times: Array) -> None:
    for t0 in grid.get("t0", [0.0]):
        if t0 != "first" and t0 > times[0]:
            raise InputError(
                f"The first observation, at {times[0]:g}, is before the prior's time t0={t0:g}. "
                "Set t0=first or an earlier t0, or move observations.start."
            )
    if "t0" not in grid and len(times) > 1:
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
