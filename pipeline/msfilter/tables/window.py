"""The rows from `start` to `until`, and their times in the model."""

import math
import re
from dataclasses import dataclass

import numpy as np

from msfilter.tables.arrangement import Readings
from msfilter.tables.cells import shown
from msfilter.tables.dates import Dates, date_range, parse_date
from msfilter.tables.numbers import equals
from msfilter.tables.options import SECONDS_IN
from msfilter.tables.series import Rows, as_rows
from msfilter_core.data import Array
from msfilter_core.errors import InputError


@dataclass(frozen=True)
class Timed:
    """The rows that are kept, with their times."""

    readings: Readings
    rows: Rows
    times: Array
    origin: np.datetime64 | None
    """The date of time 0, if the times were made from dates. All series share it."""

    @property
    def unit(self) -> np.timedelta64:
        return _unit(self.readings)


def _unit(readings: Readings) -> np.timedelta64:
    return np.timedelta64(SECONDS_IN[readings.options.time_unit or "days"], "s")


def cut_to_window(readings: Readings) -> Timed:
    sheet, options, rows = readings.sheet, readings.options, as_rows(readings)
    scale, origin = _scale(readings, rows)
    inside = np.ones(len(scale), dtype=bool)
    start, until = (_bound(readings, key, scale, rows.dates) for key in ("start", "until"))
    for bound, within in ((start, np.greater_equal), (until, np.less_equal)):
        if isinstance(bound, float):
            inside &= within(scale, bound) | equals(scale, bound)
        elif bound is not None:
            inside &= within(np.asarray(rows.dates), bound)
    if not inside.any():
        window = " ".join(f"observations.{k}={v}" for k in ("start", "until") if (v := getattr(options, k)))
        span = "" if rows.dates is None else f" ({date_range(rows.dates)})"
        raise InputError(
            f"{window} keeps no row of {sheet.source}, whose times run from {scale.min():.10g} to "
            f"{scale.max():.10g}{span}."
        )
    if not inside.all():
        sheet.notes.append(f"{len(inside) - inside.sum():,} rows are outside the window")
    rows = rows[inside]
    if options.counts_rows:
        return Timed(readings, rows, rows.counts(), None)
    # Dates count from the first row kept, unless `start` was itself such a count.
    return Timed(
        readings, rows, *((scale[inside], origin) if isinstance(start, float) else _scale(readings, rows))
    )


def _scale(readings: Readings, rows: Rows) -> tuple[Array, np.datetime64 | None]:
    """What a number in the window refers to, and the date that it counts from."""
    if readings.timeline is not None and readings.timeline.numbers is not None:
        return readings.timeline.numbers[rows.row], None
    if rows.dates is None or readings.options.counts_rows:
        return rows.counts(), None
    return (rows.dates - rows.dates.min()) / _unit(readings), rows.dates.min()


def _bound(readings: Readings, key: str, scale: Array, dates: Dates | None) -> float | np.datetime64 | None:
    """One end of the window: a number on `scale`, or an instant."""
    if (text := getattr(readings.options, key)) is None:
        return None
    if (number := _as_number(text)) is not None:
        if dates is None or not _names_a_date(text, dates):
            return number
        # 1997 is a year and 19970131 a date, unless the table's times reach such numbers too.
        if scale.min() <= number <= scale.max():
            if readings.timeline is not None and readings.timeline.numbers is not None:
                return number
            raise InputError(
                f"observations.{key}={text} could be a year or a count from the first row. Write the date in "
                f"full, as in {text}-{'01-01' if key == 'start' else '12-31'}, or the count as {text}.0."
            )
    first, last = _period(key, text, readings.options.date_order)
    if dates is None:
        raise InputError(
            f"observations.{key}={text} is a date, but {readings.sheet.source} has none. Give a number."
        )
    return first if key == "start" else last


def _as_number(text: str) -> float | None:
    try:
        return None if math.isnan(float(text)) else float(text)
    except ValueError:
        return None


def _names_a_date(bound: str, dates: Dates) -> bool:
    first, last = (int(str(date)[:4]) for date in (dates.min(), dates.max()))
    return bool(re.fullmatch(r"\d{4}(\d\d){0,2}", bound)) and first - 50 <= int(bound[:4]) <= last + 50


def _period(key: str, bound: str, order: str | None) -> tuple[np.datetime64, np.datetime64]:
    """The first and last instant of what a bound names, so that until=1999-12 takes in all of December."""
    text = f"{bound}-01-01" if re.fullmatch(r"\d{4}", bound) else bound
    readings = {parse_date(text, one) for one in ([order] if order else ["dmy", "mdy"])} - {None}
    if len(readings) != 1:
        raise InputError(
            f"observations.{key} must be a number or a date such as 1997-01-31, not {shown(bound)}."
        )
    fields = len(bound) // 2 - 1 if bound.isdigit() else len(re.findall(r"\d+|[a-zA-Z]{3,}", bound))
    unit, length = "us" if ":" in bound else {1: "Y", 2: "M"}.get(fields, "D"), 1
    if re.fullmatch(r"\d{4}[- ]?w\d\d?", bound.lower()):
        unit, length = "D", 7
    elif "q" in bound.lower():
        length = 3
    first = np.datetime64(readings.pop()).astype(f"datetime64[{unit}]")
    return first, first + length - np.timedelta64(1, "us")
