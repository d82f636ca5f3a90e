"""Tables of a model's inputs, put on the time axis of its observations."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.tables.arrangement import gather
from msfilter.tables.cells import letters, shown
from msfilter.tables.columns import chosen, find
from msfilter.tables.options import SECONDS_IN, Options, check_options
from msfilter.tables.sheet import Sheet, listed
from msfilter.tables.sources import load_sheet
from msfilter.tables.summary import summarise
from msfilter.tables.timeline import stated_unit
from msfilter.tables.window import Timed, cut_to_window
from msfilter_core.data import Array
from msfilter_core.errors import InputError, Notice

InputSeries = tuple[Array, dict[str, Array]]
"""Rising times, and each input's values at them, with NaN for an empty cell."""


@dataclass(frozen=True)
class Inputs:
    series: dict[str, InputSeries]
    """By the label of the series of observations. Series that share their inputs hold one object."""
    summary: str
    notices: list[Notice]


def read_inputs(names: Sequence[str], /, file: Any = None, **keys: Any) -> Inputs:
    """Inputs for simulated data, under the label "". Dates count from their own first row."""
    if file is None:
        raise InputError(f"The model has the inputs {listed(list(names))}. Give their table as inputs.file.")
    options = check_options("inputs", **keys)
    timed = _read(load_sheet(file, options.headings(list(names)), options), list(names), options)
    spans = timed.rows.spans()
    if len(spans) > 1:
        raise InputError(
            f"{timed.readings.sheet.source} has inputs for {len(spans):,} series, but simulated data are "
            "one. Give a table of one series."
        )
    series = _values(timed, slice(None), timed.times)
    return Inputs({"": series}, summarise(timed, timed.times), timed.readings.sheet.notices)


def shares_table(source: Any, input_source: Any, options: Options) -> bool:
    """Whether the inputs stand in the very table that holds the observations."""
    paths = isinstance(source, str | os.PathLike) and isinstance(input_source, str | os.PathLike)
    same = input_source is None or input_source is source or (paths and Path(source) == Path(input_source))
    return same and options.sheet is None and options.layout is None


def inputs_beside(observed: Timed, source: Any, names: list[str], options: Options) -> Inputs:
    """Inputs for the `observed` series, from their own table if `source` is None."""
    readings = observed.readings
    if source is None:
        sheet = replace(readings.sheet, family="inputs", groups=None, notes=[], notices=[])
        options = _inherited(options, readings.options)
        reserved = [*readings.names, *readings.options.columns.values()]
        if not readings.is_long:
            reserved += [sheet.header[column] for column in readings.values["column"].unique()]
    else:
        expected = [*options.headings(names), *filter(None, [readings.options.series])]
        sheet, reserved = load_sheet(source, expected, options), []
    if options.series is None:
        options = replace(options, series=_series_key(observed, sheet, names, options))
    if source is None and all(_has_column(sheet, options.columns.get(name, name)) for name in names):
        options = replace(options, name=None, value=None)
    timed = _read(sheet, names, options, reserved)

    own = {timed.readings.labels[code]: span for code, span in timed.rows.spans().items()}
    wanted = {readings.labels[code]: span for code, span in observed.rows.spans().items()}
    if options.series is not None and (lacking := [label for label in wanted if label not in own]):
        raise InputError(
            f"{sheet.source} has inputs for the series {listed(list(own))}, but "
            + (
                "the observations are one series. Set observations.series, or give a table of one series."
                if lacking == [""]
                else f"none for {listed(lacking)}. Add them, under the same labels."
            )
        )
    axis = _Axis(observed, timed, same_table=source is None)
    series, built, shown_times = {}, {}, timed.times.copy()
    for label, span in wanted.items():
        rows = slice(None) if options.series is None else own[label]
        shown_times[rows] = times = axis.times(span, rows, label)
        if (key := (rows.start, times.tobytes())) not in built:
            built[key] = _values(timed, rows, times)
        series[label] = built[key]
    notices = sheet.notices
    if source is None:
        # All but the inputs' own cells has been reported with the observations.
        timed.readings.unused = []
        notices = [notice for notice in notices if notice.code in ("suspect value", "mixed units")]
    return Inputs(series, summarise(timed, shown_times, axis.origin), notices)


def _has_column(sheet: Sheet, name: str) -> bool:
    return find(sheet, name, range(len(sheet.header))) is not None


def _inherited(options: Options, observed: Options) -> Options:
    """A table is read one way, so the observations' keys hold for the inputs in it."""
    own = ("family", "columns", "transform", "start", "until", "series", "missing")
    keys = [field.name for field in fields(Options) if field.name not in own]
    shared = {key: getattr(options, key) or getattr(observed, key) for key in keys}
    return replace(options, missing=options.missing | observed.missing, **shared)


def _series_key(observed: Timed, sheet: Sheet, names: list[str], options: Options) -> str | None:
    """Each series has inputs of its own if their table tells series apart as the observations' does."""
    readings = observed.readings
    if (key := readings.options.series) is None:
        return None
    if not readings.options.series_by_column and readings.sheet.column_word == "column":
        key = readings.sheet.header[chosen(readings.sheet, "series", key)]
    if letters(key) in map(letters, sheet.labels or sheet.header):
        return key
    by_name = any(_has_column(sheet, options.columns.get(name, name)) for name in names)
    return "columns" if not by_name and set(readings.labels) & set(sheet.header) else None


def _read(sheet: Sheet, names: list[str], options: Options, reserved: Sequence[str] = ()) -> Timed:
    readings = gather(sheet, names, options, reserved)
    limits = readings.values[readings.values["censored"] != 0]
    if len(limits):
        problem = "is only a limit, but an input must be known. Write a number."
        raise sheet.refuse(int(limits["column"].iloc[0]), int(limits["row"].iloc[0]), problem)
    return cut_to_window(readings)


