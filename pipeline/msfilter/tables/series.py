"""From a table's rows to a time series: order, repeats, the transform, the window, and the times."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from msfilter.tables.cells import Sheet, shown
from msfilter.tables.dates import Dates, parse_date
from msfilter.tables.options import SECONDS_IN, Options
from msfilter.tables.timeline import Timeline
from msfilter_core.data import Array
from msfilter_core.errors import InputError

Rows = NDArray[np.intp]


@dataclass
class Series:
    """The rows of a sheet that are still in use, in order, and their values by column."""

    sheet: Sheet
    timeline: Timeline | None
    options: Options
    rows: Rows
    values: dict[int, Array]

    @property
    def counts_rows(self) -> bool:
        return (self.options.time or "").casefold() == "row"

    @property
    def dates(self) -> Dates | None:
        return (
            None if self.timeline is None or self.timeline.dates is None else self.timeline.dates[self.rows]
        )

    def keep(self, selection: np.ndarray) -> None:
        self.rows = self.rows[selection]
        self.values = {column: values[selection] for column, values in self.values.items()}

    def put_in_order(self) -> None:
        if self.timeline is None:
            if line := self.sheet.first_empty_line:
                self.sheet.warnings.append(
                    f"{self.sheet.source}, {self.sheet.row_word} {line} is empty, and is not counted. "
                    "If it is a time with no value, write NA there."
                )
            return
        sheet, order = self.sheet, self.timeline.order
        falls, rises = order[1:] < order[:-1], order[1:] > order[:-1]
        if falls.any() and not rises.any():
            self.keep(self.rows[::-1])
            sheet.notes.append("the newest row came first, so the order was reversed")
        elif falls.any():
            outcome = "Rows are counted as they stand." if self.counts_rows else "The rows were sorted."
            out_of_step = falls if falls.sum() <= rises.sum() else rises
            problem = sheet.refuse(
                self.timeline.columns[0], int(out_of_step.argmax()) + 1, "is out of order."
            )
            sheet.warnings.append(f"{problem} {outcome}")
            if not self.counts_rows:
                self.keep(np.argsort(order, kind="stable"))
        if self.options.repeats or not self.counts_rows:
            self._merge_repeats(self.timeline)

    def _merge_repeats(self, timeline: Timeline) -> None:
        order = timeline.order[self.rows]
        new = np.concatenate([[True], order[1:] != order[:-1]])
        if new.all():
            return
        if not (how := self.options.repeats):
            earlier, later = sorted(self.rows[int(new.argmin()) - 1 :][:2])
            raise self.sheet.refuse(
                timeline.columns[0],
                later,
                f"repeats the time of {self.sheet.place(earlier)}. Set observations.repeats to mean, "
                "first or "
                "last, or choose another column with observations.time.",
            )
        import pandas as pd

        merged = pd.DataFrame(self.values).groupby(np.cumsum(new)).agg(how)  # each skips missing values
        self.sheet.notes.append(f"{len(new) - new.sum():,} repeated times merged, keeping the {how}")
        self.rows, self.values = self.rows[new], {column: merged[column].to_numpy() for column in self.values}

    def take_log_returns(self) -> None:
        """Rows left with no return at all, the first among them, are dropped."""
        for column, values in self.values.items():
            if (values <= 0).any():
                raise self.sheet.refuse(
                    column,
                    self.rows[(values <= 0).argmax()],
                    "has no logarithm, which observations.transform=log_returns needs. If it marks a missing "
                    "value, give it as observations.missing.",
                )
            present = np.flatnonzero(~np.isnan(values))
            self.values[column] = np.full(len(values), math.nan)
            self.values[column][present[1:]] = 100 * np.diff(np.log(values[present]))
        self.keep(np.flatnonzero(~np.isnan(list(self.values.values())).all(axis=0)))
        if not len(self.rows):
            raise InputError(f"{self.sheet.source}: log returns need two values or more.")
        self.sheet.notes.append("values are 100 x log returns; rows without a return are dropped")

    def cut_to_window(self) -> Array:
        """Keep the rows from `start` to `until`, and return their times."""
        scale, dates = self._scale(), self.dates
        inside = np.ones(len(scale), dtype=bool)
        start, until = self._bound("start", scale), self._bound("until", scale)
        for bound, within in ((start, np.greater_equal), (until, np.less_equal)):
            if bound is not None:
                inside &= within(scale if isinstance(bound, float) else np.asarray(dates), bound)
        if not inside.any():
            window = " ".join(
                f"observations.{k}={v}" for k in ("start", "until") if (v := getattr(self.options, k))
            )
            span = "" if dates is None else f" ({date_range(dates)})"
            raise InputError(
                f"{window} keeps no row of {self.sheet.source}, whose times run from {scale.min():.10g} to "
                f"{scale.max():.10g}{span}."
            )
        if not inside.all():
            self.sheet.notes.append(f"{len(inside) - inside.sum():,} rows are outside the window")
        self.keep(inside)
        if self.counts_rows:
            return np.arange(1.0, len(self.rows) + 1)
        # Dates count from the first row kept, unless `start` was itself such a count.
        return scale[inside] if isinstance(start, float) else self._scale()

    def _scale(self) -> Array:
        """What a number in the window refers to."""
        if self.timeline is not None and self.timeline.numbers is not None:
            return self.timeline.numbers[self.rows]
        if (dates := self.dates) is None or self.counts_rows:
            return np.arange(1.0, len(self.rows) + 1)
        return (dates - dates[0]) / np.timedelta64(SECONDS_IN[self.options.time_unit or "days"], "s")

    def _bound(self, key: str, scale: Array) -> float | np.datetime64 | None:
        """One end of the window: a number on `scale`, or an instant."""
        if (text := getattr(self.options, key)) is None:
            return None
        dates, number = self.dates, _as_number(text)
        if number is not None:
            if dates is None or not _names_a_date(text, dates):
                return number
            # 1997 is a year and 19970131 a date, unless the table's times reach such numbers too.
            if scale.min() <= number <= scale.max():
                if self.timeline is not None and self.timeline.numbers is not None:
                    return number
                raise InputError(
                    f"observations.{key}={text} could be a year or a count from the first row. "
                    "Write the date "
                    f"in full, as in {text}-{'01-01' if key == 'start' else '12-31'}, "
                    f"or the count as {text}.0."
                )
        first, last = _period(key, text, self.options.date_order)
        if dates is None:
            raise InputError(
                f"observations.{key}={text} is a date, but {self.sheet.source} has none. Give a number."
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
    unit = "us" if ":" in bound else {1: "Y", 2: "M"}.get(fields, "D")
    first = np.datetime64(readings.pop()).astype(f"datetime64[{unit}]")
    return first, first + (3 if "q" in bound.lower() else 1) - np.timedelta64(1, "us")


def date_range(dates: Dates) -> str:
    first, last = np.datetime_as_string(np.array([dates.min(), dates.max()]), unit="auto")
    return f"{first} to {last}"
