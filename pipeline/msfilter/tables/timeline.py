"""The time of each row of a table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from msfilter.tables.cells import TIME_NAMES, Sheet, plain, shown
from msfilter.tables.columns import chosen, kind, listing, time_candidates
from msfilter.tables.dates import Dates, read_clocks, read_dates
from msfilter.tables.numbers import read_numbers
from msfilter.tables.options import SECONDS_IN, Options
from msfilter_core.data import Array
from msfilter_core.errors import InputError

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_DATED = ("dates", "serials")


@dataclass(frozen=True)
class Timeline:
    """Numbers, dates or both, in the table's order. Where there are numbers, they are the time."""

    columns: tuple[int, ...]  # that it was read from, the main one first
    numbers: Array | None = None
    dates: Dates | None = None
    unit: str = ""  # of numbers that were clock times

    @property
    def order(self) -> np.ndarray:
        """What to sort the rows by."""
        return np.asarray(self.dates if self.numbers is None else self.numbers)


def find_timeline(sheet: Sheet, free: Sequence[int], options: Options) -> Timeline | None:
    """The table's own times, from the `free` columns. Under time=row it need not have any."""
    if options.time is None:
        timeline = _search(sheet, free, options) or _first_column(sheet, free, options)
    elif options.time.casefold() == "row":
        try:
            return _search(sheet, free, options)
        except InputError as error:
            if options.start or options.until:
                raise
            sheet.warnings.append(f"Rows are counted in the order given, which could not be checked: {error}")
            return None
    else:
        column = chosen(sheet, "time", options.time)
        timeline = _read(sheet, column, options)
        if timeline.dates is not None:
            timeline = _with_time_of_day(sheet, timeline, free, options)
        elif (dated := _dates(sheet, free, options, optional=True)) is not None:
            timeline = replace(timeline, dates=dated.dates, columns=(column, *dated.columns))
    if options.time_unit and timeline.numbers is not None and not timeline.unit:
        raise InputError(
            "observations.time_unit is for dates and h:mm:ss, "
            f"but {shown(sheet.header[timeline.columns[0]])} "
            "holds plain numbers. Leave it out, or choose another column with observations.time."
        )
    return timeline


def _search(sheet: Sheet, free: Sequence[int], options: Options) -> Timeline | None:
    named = [column for column in time_candidates(sheet, free) if kind(sheet, column) not in _DATED]
    numeric = [column for column in named if kind(sheet, column) == "numbers"]
    dated = _dates(sheet, free, options, optional=bool(numeric))
    if dated is None:
        clocks = [column for column in free if kind(sheet, column) == "clocks"]
        if not named and not clocks:
            return None
        timeline = _read(sheet, (named or clocks)[0], options)
        steps = np.diff(timeline.order)
        if len(named) > 1 and (steps > 0).any() and (steps < 0).any():
            # Weeks beside years, or hours beside days: sorting by one of them would scramble the rows.
            raise sheet.refuse(
                named[0],
                int((steps < 0).argmax()) + 1,
                f"starts again, so the time seems to be spread over {listing(sheet, named)}. Join them in "
                "one column and name it with observations.time, or use observations.time=row.",
            )
        return timeline
    numeric = [column for column in numeric if column not in dated.columns]
    if numeric:
        timeline = _read(sheet, numeric[0], options)
        # A day of the month or a year, beside full dates, starts again or stands still.
        steps, date_steps = np.diff(timeline.order), np.diff(dated.order).astype(float)
        if (np.sign(steps) == np.sign(date_steps))[date_steps != 0].all():
            return replace(timeline, dates=dated.dates, columns=(numeric[0], *dated.columns))
    return dated


def _dates(sheet: Sheet, free: Sequence[int], options: Options, *, optional: bool) -> Timeline | None:
    """Dates from one column, or from year, month and day. `optional` ones are dropped if they are unclear."""
    columns = [column for column in (*time_candidates(sheet, free), *free) if kind(sheet, column) in _DATED]
    try:
        timeline = _read(sheet, columns[0], options) if columns else _from_parts(sheet, free)
        return timeline and _with_time_of_day(sheet, timeline, free, options)
    except InputError as error:
        if not optional:
            raise
        sheet.warnings.append(f"The dates are not kept: {error}")
        return None


def _from_parts(sheet: Sheet, free: Sequence[int]) -> Timeline | None:
    by_name = {plain(sheet.header[column]): column for column in free}
    if not {"year", "month"} <= by_name.keys():
        return None
    parts = [by_name[name] for name in ("year", "month", "day") if name in by_name]
    joined = [
        "-".join(map(str.strip, cells)) for cells in zip(*(sheet.columns[p] for p in parts), strict=True)
    ]
    name = "-".join(sheet.header[part] for part in parts)
    dates = read_dates(replace(sheet, header=[name], columns=[joined]), 0, "ymd")
    return Timeline(tuple(parts), dates=dates)


