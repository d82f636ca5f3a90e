"""Columns of dates and of clock times."""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from msfilter.tables.cells import MONTHS, whole
from msfilter.tables.sheet import Sheet
from msfilter_core.data import Array

Dates = NDArray[np.datetime64]

_MONTH_NUMBERS = {"sept": 9} | {
    name: number for number, month in enumerate(MONTHS.split(), 1) for name in (month, month[:3])
}
_CLOCK = re.compile(
    r"(-?)(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d(?:[.,]\d+)?)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap]m)?"
)
_DATE_AND_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>.+?)"
    r"(?:[t ,_]+(?P<clock>\d\d?:\d\d[\d:.,]* ?(?:[ap]m)?) ?(?:z|utc|gmt)?(?P<zone>[-+]\d\d:?(?:\d\d)?)?)?"
)
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 年]+(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 月]+(\d{1,4})日?"
)
_MONTH = re.compile(r"(\d{4})[-/ m](\d\d?|[a-z]{3,9})|(\d\d?(?=[-/])|[a-z]{3,9})[-/., ]+(\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)(?:-?([1-7]))?")
_COMPACT = re.compile(r"((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_ZONED = re.compile(r":\d\d[\d.,]* ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d)", re.I)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell.strip().lower()) is not None


def is_date(cell: str) -> bool:
    return any(parse_date(cell, order) for order in _ORDER_NAMES)


def clock_seconds(cell: str) -> float | None:
    """Seconds in h:mm:ss or h:mm, or None for anything else."""
    if not (clock := _CLOCK.fullmatch(cell.strip().lower().replace(".m.", "m"))):
        return None
    sign, days, hours, minutes, seconds, half = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours) + 24 * int(days or 0)
    total = 3600 * hour + 60 * float(minutes.replace(",", ".")) + float((seconds or "0").replace(",", "."))
    return -total if sign else total


def read_clocks(sheet: Sheet, column: int) -> Array:
    seconds = [clock_seconds(cell) for cell in sheet.columns[column]]
    if None in seconds:
        raise sheet.refuse(column, seconds.index(None), "is not a time like the others, h:mm:ss. Correct it.")
    steps, colons = sheet.steps(np.array(seconds)), [cell.count(":") for cell in sheet.columns[column]]
    if {1, 2} <= set(colons) and (steps < 0).any() and (steps > 0).any():
        # A stopwatch goes from 59:30 to 1:00:00.
        row = int((steps < 0).argmax())
        if colons[row] > colons[row - 1]:
            raise sheet.refuse(column, row, "follows times that could be h:mm or m:ss. Write all as h:mm:ss.")
    return np.array(seconds)


