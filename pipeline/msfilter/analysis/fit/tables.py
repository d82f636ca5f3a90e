"""A fit's estimates, as numbers and as text. Nothing here draws."""

import math
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from msfilter.analysis.wording import fixed, in_ascii, number, shorten
from msfilter.terminal.wording import count

_SHOWN = ("mean", "sd", "low", "median", "high", "r_hat", "ess_bulk", "ess_tail", "mcse")


def variable(tree: xr.DataTree, path: str) -> xr.DataArray:
    return cast(xr.DataArray, tree[path])


def profiled(tree: xr.DataTree) -> list[str]:
    """The parameters that a profile was asked for."""
    held = tree["profile"].to_dataset() if "profile" in tree.children else ()
    return [name for name in tree.attrs["fitted"] if f"{name}_done" in held]


def best_start(tree: xr.DataTree) -> int | None:
    heights = variable(tree, "estimate/log_likelihood").values
    return int(np.nanargmax(heights)) if np.isfinite(heights).any() else None


def point_estimate(tree: xr.DataTree) -> dict[str, float]:
    """The posterior medians, or the best start's values; nothing if the fit is not that far."""
    if tree.attrs["method"] == "pmmh":
        draws = {name: variable(tree, f"posterior/{name}").values for name in tree.attrs["fitted"]}
        return {name: float(np.nanmedian(one)) for name, one in draws.items() if np.isfinite(one).any()}
    best = best_start(tree)
    return (
        {}
        if best is None
        else {name: float(variable(tree, f"estimate/{name}")[best]) for name in tree.attrs["fitted"]}
    )


def estimates(tree: xr.DataTree) -> pd.DataFrame:
    """A row for each parameter."""
    names = list(tree.attrs["fitted"])
    table = pd.DataFrame(
        {"parameter": names, "prior": [tree.attrs["keys"][f"priors.{name}"] for name in names]}
    )
    if tree.attrs["method"] == "pmmh":
        return table.assign(**{column: variable(tree, f"summary/{column}").values for column in _SHOWN})
    found, known = point_estimate(tree), profiled(tree)
    ends = [
        variable(tree, f"profile/{name}_interval").values if name in known else np.full(2, np.nan)
        for name in names
    ]
    low, high = np.transpose(ends)
    return table.assign(estimate=[found.get(name, math.nan) for name in names], low=low, high=high)


def _to_the_precision_of(value: float, spread: float) -> str:
    """Three digits, or as many more as it takes to show a spread that is small beside the value."""
    if math.isinf(value):
        return "open"
    small = value and 0 < spread < abs(value)
    return number(value, min(12, max(3, math.floor(math.log10(abs(value) / spread)) + 2)) if small else 3)


def estimate_cells(tree: xr.DataTree) -> tuple[list[str], list[list[str]], str]:
    """The table's header and rows as a reader sees them, and a note to go under it."""
    table = estimates(tree).to_dict("records")
    if tree.attrs["method"] == "pmmh":
        header = ["parameter", "mean", "sd", "2.5%", "median", "97.5%", "R-hat", "effective draws"]
        rows = [
            [
                shorten(row["parameter"]),
                _to_the_precision_of(row["mean"], row["sd"]),
                number(row["sd"], 2),
                *(_to_the_precision_of(row[key], row["sd"]) for key in ("low", "median", "high")),
                "" if math.isnan(row["r_hat"]) else f"{min(row['r_hat'], 99):.3f}",
                fixed(row["ess_bulk"], 0),
            ]
            for row in table
        ]
        done = variable(tree, "sampler/done").values.clip(0)
        note = f"{count(int(done.sum()), 'draw')} in {count(len(done), 'chain')}"
        if done.any():
            accepted = variable(tree, "sample_stats/accepted").values.sum() / done.sum()
            note += f"; {accepted:.0%} of proposals were accepted"
        return header, rows, f"{note}."
    bounded = any(not math.isnan(row["low"]) for row in table)
    columns = ("estimate", "low", "high") if bounded else ("estimate",)
    rows = [
        [shorten(row["parameter"]), *(_to_the_precision_of(row[key], _spread(row)) for key in columns)]
        for row in table
    ]
    header = ["parameter", "estimate", "95% from", "to"][: 1 + len(columns)]
    if (best := best_start(tree)) is None:
        return header, rows, "No start has been scored yet."
    heights, error = (
        variable(tree, "estimate/log_likelihood").values,
        float(variable(tree, "estimate/se_log_likelihood")[best]),
    )
    note = (
        f"Log-likelihood {fixed(heights[best])} ± {number(error, 2)}, from start {best}; "
        f"{(heights > heights[best] - 2).sum()} of {count(len(heights), 'start')} came within 2 of it."
    )
    return header, rows, note if bounded else f"{note} For an interval, add profile={table[0]['parameter']}."


def _spread(row: dict[str, Any]) -> float:
    if math.isfinite(width := row["high"] - row["low"]):
        return width / 4
    return 0.01 * abs(row["estimate"])


def estimates_as_text(tree: xr.DataTree) -> list[str]:
    header, rows, note = estimate_cells(tree)
    rows = [[name, *(in_ascii(cell).replace(",", "") for cell in cells)] for name, *cells in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip() for row in rows]
    return [*lines, in_ascii(note)]


def describe_tuning(tuning: Any) -> list[str]:
    """What was chosen, as keys that could be typed."""
    if not tuning:
        return []
    chosen = "".join(f" {key}={tuning['keys'][key]:g}" for key in tuning["chosen"])
    noisy = "often find the data impossible"
    if tuning["sd"] is not None:
        noisy = f"give the log-likelihood an sd of {tuning['sd']:.2g}"
    return [
        f"estimator={tuning['estimator']}{chosen}: {tuning['reason']}.",
        f"particles={tuning['particles']}: near the mode they {noisy}.",
    ]