def _with_time_of_day(sheet: Sheet, timeline: Timeline, free: Sequence[int], options: Options) -> Timeline:
    """Loggers write the time of day beside the date, or as columns for hour, minute and second."""
    dates, last = np.asarray(timeline.dates), timeline.columns[-1]
    if (dates != dates.astype("datetime64[D]")).any():
        return timeline
    for column in (last + 1, last - 1):
        if column in free and kind(sheet, column) == "clocks":
            return Timeline(
                (*timeline.columns, column), dates=dates + _microseconds(read_clocks(sheet, column))
            )
    by_name = {plain(sheet.header[column]): column for column in free}
    for name, seconds, most in (("hour", 3600, 24), ("minute", 60, 60), ("second", 1, 60)):
        if name not in by_name or (part := _numbers(sheet, by_name[name], options)).max() > most:
            break
        dates = dates + _microseconds(seconds * part)
        timeline = Timeline((*timeline.columns, by_name[name]), dates=dates)
    return timeline


def _microseconds(seconds: Array) -> np.ndarray:
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def _first_column(sheet: Sheet, free: Sequence[int], options: Options) -> Timeline:
    """With no name to go by, the first column will do if it only rises or only falls."""
    filled = [column for column in range(len(sheet.header)) if sheet.sample(column)]
    if len(filled) > 1 and filled[0] in free and kind(sheet, filled[0]) == "numbers":
        with suppress(InputError):
            timeline = _read(sheet, filled[0], options)
            steps = np.diff(timeline.order)
            if (steps > 0).all() or (steps < 0).all():
                sheet.warnings.append(
                    f"{sheet.source} has no column named time, so the first, "
                    f"{shown(sheet.header[filled[0]])}, "
                    "is taken for it. observations.time confirms or changes that."
                )
                return timeline
    if plain(sheet.columns[0][0]) in TIME_NAMES:
        raise InputError(f"{sheet.source} has its times along a row. Transpose it, so that each has a row.")
    raise InputError(
        f"{sheet.source}: none of its columns ({listing(sheet)}) is clearly the time. Choose one with "
        "observations.time=COLUMN, or count the rows from 1 with observations.time=row."
    )


def _read(sheet: Sheet, column: int, options: Options) -> Timeline:
    form = kind(sheet, column)
    if form == "dates":
        return Timeline((column,), dates=read_dates(sheet, column, options.date_order))
    if form == "serials":
        sheet.notes.append(
            f"{shown(sheet.header[column])} is read as a spreadsheet's dates, in days from 1900"
        )
        seconds = np.round(SECONDS_IN["days"] * _numbers(sheet, column, options), 3)
        return Timeline((column,), dates=_SPREADSHEET_EPOCH + _microseconds(seconds))
    if form != "clocks":
        return Timeline((column,), numbers=_numbers(sheet, column, options))
    seconds, cells = read_clocks(sheet, column), sheet.columns[column]
    steps = np.diff(seconds)
    if (steps > 0).any() and (steps < -12 * 3600).any() and seconds.max() < 86400:
        row = int(steps.argmin()) + 1
        raise sheet.refuse(
            column, row, "seems to be on the next day. Add a column of dates, or count on past 24:00."
        )
    if all(cell.count(":") == 1 for cell in cells) and not options.time_unit:
        # 1:30 is 90 of its last unit, be it h:mm or m:ss.
        return Timeline((column,), numbers=seconds / 60, unit="minutes (seconds, if it is m:ss)")
    unit = options.time_unit or "seconds"
    return Timeline((column,), numbers=seconds / SECONDS_IN[unit], unit=unit)


def _numbers(sheet: Sheet, column: int, options: Options) -> Array:
    cells = sheet.columns[column]
    # "Day 3" and "3 h" are numbers, as long as every row has the same word.
    if worded := re.fullmatch(r"\s*([A-Za-z]+ ?)?\d[\d.,]*( ?[A-Za-z]+)?\s*", cells[0][:100]):
        before, after = worded.groups("")
        if before or after:
            cells = [cell.strip().removeprefix(before).removesuffix(after) for cell in cells]
            sheet = replace(sheet, columns=[*sheet.columns[:column], cells, *sheet.columns[column + 1 :]])
    numbers = read_numbers(sheet, column, options, times=True)
    if np.isnan(numbers).any():
        advice = "leaves its row without a time. Fill it in, or count the rows with observations.time=row."
        raise sheet.refuse(column, int(np.isnan(numbers).argmax()), advice)
    return numbers
