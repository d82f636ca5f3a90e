"""What a single cell looks like."""

import datetime
import decimal
import re
import unicodedata
from typing import Any

Row = tuple[str, ...]

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>"}
    | {"nd", "n.d.", "n/d", "nan", "-nan", "nat", "null", "(null)", "none", "nil", "missing", "\\n", ":"}
)
TIME_NAMES = (
    *("time", "t", "times", "timepoint", "elapsedtime", "elapsed", "zeit", "temps", "tiempo", "tempo"),
    *("seconds", "second", "sec", "minutes", "minute", "hours", "hour", "days", "day", "weeks", "week"),
    *("months", "month", "years", "year", "step", "timestamp", "datetime", "date", "datum", "fecha", "jahr"),
)
MONTHS = "january february march april may june july august september october november december"
SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|sd|std|stdev|count)\W*", re.I
)

# Loose on purpose: it tells rows of data from titles and headers. Reading the value is a later step.
_VALUE = re.compile(
    # numbers, and limits such as <0.1
    r"(?:[<>≤≥]=? ?)?[-+−–(]?[$€£¥]?[-−]?(?:\d{1,3}(?:[ \xa0\u202f\u2009'’]\d{3})+|\d|[.,]\d)[\d.,．]*"
    r"(?:[eEdD][-+−]?\d+)?[-)]? ?[%€]?"
    # dates in digits
    r"|\d{1,4}[-/.] ?\d{1,2}(?:[-/.] ?\d{1,4})?"
    r"(?:[T ,]+\d+:\d\d[\d:.]* ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+][\d:]+)?)?"
    # clock times, quarters, weeks, and dates with the month's name
    r"|(?:\d+ days?,? )?-?\d+:\d\d[\d:.,]* ?(?:[AP]M)?"
    r"|\d{4}[- ]?(?:Q[1-4]|W\d\d?(?:-?[1-7])?|M\d\d)|\d{4}年.*"
    r"|(?:[a-z]{3,9},? )?(?:\d{1,4}(?:st|nd|rd|th)?[-/. ]*)?"
    rf"(?:{'|'.join(f'{month[:3]}(?:{month[3:]})?' for month in MONTHS.split())}|sept)[-/., ]*\d.*",
    re.IGNORECASE,
)
_TIME_WORDS = "|".join((*TIME_NAMES[2:], "time", "wk", "hr", "hrs", "mins", "min", "ms"))
_WITH_UNIT = re.compile(rf"(?:{_TIME_WORDS})[ _]?\d[\d.,]*|-?\d(?:[\d.,]*\d)? ?(?:{_TIME_WORDS}|s|h|d)", re.I)


def is_time_with_unit(cell: str) -> bool:
    """Such as "300s" or "Day 3"."""
    return len(cell) < 100 and _WITH_UNIT.fullmatch(cell.strip()) is not None


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time of day."""
    return len(cell) < 100 and _VALUE.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def plain(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets: "Time (s)" becomes "time"."""
    return letters(re.sub(r"(?<=\S) ?[(\[].*", "", name))


def names_time(name: str) -> bool:
    return plain(name[:200]) in TIME_NAMES


def whole(cell: str) -> str:
    """2024 for 2024.0, as a table of floats has it."""
    digits, point, zeros = (cell := cell.strip()).partition(".")
    return digits if point and digits.isdigit() and zeros in ("0", "00") else cell


def letters(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def shown(text: str) -> str:
    """A user's text, quoted and cut to a size that suits a message."""
    return repr(text.strip() if len(text) <= 60 else f"{text[:57]}...")


def cell_at(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def as_text(value: Any) -> str:
    """A typed cell as text that reads back to the same value."""
    if value is None:
        return ""
    if isinstance(value, bytes):  # as netCDF holds labels
        return value.decode(errors="replace")
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float | decimal.Decimal):
        text = str(value)
        return f"{text}0" if text[-4:-3] == "." else text  # 1.125 could be taken for thousands
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
    return str(value)
