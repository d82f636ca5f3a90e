"""What was understood of a table, for the user to check."""

import numpy as np

from msfilter.tables.dates import date_range
from msfilter.tables.sheet import listed
from msfilter.tables.window import Timed
from msfilter_core.data import Array


def summarise(timed: Timed, times: Array, origin: str | None = None) -> str:
    """`times` are those of the rows in the model, and `origin` may say where they came from."""
    readings, rows = timed.readings, timed.rows
    sheet, spans = readings.sheet, rows.spans()
    noun = "row" if sheet.column_word == "column" else "time"
    of = " of inputs" * (sheet.family == "inputs")
    dates = "" if rows.dates is None else f" ({date_range(rows.dates)})"
    lines = [
        f"Read {len(times):,} {noun}{'s' * (len(times) > 1)}{of} from {sheet.source}",
        f"time: {times.min():.10g} to {times.max():.10g}, {origin or _time_origin(timed)}{dates}",
    ]
    if readings.options.series is not None:
        lengths = sorted({len(times[span]) for span in spans.values()})
        each = f"{lengths[0]:,}" + f" to {lengths[-1]:,}" * (len(lengths) > 1)
        labels = listed([readings.labels[code] for code in spans])
        lines.append(f"{len(spans):,} series of {each} time{'s' * (lengths[-1] > 1)}: {labels}")
    for name, values, censored in zip(readings.names, rows.values.T, rows.censored.T, strict=True):
        if name not in readings.origins:
            lines.append(f"{name}: not in the table, so never observed")
            continue
        present = values[~np.isnan(values)]
        span = f"{present.min():.6g} to {present.max():.6g}, " if len(present) else ""
        counts = {"under a limit": (censored < 0).sum(), "over a limit": (censored > 0).sum()}
        limits = "".join(f", {count:,} {side}" for side, count in counts.items() if count)
        lines.append(
            f"{name}: {span}from {readings.origins[name]}, {len(values) - len(present):,} missing{limits}"
        )
    if readings.unused:
        lines.append(f"not used: {sheet.listing(readings.unused)}")
    return "\n  ".join(lines + list(dict.fromkeys(sheet.notes)))


def _time_origin(timed: Timed) -> str:
    sheet, timeline, options = timed.readings.sheet, timed.readings.timeline, timed.readings.options
    if options.counts_rows or timeline is None:
        return "counting rows"
    if timeline.numbers is None:
        return f"in {options.time_unit or 'days'}, from the dates in {sheet.listing(timeline.columns)}"
    unit = f"in {timeline.unit}, " if timeline.unit else ""
    return f"{unit}from {sheet.column_word} {sheet.listing(timeline.columns[:1])}"