def _values(timed: Timed, rows: slice, times: Array) -> InputSeries:
    """Rows that hold no input are left out: in a shared table, they are there for the observations."""
    values = timed.rows.values[rows]
    filled = ~np.isnan(values).all(axis=1)
    for name, column in zip(timed.readings.names, values.T, strict=True):
        if np.isnan(column).all():
            label = timed.readings.labels[timed.rows.series[rows][0]]
            where = f" in the series {shown(label)}" * bool(label)
            raise InputError(f"{timed.readings.sheet.source} has no value of the input '{name}'{where}.")
    return times[filled], dict(zip(timed.readings.names, values[filled].T.copy(), strict=True))


class _Axis:
    """How the times of a table of inputs become times of the observations."""

    def __init__(self, observed: Timed, inputs: Timed, *, same_table: bool) -> None:
        self.observed, self.inputs, self.sheet = observed, inputs, inputs.readings.sheet
        theirs, ours = observed.readings.options, inputs.readings.options
        both_dated = observed.rows.dates is not None and inputs.rows.dates is not None
        self.by_count = same_table and theirs.counts_rows and ours.counts_rows
        # Where each table has numbers beside its dates, the numbers may count from different days.
        self.by_date = (
            both_dated
            and not self.by_count
            and (inputs.origin is not None or (not same_table and ours.time is None and self._dates_rise()))
        )
        self.scale, self.origin = (
            1.0,
            "from its dates, on the time axis of the observations" if self.by_date else None,
        )
        if self.by_date or self.by_count:
            return
        if inputs.origin is not None:
            raise InputError(
                f"{self.sheet.source} has dates, but the observations have none to line them up with. Give "
                "both tables dates, or choose a column of the model's times with inputs.time."
            )
        if ours.time is None and (observed.origin is not None or theirs.counts_rows):
            since = f"{theirs.time_unit or 'days'} since {str(observed.origin)[:10]}"
            axis = "rows counted from 1" if theirs.counts_rows else since
            self.sheet.warn(
                "inputs without dates",
                f"{self.sheet.source} has no dates, so its times are taken for those of the observations: "
                f"{axis}. inputs.time confirms that.",
            )
        self._match_clocks()
        if not same_table and self.scale == 1 and observed.origin is None and not theirs.counts_rows:
            self._compare_units()

    def _compare_units(self) -> None:
        theirs, ours = (
            stated_unit(t.readings.sheet, t.readings.timeline) for t in (self.observed, self.inputs)
        )
        timeline, options = self.inputs.readings.timeline, self.inputs.readings.options
        unit_is_ours = timeline is not None and timeline.unit and not options.time_unit
        if ours and theirs != ours and (theirs or unit_is_ours) and not options.counts_rows:
            self.sheet.warn(
                "mixed units",
                f"The times of {self.sheet.source} are in {ours}, and those of the observations in "
                f"{theirs or 'no stated unit'}, but neither is converted. "
                + (
                    "Write them as h:mm:ss, and set inputs.time_unit."
                    if unit_is_ours
                    else "Write both in the model's unit."
                ),
            )

    def _dates_rise(self) -> bool:
        return all(
            (np.diff(np.asarray(rows.dates)) > np.timedelta64(0))[np.diff(rows.series) == 0].all()
            for rows in (self.observed.rows, self.inputs.rows)
        )

    def _match_clocks(self) -> None:
        theirs, ours = (
            t.readings.timeline.unit if t.readings.timeline else "" for t in (self.observed, self.inputs)
        )
        if theirs and ours and theirs != ours:
            if not {theirs, ours} <= SECONDS_IN.keys():
                raise InputError(
                    f"The clock times of {self.sheet.source} are in {ours}, and those of the observations in "
                    f"{theirs}. Write both as h:mm:ss or, if neither is m:ss, set both inputs.time_unit and "
                    "observations.time_unit."
                )
            self.scale, self.origin = (
                SECONDS_IN[ours] / SECONDS_IN[theirs],
                f"in {theirs}, as are the observations",
            )

    def times(self, span: slice, rows: slice, label: str) -> Array:
        """The times of these `rows` of inputs, for the series of observations in `span`."""
        observed, inputs = self.observed, self.inputs
        if self.by_count:
            return _carried_over(inputs.rows.slot[rows], observed.rows.slot[span], observed.times[span], 1.0)
        if not self.by_date:
            return inputs.times[rows] * self.scale
        dates = np.asarray(inputs.rows.dates)[rows]
        if observed.origin is not None:
            return (dates - observed.origin) / observed.unit
        known, times = np.asarray(observed.rows.dates)[span], observed.times[span]
        if len(known) < 2 or not (np.diff(known) > np.timedelta64(0)).all():
            raise InputError(
                f"The dates of {self.sheet.source} cannot be lined up with the observations"
                + f" of {shown(label)}" * bool(label)
                + ", which need two rows or more, each with a later date. Choose a column of the model's "
                "times with inputs.time."
            )
        days, known_days = ((each - known[0]) / np.timedelta64(1, "D") for each in (dates, known))
        pace = (times[-1] - times[0]) / known_days[-1]
        if not np.allclose(np.diff(times), pace * np.diff(known_days), rtol=1e-6):
            self.sheet.notes.append(
                "dates are placed between the observations' rows in proportion, and beyond them at the "
                "mean pace"
            )
        return _carried_over(days, known_days, times, pace)


def _carried_over(points: np.ndarray, known: np.ndarray, times: Array, pace: float) -> Array:
    """The times of `points`, from those of the `known` ones. Beyond these, time goes on at `pace`."""
    return np.interp(points, known, times) + pace * (points - np.clip(points, known[0], known[-1]))
