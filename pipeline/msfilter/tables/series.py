"""From a table's values to time series: order, repeats, the transform, and a row for each time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msfilter.tables.arrangement import Readings
from msfilter.tables.dates import Dates
from msfilter.tables.timeline import grouping_advice
from msfilter_core.data import Array
from msfilter_core.errors import InputError

_TRACK = ["series", "name"]


@dataclass(frozen=True)
class Rows:
    """A row for each time of each series, in that order."""

    series: np.ndarray
    row: np.ndarray
    """Of the sheet."""
    slot: np.ndarray
    """What the rows were sorted by: the table's own times or, where rows are counted, their count from 1."""
    values: Array
    """Rows by names, as is `censored`."""
    censored: np.ndarray
    dates: Dates | None

    def __getitem__(self, kept: np.ndarray | slice) -> "Rows":
        return Rows(*(None if part is None else part[kept] for part in vars(self).values()))  # type: ignore[arg-type]

    def spans(self) -> dict[int, slice]:
        """Where each series is."""
        codes, starts = np.unique(self.series, return_index=True)
        return dict(zip(codes.tolist(), map(slice, starts, [*starts[1:], None]), strict=True))

    def counts(self) -> Array:
        return np.arange(1.0, len(self.series) + 1) - np.searchsorted(self.series, self.series)


def as_rows(readings: Readings) -> Rows:
    values = _merge_repeats(readings, _in_order(readings))
    if readings.options.transform == "log_returns":
        values = _log_returns(readings, values)
    at = values.groupby(["series", "slot"]).ngroup().to_numpy()
    first = values.iloc[np.unique(at, return_index=True)[1]]
    numbers = np.full((len(first), len(readings.names)), np.nan)
    censored = np.zeros(numbers.shape, dtype=np.int8)
    numbers[at, values["name"]], censored[at, values["name"]] = values["value"], values["censored"]
    series, row, slot = (first[key].to_numpy() for key in ("series", "row", "slot"))
    timeline = readings.timeline
    dates = None if timeline is None or timeline.dates is None else timeline.dates[row]
    return Rows(series, row, slot, numbers, censored, dates)


def _in_order(readings: Readings) -> pd.DataFrame:
    """The values, sorted by a new column, `slot`."""
    sheet, timeline, options, values = readings.sheet, readings.timeline, readings.options, readings.values
    tracks = [values[key] for key in _TRACK]
    if timeline is None:
        if line := sheet.first_empty_line:
            sheet.warn(
                "empty row",
                f"{sheet.source}, {sheet.row_word} {line} is empty, and is not counted. "
                "If it is a time with no value, write NA there.",
            )
        return values.assign(slot=values.groupby(tracks).cumcount() + 1)
    steps = pd.Series(sheet.steps(timeline.order)[values["row"]])
    falls, rises = steps < 0, steps > 0
    falling, rising = (each.groupby(tracks).transform("any") for each in (falls, rises))
    if (falling & rising).any():
        outcome = "Rows are counted as they stand." if options.counts_rows else "The rows were sorted."
        out_of_step = (falls if falls.sum() <= rises.sum() else rises) & falling & rising
        problem = sheet.refuse(timeline.columns[0], values["row"][out_of_step.idxmax()], "is out of order.")
        sheet.warn(
            "rows out of order",
            f"{problem} {outcome} {grouping_advice(sheet, timeline, readings.unused)}".strip(),
        )
    newest_first = falling & ~rising
    if newest_first.any():
        sheet.notes.append("the newest row came first, so the order was reversed")
    values = values.assign(slot=timeline.order[values["row"]])
    values = values.iloc[np.argsort(np.where(newest_first, -1, 1) * np.arange(len(values)), kind="stable")]
    if options.counts_rows:
        tracks = [values[key] for key in _TRACK]
        if values.groupby(["series", "row"]).ngroups == len(values) and values["name"].nunique() > 1:
            # In a long table, it is its times that tell which rows belong together.
            return values.assign(slot=values["slot"].groupby(values["series"]).rank(method="dense"))
        new = (values["slot"] != values["slot"].groupby(tracks).shift()) | (not options.repeats)
        return values.assign(slot=new.groupby(tracks).cumsum())
    return values.sort_values("slot", kind="stable")


def _merge_repeats(readings: Readings, values: pd.DataFrame) -> pd.DataFrame:
    sheet, timeline, how = readings.sheet, readings.timeline, readings.options.repeats
    keys = [*_TRACK, "slot"]
    repeated = values.duplicated(keys)
    if timeline is None or not repeated.any():
        return values
    if not how and sheet.family == "inputs":
        # A long table gives an input again in each of a time's rows.
        repeated = values[values["value"].notna()].drop_duplicates([*keys, "value"]).duplicated(keys)
        how = None if repeated.any() else "first"
    if not how:
        again = values.loc[[repeated.idxmax()], keys]
        earlier, later = sorted(values.merge(again)["row"])[:2]
        merge = f"{sheet.family}.repeats to mean, first or last"
        advice = grouping_advice(sheet, timeline, readings.unused)
        raise sheet.refuse(
            timeline.columns[0],
            later,
            f"repeats the time of {sheet.place(earlier)}. "
            + (f"{advice} If they are repeated readings of one thing, set" if advice else "Set")
            + f" {merge}, or choose another column with {sheet.family}.time.",
        )
    if how == "mean" and (blurred := values.duplicated(keys, keep=False) & (values["censored"] != 0)).any():
        cure = f"Give each reading a column of its own, or set {sheet.family}.repeats to first or last."
        raise _refuse(readings, values[blurred], f"is only a limit, so it has no mean with others. {cure}")
    if readings.options.repeats:
        merged = len(values.loc[repeated, ["series", "row"]].drop_duplicates())
        sheet.notes.append(f"{merged:,} repeated times merged, keeping the {how}")
    # A missing value is skipped, and so must its flag be.
    values = values.assign(censored=values["censored"].where(values["value"].notna()))
    rules = {
        "row": "first",
        "column": "first",
        "value": how,
        "censored": "last" if how == "last" else "first",
    }
    return values.groupby(keys, sort=False).agg(rules).fillna({"censored": 0}).reset_index()


def _log_returns(readings: Readings, values: pd.DataFrame) -> pd.DataFrame:
    """Rows left with no return at all, the first among them, are dropped."""
    if (values["censored"] != 0).any():
        problem = "is only a limit, so observations.transform=log_returns can make no return of it."
        raise _refuse(readings, values[values["censored"] != 0], problem)
    if (values["value"] <= 0).any():
        raise _refuse(
            readings,
            values[values["value"] <= 0],
            "has no logarithm, which observations.transform=log_returns needs. If it marks a missing value, "
            "give it as observations.missing.",
        )
    values = values.dropna(subset="value")
    returns = 100 * np.log(values["value"]).groupby([values[key] for key in _TRACK]).diff()
    if returns.isna().all():
        raise InputError(f"{readings.sheet.source}: log returns need two values or more.")
    readings.sheet.notes.append("values are 100 x log returns; rows without a return are dropped")
    return values.assign(value=returns).dropna(subset="value")


def _refuse(readings: Readings, faulty: pd.DataFrame, problem: str) -> InputError:
    return readings.sheet.refuse(int(faulty["column"].iloc[0]), int(faulty["row"].iloc[0]), problem)
