"""Observations from a table, and back."""

import csv
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.tables.dates import Dates
from msfilter.tables.panel import read_panel
from msfilter_core.data import Observations
from msfilter_core.errors import InputError


@dataclass(frozen=True)
class Table:
    """What was read, and an account of it for the user."""

    observations: Observations
    dates: Dates | None
    summary: str
    warnings: list[str]


def read_observations(
    source: Any,
    names: Sequence[str],
    *,
    time: str | int | None = None,
    columns: Mapping[str, str | int] | None = None,
    transform: str | None = None,
    start: Any = None,
    until: Any = None,
    **options: Any,
) -> Table:
    """Read the observed `names` of one series from a file, a DataFrame or a Dataset.

    The keywords are the `observations.*` keys. A name that the table lacks is missing at every time,
    provided that it has another.
    """
    keys = {"time": time, "columns": columns, "transform": transform, "start": start, "until": until}
    panel = read_panel(source, names, **keys, **options)
    if len(panel.series) > 1:
        raise InputError(
            f"The table has {len(panel.series):,} series, and a Table holds one. Give the file and "
            "observations.series to msfilter.sweep or msfilter.fit, or select the rows of one series."
        )
    return Table(next(iter(panel.series.values())), panel.dates, panel.summary, panel.warnings)


def write_observations(path: str | os.PathLike[str], observations: Observations) -> None:
    """Write a CSV file that `read_observations` reads back exactly."""
    file = Path(path).expanduser()
    time_name = next((name for name in ("time", "t") if name not in observations.values), "time (model)")
    # A spreadsheet would run a name that starts like a formula.
    names = [f"'{name}" if name.startswith(("=", "+", "-", "@")) else name for name in observations.values]
    columns = [_cells(observations.times, None)]
    columns += [
        _cells(values, observations.censored.get(name)) for name, values in observations.values.items()
    ]
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow([time_name, *names])
            writer.writerows(zip(*columns, strict=True))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _cells(values: np.ndarray, censored: np.ndarray | None) -> list[str]:
    sides = [0] * len(values) if censored is None else censored.tolist()
    return [
        "" if math.isnan(value) else ("", ">", "<")[side] + repr(value).removesuffix(".0")
        for value, side in zip(values.tolist(), sides, strict=True)
    ]
