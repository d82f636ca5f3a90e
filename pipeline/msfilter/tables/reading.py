"""Observations from a table, and back."""

import csv
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.tables.cells import Sheet, shown
from msfilter.tables.columns import claimed_columns, kind, listing, observed_columns
from msfilter.tables.dates import Dates
from msfilter.tables.numbers import read_numbers
from msfilter.tables.options import Options, check_options
from msfilter.tables.series import Series, date_range
from msfilter.tables.sources import load_sheet
from msfilter.tables.timeline import Timeline, find_timeline
from msfilter_core.data import Array, Observations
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
    """Read the observed `names` from a text file, an Excel workbook, a DataFrame or a Dataset.

    The keywords are the `observations.*` keys. A name that the table lacks is missing at every time,
    provided that it has another.
    """
    keys = check_options(time=time, columns=columns, transform=transform, start=start, until=until, **options)
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise InputError(
            "The model observes nothing, so no column can be read. Add an `observe` section to it."
        )
    sheet = load_sheet(source, names, keys)
    claimed = claimed_columns(sheet, names, keys)
    free = [column for column in range(len(sheet.header)) if column not in claimed.values()]
    timeline = find_timeline(sheet, free, keys)
    free = [column for column in free if not _tells_time(sheet, column, timeline, keys)]
    observed = observed_columns(sheet, names, claimed, free)

    values = {column: read_numbers(sheet, column, keys) for column in observed.values()}
    series = Series(sheet, timeline, keys, np.arange(len(sheet.lines)), values)
    series.put_in_order()
    if keys.transform == "log_returns":
        series.take_log_returns()
    times = series.cut_to_window()

    absent = np.full(len(times), math.nan)
    by_name = {name: series.values[observed[name]] if name in observed else absent for name in names}
    if all(np.isnan(column).all() for column in by_name.values()):
        sheet.warnings.append(f"{sheet.source}: every value is missing, so the filter can only predict.")
    unused = [column for column in free if column not in values and sheet.sample(column)]
    summary = _summary(series, times, {name: observed.get(name) for name in names}, unused)
    return Table(Observations(times, by_name), series.dates, summary, sheet.warnings)


def _tells_time(sheet: Sheet, column: int, timeline: Timeline | None, options: Options) -> bool:
    """Whether a column is part of the timeline, or says the same as a Julian day does."""
    if timeline is None or column in timeline.columns:
        return timeline is not None
    if (
        timeline.dates is None
        or "day" not in sheet.header[column].casefold()
        or kind(sheet, column) != "numbers"
    ):
        return False
    try:
        steps = np.diff(read_numbers(sheet, column, options, times=True))
    except InputError:
        return False
    return bool(np.allclose(steps, np.diff(timeline.dates) / np.timedelta64(1, "D")))


def _summary(series: Series, times: Array, observed: dict[str, int | None], unused: list[int]) -> str:
    sheet, timeline = series.sheet, series.timeline
    if series.counts_rows or timeline is None:
        origin = "counting rows"
    elif timeline.numbers is None:
        origin = (
            f"in {series.options.time_unit or 'days'}, from the dates in {listing(sheet, timeline.columns)}"
        )
    else:
        unit = f"in {timeline.unit}, " if timeline.unit else ""
        origin = f"{unit}from column {listing(sheet, timeline.columns[:1])}"
    dates = "" if series.dates is None else f" ({date_range(series.dates)})"
    lines = [
        f"Read {len(times):,} row{'s' * (len(times) > 1)} from {sheet.source}",
        f"time: {times[0]:.10g} to {times[-1]:.10g}, {origin}{dates}",
    ]
    for name, column in observed.items():
        if column is None:
            lines.append(f"{name}: not in the table, so never observed")
            continue
        present = series.values[column][~np.isnan(series.values[column])]
        span = f"{present.min():.6g} to {present.max():.6g}, " if len(present) else ""
        lines.append(
            f"{name}: {span}from column {shown(sheet.header[column])}, {len(times) - len(present):,} missing"
        )
    if unused:
        lines.append(f"not used: {listing(sheet, unused)}")
    return "\n  ".join(lines + sheet.notes)


def write_observations(path: str | os.PathLike[str], observations: Observations) -> None:
    """Write a CSV file that `read_observations` reads back exactly."""
    file = Path(path).expanduser()
    time_name = next((name for name in ("time", "t") if name not in observations.values), "time (model)")
    # A spreadsheet would run a name that starts like a formula.
    names = [f"'{name}" if name.startswith(("=", "+", "-", "@")) else name for name in observations.values]
    rows = np.column_stack([observations.times, *observations.values.values()]).tolist()
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow([time_name, *names])
            writer.writerows(
                ["" if math.isnan(v) else repr(v).removesuffix(".0") for v in row] for row in rows
            )
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