def parse_date(cell: str, order: str) -> datetime.datetime | None:
    """A date, in UTC if it has a zone. `order` matters only where the cell itself leaves it open."""
    if len(cell) > 100 or not (parts := _DATE_AND_TIME.fullmatch(" ".join(cell.lower().split()))):
        return None
    fields = _year_month_day(parts["date"], order)
    seconds = clock_seconds(parts["clock"]) if parts["clock"] else 0.0
    if fields is None or seconds is None or seconds > 86400:
        return None
    if zone := parts["zone"]:
        digits = zone[1:].replace(":", "")
        seconds -= int(zone[0] + "1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
    year, month, day = fields
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        date = datetime.datetime(century + int(year), _MONTH_NUMBERS.get(month) or int(month), int(day))
        return date + datetime.timedelta(seconds=seconds) if len(year) in (2, 4) else None
    except (ValueError, OverflowError):
        return None


def _year_month_day(text: str, order: str) -> tuple[str, str, str] | None:
    if date := _DATE.fullmatch(text) or _COMPACT.fullmatch(text):
        first, second, third = date.groups("1")
        if first.isalpha():
            return third, first, second
        if len(first) == 4 or (order == "ymd" and len(third) <= 2):
            return first, second, third
        return (third, first, second) if order == "mdy" and second.isdigit() else (third, second, first)
    if month := _MONTH.fullmatch(text):
        return month[1] or month[4], month[2] or month[3], "1"
    if week := _WEEK.fullmatch(text):
        try:
            day = datetime.date.fromisocalendar(*map(int, week.groups("1")))
        except ValueError:
            return None
        return f"{day.year:04}", str(day.month), str(day.day)
    if quarter := _QUARTER.fullmatch(text):
        return quarter[1], str(3 * int(quarter[2]) - 2), "1"
    return None


def read_dates(sheet: Sheet, column: int, order: str | None) -> Dates:
    cells = sheet.columns[column]
    if (dates := _iso_dates(cells)) is not None:
        return dates
    cells = [whole(cell) for cell in cells]
    _check_alike(sheet, column, cells)
    # Only with dashes do people write a two-digit year first.
    year_first = ["ymd"] if re.match(r"\s*\d\d-\d\d-\d\d(?!\d)", cells[0]) else []
    orders = [order] if order else ["dmy", "mdy", *year_first]
    readings = {order: _until_fault(cells, order) for order in orders}
    order, best = max(readings.items(), key=lambda item: len(item[1]))
    key = f"{sheet.family}.date_order"
    if len(best) < len(cells):
        if _WEEK.fullmatch(cells[len(best)].strip().lower()):
            cure = "If the weeks are counted another way, as the CDC's are, give each one's date."
            raise sheet.refuse(column, len(best), f"is not a week of the ISO calendar. {cure}")
        raise sheet.refuse(
            column,
            len(best),
            f"is not a date like those before it. Correct it, or see {key} and {sheet.family}.time.",
        )
    for other, reading in readings.items():
        if len(reading) == len(best) and reading != best:
            row = next(row for row, (one, two) in enumerate(zip(best, reading, strict=True)) if one != two)
            raise sheet.refuse(
                column,
                row,
                f"could be {best[row]:%Y-%m-%d} ({_ORDER_NAMES[order]}) or {reading[row]:%Y-%m-%d} "
                f"({_ORDER_NAMES[other]}). Set {key}={order} or {key}={other}.",
            )
    dates = np.array(best, dtype="datetime64[us]")
    jumps = np.abs(np.diff(dates)) > np.timedelta64(60 * 365, "D")
    if jumps.any() and not re.search(r"\d{4}", cells[row := int(jumps.argmax()) + 1]):
        raise sheet.refuse(column, row, "could be in either century. Write the years with four digits.")
    if len(orders) == 2 and re.match(r"\d\d\W(\d\d|[A-Za-z]{3})\W\d\d(?!\d)", cells[0]):
        _warn_if_year_first(sheet, column, dates, order)
    return dates


def _check_alike(sheet: Sheet, column: int, cells: list[str]) -> None:
    distinct = list(dict.fromkeys(cells))
    zoned = [_ZONED.search(cell[:100]) is not None for cell in distinct]
    if any(zoned) and not all(zoned) and is_date(odd := distinct[zoned.index(not zoned[0])]):
        problem = "cannot be compared with the first date, as only one has a time zone. Write them all alike."
        raise sheet.refuse(column, cells.index(odd), problem)
    spans = (re.fullmatch(r"(\d{4})[-/](\d\d)", cell) for cell in distinct)
    if len(distinct) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
        raise sheet.refuse(
            column, 0, "could be a month or a span of two years. Write the year or a full date."
        )


def _warn_if_year_first(sheet: Sheet, column: int, dates: Dates, order: str) -> None:
    """Read with the year last, the days 24/01/13 and 24/01/14 are a year apart."""
    other = np.array(_until_fault(sheet.columns[column], "ymd"), dtype="datetime64[us]")
    if len(other) < len(dates) or np.ptp(other) >= np.ptp(dates):
        return
    if not ((steps := sheet.steps(other)) < 0).any() or not (steps > 0).any():
        key = f"{sheet.family}.date_order"
        doubt = (
            f"is read as {str(dates[0])[:10]}. If the year comes first, set {key}=ymd; else {key}={order}."
        )
        sheet.warn("time by a guess", str(sheet.refuse(column, 0, doubt)))


def _iso_dates(cells: Sequence[str]) -> Dates | None:
    """The usual case, which NumPy reads by itself."""
    if all(map(re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]{5,15})?").fullmatch, cells)):
        try:
            return np.array(cells, dtype="datetime64[us]")
        except ValueError:
            pass  # the general reader finds the line
    return None


def _until_fault(cells: Sequence[str], order: str) -> list[datetime.datetime]:
    dates, parse = [], functools.cache(parse_date)  # many series repeat their dates
    for cell in cells:
        if (date := parse(cell, order)) is None:
            break
        dates.append(date)
    return dates


def date_range(dates: Dates) -> str:
    first, last = np.datetime_as_string(np.array([dates.min(), dates.max()]), unit="auto")
    return f"{first} to {last}"
