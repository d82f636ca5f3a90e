"""Sums up and draws a check."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from msfilter.terminal.wording import as_typed, duration
from msfilter_core.checking.statistics import FINE, TOO_LARGE

_HEADINGS = ("source", "setting", "log-likelihood shift", "mean shift, in sd", "error is", "measured")


def summary(result: xr.Dataset) -> str:
    rows = result.to_dataframe().reset_index().to_dict("records")
    cells = [_HEADINGS, *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    attrs = result.attrs
    limits = (
        f"Tolerance: {attrs['tolerance']:g} in the log-likelihood, {attrs['mean_tolerance']:g} sd in a "
        f"filtered mean. The runs took {duration(attrs['cpu_seconds'])} of CPU time."
    )
    return "\n".join([*table, "", limits, *_remarks(rows, attrs), *_advice(rows, attrs)])


def _cells(row: dict[Any, Any]) -> tuple[str, ...]:
    digits = 10 if row["setting"].is_integer() else 4
    setting = f"{'eps=' * (row['source'] == 'averaging')}{row['setting']:.{digits}g}"
    mean = _with_error(row["mean_shift"], row["mean_shift_se"], "")
    quantity = f" ({row['quantity']})" if row["quantity"] else ""
    method = row["method"].partition(": ")[0]
    return (
        row["source"],
        setting,
        _with_error(row["shift"], row["se"], "+"),
        mean + quantity,
        row["verdict"],
        method,
    )


def _with_error(value: float, error: float, sign: str) -> str:
    """To the error's first two digits."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if not 1e-4 < error < 1e6:
        return f"{value:{sign}.2g} +- {error:.1g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:{sign}.{decimals}f} +- {error:.{decimals}f}"


def _remarks(rows: list[dict[Any, Any]], attrs: dict[str, Any]) -> Iterator[str]:
    for row in rows:
        source, (_, _, reason) = row["source"], row["method"].partition(": ")
        if reason:
            yield f"{source}: {reason}"
        if source == "averaging" and row["method"].startswith("scaled"):
            yield "averaging: extrapolated from a larger eps, as an error in proportion to eps."
        if source in attrs["unaffordable"].split() and row["advice"]:
            yield (
                f"{source}: nothing affordable mends it. With {row['advice']}, one run would take about "
                f"{duration(row['advised_seconds'])} of CPU time, which is more than the budget."
            )
        if source == "particles" and attrs["of_a_fit"] and row["verdict"] != FINE:
            yield "particles: their number does not bias a posterior from pmmh. It only slows the chains."
    if needed := {row["source"]: row["needed_budget"] for row in rows if row["needed_budget"] > 0}:
        budgets = (f"{source}, budget={as_typed(budget)}" for source, budget in needed.items())
        yield f"What should settle the undecided: {'; '.join(budgets)}."


def _advice(rows: list[dict[Any, Any]], attrs: dict[str, Any]) -> Iterator[str]:
    verdicts, shown = {row["verdict"] for row in rows}, {row["source"] for row in rows if row["advice"]}
    if hidden := [source for source in attrs["unaffordable"].split() if source not in shown]:
        yield f"To mend {' and '.join(hidden)} as well, one run would take more CPU time than the budget."
    if not attrs["overrides"]:
        if verdicts == {FINE}:
            yield "Nothing needs to change."
        return
    line = set(attrs["overrides"].split())
    for row in rows:
        if attrs["confirmed"] and f"{row['source']}={row['setting']:.12g}" in line and row["advice"]:
            yield f"{row['source']} can stay as it is, since the other overrides mend its error too."
    before, after = (duration(attrs[name]) for name in ("run_seconds", "advised_seconds"))
    cost = f"a run takes about {after}, against {before} now"
    if attrs["confirmed"]:
        yield f"With these overrides every error was measured as fine, and {cost}:"
    elif verdicts & {TOO_LARGE} or attrs["advised_seconds"] > attrs["run_seconds"]:
        what = "the rest" if attrs["unaffordable"] else "it"
        more = f", with budget={as_typed(attrs['advised_budget'])}" * (
            attrs["advised_budget"] > attrs["budget"]
        )
        yield f"These overrides should mend {what}. Check again{more}."
        yield f"With them {cost}:"
    else:
        yield f"These overrides loosen what is fine, and leave the rest. With them {cost}:"
    yield f"  {attrs['overrides']}"


def draw(result: xr.Dataset, folder: Path) -> list[Path]:
    from msfilter.analysis.errors_by_setting import draw_check

    return draw_check(result, folder)
