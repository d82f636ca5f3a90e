"""All the data of a command: one series of observations or many, and the inputs that go with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter.tables.arrangement import gather
from msfilter.tables.dates import Dates
from msfilter.tables.inputs import InputSeries, inputs_beside, shares_table
from msfilter.tables.options import check_options
from msfilter.tables.sheet import listed
from msfilter.tables.sources import load_sheet
from msfilter.tables.summary import summarise
from msfilter.tables.window import Timed, cut_to_window
from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError, Notice


@dataclass(frozen=True)
class Panel:
    """What was read, and an account of it for the user."""

    series: dict[str, Observations]
    """By label, in the table's order, each at its own times. Without the key `series`, the label is ""."""
    times: Array
    """Of all series together."""
    dates: Dates | None
    """Of those times, if the table has dates and the series agree on them."""
    inputs: dict[str, InputSeries]
    """For each label, the arguments of `Model.with_inputs`. Empty if the model has no inputs."""
    summary: str
    notices: list[Notice]

    @property
    def warnings(self) -> list[str]:
        return [notice.text for notice in self.notices]


def read_panel(
    source: Any,
    names: Sequence[str],
    /,
    *,
    inputs: Sequence[str] = (),
    input_keys: Mapping[str, Any] | None = None,
    **keys: Any,
) -> Panel:
    """Read the observed `names` by the `observations.*` `keys`, and the `inputs` by the `inputs.*` keys."""
    options = check_options("observations", **keys)
    names, inputs = [names] if isinstance(names, str) else list(names), list(inputs)
    if not names:
        raise InputError(
            "The model observes nothing, so no column can be read. Add an `observe` section to it."
        )
    input_keys = dict(input_keys or {})
    input_source = input_keys.pop("file", None)
    input_options = check_options("inputs", **input_keys)
    shared = shares_table(source, input_source, input_options)
    reserved = [input_options.columns.get(name, name) for name in inputs] if shared else []

    sheet = load_sheet(source, [*options.headings(names), *reserved], options)
    timed = cut_to_window(gather(sheet, names, options, reserved))
    series = _by_label(timed)
    times, first, at = np.unique(timed.times, return_index=True, return_inverse=True)
    dates = timed.rows.dates
    if dates is not None:
        dates = dates[first] if (dates[first][at] == dates).all() else None
    summary, notices, by_label = summarise(timed, timed.times), sheet.notices, {}
    if inputs:
        file = source if input_source is None else input_source
        read = inputs_beside(timed, None if shared else file, inputs, input_options)
        summary, by_label = f"{summary}\n{read.summary}", read.series
        notices = [*notices, *read.notices]
    return Panel(series, times, dates, by_label, summary, list(dict.fromkeys(notices)))


def _by_label(timed: Timed) -> dict[str, Observations]:
    readings, series = timed.readings, {}
    for code, span in timed.rows.spans().items():
        values = dict(zip(readings.names, timed.rows.values[span].T, strict=True))
        sides = zip(readings.names, timed.rows.censored[span].T, strict=True)
        censored = {name: side for name, side in sides if side.any()}
        series[readings.labels[code]] = Observations(timed.times[span], values, censored=censored)
    source, warn = readings.sheet.source, readings.sheet.warn
    blank = [label for label, each in series.items() if np.isnan(list(each.values.values())).all()]
    if len(blank) == len(series):
        warn("no values", f"{source}: every value is missing, so the filter can only predict.")
    elif blank:
        warn("no values", f"{source}: every value is missing in the series {listed(blank)}.")
    if lost := [label for label in readings.labels if label not in series]:
        warn("no values", f"{source}: no row is left of the series {listed(lost)}.")
    return series
