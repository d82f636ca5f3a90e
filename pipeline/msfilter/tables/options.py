"""The `observations.*` and `inputs.*` keys that say how to read a table."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from msfilter_core.errors import InputError, did_you_mean

SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}

# Besides time, columns, transform, start and until. Each is null by default, and a keyword of
# `read_observations`.
OPTIONS = {
    "series": "many series: the column that names them, or columns if each column is one",
    "name": "a long table's column of names",
    "value": "a long table's column of values",
    "layout": "rows if each row is a time, columns if each column is",
    "sheet": "the sheet of a workbook, by name or by number from 1",
    "decimal": "point or comma, for numbers such as 1,234 that could have either",
    "date_order": "dmy, mdy or ymd, for dates such as 01/02/2024",
    "time_unit": f"the unit for dates (else days) and h:mm:ss (else seconds): {', '.join(SECONDS_IN)}",
    "missing": "a further mark for a missing value, such as -999, or a list of them",
    "repeats": "mean, first or last: what to keep of rows that share a time",
    "encoding": "the file's text encoding, such as cp1251, should column names come out wrong",
}
INPUT_OPTIONS = {
    "file": "the table of the model's inputs; by default that of the observations",
    "time": "the time column, or row to count rows from 1",
    "columns.NAME": "the column for an input",
    **OPTIONS,
}

_CHOICES = {
    "transform": ("log_returns",),
    "layout": ("rows", "columns"),
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": tuple(SECONDS_IN),
    "repeats": ("mean", "first", "last"),
}


@dataclass(frozen=True)
class Options:
    """The keys of one family, as text. None leaves a matter to be worked out from the table."""

    family: str
    columns: Mapping[str, str]
    missing: frozenset[str]
    time: str | None = None
    transform: str | None = None
    start: str | None = None
    until: str | None = None
    series: str | None = None
    name: str | None = None
    value: str | None = None
    layout: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    repeats: str | None = None
    encoding: str | None = None

    @property
    def counts_rows(self) -> bool:
        return (self.time or "").casefold() == "row"

    @property
    def series_by_column(self) -> bool:
        # Where time runs along a row, it is each row that is a series.
        return (self.series or "").casefold() in ("columns", "rows")

    def headings(self, names: list[str]) -> list[str]:
        """What the table is expected to call its columns."""
        return [*names, *self.columns.values(), *filter(None, [self.series, self.name, self.value])]


def check_options(family: str, /, columns: Any = None, missing: Any = None, **others: Any) -> Options:
    known = [field.name for field in fields(Options)][1:]
    if family == "inputs":
        known = [key for key in known if key not in ("transform", "start", "until")]
    given = {key: str(value).strip() for key, value in others.items() if value is not None}
    for key, value in given.items():
        if key not in known:
            raise InputError(f"Unknown key '{family}.{key}'.{did_you_mean(key, known)}")
        if key in _CHOICES and value not in _CHOICES[key]:
            raise InputError(f"{family}.{key} cannot be '{value}'. Choose from: {', '.join(_CHOICES[key])}.")
    if not isinstance(columns, Mapping | None):
        raise InputError(f"{family}.columns maps the model's names to columns: {family}.columns.NAME=COLUMN.")
    marks = [] if missing is None else [missing] if isinstance(missing, str | int | float) else missing
    return Options(
        family,
        columns={name: str(column) for name, column in (columns or {}).items() if column is not None},
        missing=frozenset(str(mark).strip().casefold() for mark in marks),
        **given,
    )
