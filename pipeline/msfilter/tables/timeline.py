"""The time of each row of a table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from msfilter.tables.cells import TIME_NAMES, plain, shown, whole
from msfilter.tables.columns import YEAR_AND_WEEK, chosen, kind, names_weeks, time_candidates
from msfilter.tables.dates import Dates, read_clocks, read_dates
from msfilter.tables.numbers import read_times
from msfilter.tables.options import SECONDS_IN, Options
from msfilter.tables.sheet import Sheet
from msfilter_core.data import Array
from msfilter_core.errors import InputError

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_DATED = ("dates", "serials", "weeks")
# The larger units within which each starts again, and the number that it stays below.
_CYCLES = {
    "second": {"minute": 60},
    "minute": {"hour": 60},
    "hour": {"day": 24},
    "day": {"month": 32, "year": 367},
}
# Dates and clock times that are written as one number, with what their column is called.
_MONTH_AND_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_RUN_TOGETHER = (
    ("date|datum", rf"\d\d{_MONTH_AND_DAY}"),
    ("date|datum|time", rf"(19|20)\d\d{_MONTH_AND_DAY}([01]\d|2[0-4])([0-5]\d){{0,2}}"),
    ("date|datum|month", r"(19|20)\d\d\.(0[1-9]|1[0-2]?)"),
)
_UNIT_WORDS = {
    "milliseconds": "ms|msecs?|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
    "weeks": "wks?|weeks?",
    "months": "months?",
    "years": "yrs?|years?",
}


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
    elif options.counts_rows:
        if sheet.layout_hint and not time_candidates(sheet, free):
            sheet.warn("rows counted", f"{sheet.source}: each row is counted as a time. {sheet.layout_hint}")
        try:
            return _search(sheet, free, options)
        except InputError as error:
            if options.start or options.until:
                raise
            sheet.warn(
                "rows counted", f"Rows are counted in the order given, which could not be checked: {error}"
            )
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
            f"{sheet.family}.time_unit is for dates and h:mm:ss, but "
            f"{shown(sheet.header[timeline.columns[0]])} holds plain numbers. Leave it out, or choose "
            f"another column with {sheet.family}.time."
        )
    return timeline


def tells_time(sheet: Sheet, column: int, timeline: Timeline | None, options: Options) -> bool:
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
        steps = np.diff(read_times(sheet, column, options))
    except InputError:
        return False
    return bool(np.allclose(steps, np.diff(timeline.dates) / np.timedelta64(1, "D")))


def grouping_advice(sheet: Sheet, timeline: Timeline, free: Sequence[int]) -> str:
    """The keys to set if time repeats or turns back because there are several series or quantities."""
    labelling = [
        column
        for column in free[:50]
        if column not in timeline.columns
        and plain(sheet.header[column]) not in TIME_NAMES
        and (
            kind(sheet, column) == "text" or all(re.fullmatch(r"\d+(\.0)?", c) for c in sheet.sample(column))
        )
    ]
    codes = {
        column: pd.factorize(np.array(sheet.columns[column], dtype=object))[0] for column in labelling[:8]
    }
    codes = {column: code for column, code in codes.items() if 0 < code.max() < len(code) - 1}
    for columns in (*combinations(codes, 1), *combinations(codes, 2)):
        parts = [codes[column] for column in columns] + ([] if sheet.groups is None else [sheet.groups])
        groups = pd.DataFrame(dict(enumerate(parts))).groupby(list(range(len(parts)))).ngroup().to_numpy()
        steps = sheet.steps(timeline.order, groups)
        if not (steps <= 0).any() or not (steps >= 0).any():
            if len(columns) == 2:
                return (
                    f"The columns {sheet.listing(columns)} tell such rows apart: give the one that names "
                    f"series as {sheet.family}.series, and the one that says what is measured as "
                    f"{sheet.family}.name."
                )
            return (
                f"The column {sheet.listing(columns)} tells such rows apart: give it as "
                f"{sheet.family}.series if it names series, or as {sheet.family}.name if it says what is "
                "measured."
            )
    return ""


def _search(sheet: Sheet, free: Sequence[int], options: Options) -> Timeline | None:
    named = [column for column in time_candidates(sheet, free) if kind(sheet, column) not in _DATED]
    numeric = [column for column in named if kind(sheet, column) == "numbers"]
    by_weeks = len(numeric) == 2 and any(names_weeks(sheet.header[column]) for column in numeric)
    steps = sheet.steps(_numbers(sheet, numeric[0], options)) if by_weeks else np.zeros(1)
    dated = _dates(sheet, free, options, optional=bool(numeric) and not (steps < 0).any())
    if dated is None:
        clocks = [column for column in free if kind(sheet, column) == "clocks"]
        if not named and not clocks:
            return None
        timeline = _read(sheet, (named or clocks)[0], options)
        steps = sheet.steps(timeline.order)
        spread = (
            f"The time seems to be spread over {sheet.listing(named)}. Join them in one column and name "
            f"it with {sheet.family}.time, or use {sheet.family}.time=row."
        )
        if len(named) > 1 and (steps > 0).any() and (steps < 0).any():
            # Hours beside days: sorting by one of them would scramble the rows.
            advice = grouping_advice(sheet, timeline, free) or spread
            raise sheet.refuse(named[0], int((steps < 0).argmax()), f"starts again. {advice}")
        if (turns := _larger_unit_turns(sheet, timeline, numeric, options)).any():
            if (stands := turns & (steps == 0)).any():
                raise sheet.refuse(named[0], int(stands.argmax()), f"comes again. {spread}")
            if not options.counts_rows:
                alone = f"{sheet.listing(named[:1])} alone is taken for the time, which {sheet.family}.time"
                sheet.warn("time by a guess", f"{sheet.source}: {alone} confirms. {spread}")
        return timeline
    # Weeks of one year are a time of their own, which the year only dates.
    numeric = [at for at in numeric if at not in dated.columns or names_weeks(sheet.header[at])]
    if numeric:
        timeline = _read(sheet, numeric[0], options)
        # A day of the month or a year, beside full dates, starts again or stands still.
        steps, date_steps = sheet.steps(timeline.order), sheet.steps(dated.order)
        if (np.sign(steps) == np.sign(date_steps))[np.abs(date_steps) > 0].all():
            if _is_day_of_month(timeline, dated):
                return replace(dated, columns=(*dated.columns, numeric[0]))
            if numeric[0] in dated.columns[:-1] and len(set(sheet.columns[dated.columns[1]])) > 1:
                sheet.warn(
                    "time by a guess",
                    f"{sheet.source}: {sheet.listing(numeric[:1])} does not start again with the year, so "
                    f"it is taken for a count of weeks. {sheet.family}.time confirms that; else write them "
                    "as 2024-W05.",
                )
                return replace(timeline, columns=dated.columns)
            return replace(timeline, dates=dated.dates, columns=(numeric[0], *dated.columns))
    return dated


def _larger_unit_turns(sheet: Sheet, timeline: Timeline, numeric: list[int], options: Options) -> np.ndarray:
    """The rows at which a day changes beside what could be its hours, or a year beside its days."""
    names = {plain(sheet.header[column]).removesuffix("s"): column for column in numeric}
    own = plain(sheet.header[timeline.columns[0]]).removesuffix("s")
    turns = np.zeros(len(sheet.lines), dtype=bool)
    cycles = {"day": 86400 // SECONDS_IN.get(timeline.unit, 60)} if timeline.unit else _CYCLES.get(own, {})
    for name, length in cycles.items():
        if name in names and timeline.order.max() < length:
            with suppress(InputError):
                larger = sheet.steps(read_times(sheet, names[name], options))
                turns |= np.abs(larger) >= 1  # a fraction is the same time in another unit
    return turns


def _is_day_of_month(timeline: Timeline, dated: Timeline) -> bool:
    """Of dates in several months, whose days may rise by chance."""
    months = dated.order.astype("datetime64[M]")
    days = (dated.order - months) // np.timedelta64(1, "D") + 1
    return bool((months != months[0]).any() and (days == timeline.order).all())


def _dates(sheet: Sheet, free: Sequence[int], options: Options, *, optional: bool) -> Timeline | None:
    """Dates from one column, or from their parts. `optional` ones are dropped if they are unclear."""
    columns = [column for column in (*time_candidates(sheet, free), *free) if kind(sheet, column) in _DATED]
    try:
        timeline = _read(sheet, columns[0], options) if columns else _from_parts(sheet, free)
        return timeline and _with_time_of_day(sheet, timeline, free, options)
    except InputError as error:
        if not optional:
            raise
        sheet.warn("dates not kept", f"The dates are not kept: {error}")
        return None


def _from_parts(sheet: Sheet, free: Sequence[int]) -> Timeline | None:
    by_name = {plain(sheet.header[column]): column for column in free}
    year = next((by_name[name] for name in ("year", "isoyear", "epiyear", "jahr") if name in by_name), None)
    week = next((column for name, column in by_name.items() if names_weeks(name)), None)
    if year is not None and week is not None and not {"month", "day"} <= by_name.keys():
        weeks = [whole(re.sub(r"^\D+", "", cell)) for cell in sheet.columns[week]]
        highest = max((int(cell) for cell in set(weeks) if cell.isdecimal() and len(cell) < 9), default=0)
        # Beside a month they may be weeks of the month, and past 53 they are counted from the start.
        if (6 if "month" in by_name else 0) < highest <= 53:
            years = map(whole, sheet.columns[year])
            return _respelled(sheet, (week, year), [f"{y}-W{w}" for y, w in zip(years, weeks, strict=True)])
    if year is not None and "quarter" in by_name and not {"month", "day"} & by_name.keys():
        quarters = [whole(cell).upper().removeprefix("Q") for cell in sheet.columns[by_name["quarter"]]]
        if len(set(quarters)) > 1 and set(quarters) <= set("1234"):
            cells = [f"{whole(y)}Q{q}" for y, q in zip(sheet.columns[year], quarters, strict=True)]
            return _respelled(sheet, (by_name["quarter"], year), cells)
    if not {"year", "month"} <= by_name.keys():
        return None
    parts = [by_name[name] for name in ("year", "month", "day") if name in by_name]
    joined = ["-".join(map(whole, cells)) for cells in zip(*(sheet.columns[p] for p in parts), strict=True)]
    name = "-".join(sheet.header[part] for part in parts)
    dates = read_dates(replace(sheet, header=[name], columns=[joined]), 0, "ymd")
    return Timeline(tuple(parts), dates=dates)


def _respelled(sheet: Sheet, columns: tuple[int, ...], cells: list[str]) -> Timeline:
    return Timeline(columns, dates=read_dates(sheet.with_cells(columns[0], cells), columns[0], "ymd"))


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
    # In a table of many series, the first column often names them.
    first = filled[0] if filled and sheet.groups is None else next((at for at in filled if at in free), -1)
    if len(filled) > 1 and first in free and kind(sheet, first) == "numbers":
        with suppress(InputError):
            timeline = _read(sheet, first, options)
            steps = sheet.steps(timeline.order)
            if not (steps <= 0).any() or not (steps >= 0).any():
                sheet.warn(
                    "time by a guess",
                    f"{sheet.source} has no {sheet.column_word} named time, so the first, "
                    f"{shown(sheet.header[first])}, is taken for it. {sheet.family}.time confirms or changes "
                    f"that. {sheet.layout_hint}".strip(),
                )
                return timeline
    key = f"{sheet.family}.time"
    raise InputError(
        f"{sheet.source}: none of its {sheet.column_word}s ({sheet.listing()}) is clearly the time. "
        + (sheet.layout_hint or f"If the times run along a row, set {sheet.family}.layout=columns.")
        * (sheet.column_word == "column")
        + f" If not, choose one with {key}=COLUMN or, if each row is a time, count them with {key}=row."
    )


def _read(sheet: Sheet, column: int, options: Options) -> Timeline:
    form = kind(sheet, column)
    if form == "dates":
        return Timeline((column,), dates=read_dates(sheet, column, options.date_order))
    if form == "weeks":
        cells = [re.sub(f"^{YEAR_AND_WEEK}$", r"\1-W\2\3", whole(cell)) for cell in sheet.columns[column]]
        return _respelled(sheet, (column,), cells)
    if form == "serials":
        sheet.notes.append(
            f"{shown(sheet.header[column])} is read as a spreadsheet's dates, in days from 1900"
        )
        seconds = np.round(SECONDS_IN["days"] * _numbers(sheet, column, options), 3)
        return Timeline((column,), dates=_SPREADSHEET_EPOCH + _microseconds(seconds))
    if form != "clocks":
        _warn_if_run_together(sheet, column, options)
        return Timeline((column,), numbers=_numbers(sheet, column, options))
    seconds = read_clocks(sheet, column)
    steps = sheet.steps(seconds)
    if (steps > 0).any() and (steps < -12 * 3600).any() and seconds.max() < 86400:
        problem = "seems to be on the next day. Add a column of dates, or count on past 24:00."
        advice = grouping_advice(sheet, Timeline((column,), seconds), range(len(sheet.header)))
        raise sheet.refuse(column, int(np.nanargmin(steps)), f"{problem} {advice}".strip())
    if all(cell.count(":") == 1 for cell in sheet.columns[column]) and not options.time_unit:
        # 1:30 is 90 of its last unit, be it h:mm or m:ss.
        return Timeline((column,), numbers=seconds / 60, unit="minutes (seconds, if it is m:ss)")
    unit = options.time_unit or "seconds"
    return Timeline((column,), numbers=seconds / SECONDS_IN[unit], unit=unit)


def _warn_if_run_together(sheet: Sheet, column: int, options: Options) -> None:
    if options.time is not None:
        return
    name, cells = plain(sheet.header[column]), [whole(cell) for cell in sheet.sample(column)]
    forms = [form for names, form in _RUN_TOGETHER if re.search(names, name)]
    if any(re.fullmatch(r"0\d[1-5]\d", cell) for cell in cells):  # 0930
        forms.append(r"([01]\d|2[0-4])[0-5]\d")
    if cells and any(all(re.fullmatch(form, cell) for cell in cells) for form in forms):
        doubt = (
            f"is read as a plain number, which {sheet.family}.time confirms. If it is a date or a time "
            "of day, write it as 2024-01-31 or 09:30."
        )
        sheet.warn("time by a guess", str(sheet.refuse(column, 0, doubt)))


def stated_unit(sheet: Sheet, timeline: Timeline | None) -> str:
    """The unit of a table's numbers, where its cells or its header name one: "3 h", "Time (h)", "hours"."""
    if timeline is None or timeline.numbers is None:
        return ""
    if timeline.unit:
        return timeline.unit if timeline.unit in SECONDS_IN else "minutes"
    text = f"{sheet.columns[timeline.columns[0]][0]} {sheet.header[timeline.columns[0]]}".casefold()
    words = re.findall("[a-z]+", text[:200])
    return next(
        (unit for word in words for unit, form in _UNIT_WORDS.items() if re.fullmatch(form, word)), ""
    )


def _numbers(sheet: Sheet, column: int, options: Options) -> Array:
    cells = sheet.columns[column]
    # "Day 3" and "3 h" are numbers, as long as every row has the same word.
    if worded := re.fullmatch(r"\s*([A-Za-z]+[ _]?)?-?\d[\d.,]*( ?[A-Za-z]+)?\s*", cells[0][:100]):
        before, after = worded.groups("")
        if before or after:
            cells = [cell.strip().removeprefix(before).removesuffix(after) for cell in cells]
            sheet = sheet.with_cells(column, cells)
    numbers = read_times(sheet, column, options)
    if np.isnan(numbers).any():
        advice = f"leaves its row without a time. Fill it in, or count the rows with {sheet.family}.time=row."
        raise sheet.refuse(column, int(np.isnan(numbers).argmax()), advice)
    return numbers
