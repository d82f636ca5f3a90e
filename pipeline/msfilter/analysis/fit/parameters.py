"""Figures of the fitted parameters: traces, marginals, pairs and profiles."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from msfilter.analysis.fit.tables import best_start, variable
from msfilter.analysis.plotting import GREY, Chart, legend, log_scale, look, panels
from msfilter.analysis.wording import shorten

MAX_TRACES = 12
MAX_PAIRED = 6
_MOST_POINTS = 2000  # of a trace, or of a cloud
_BLUE = look("multiscale")["color"]
_CHAIN_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#882255", "#999933")


def _colour(chain: int) -> str:
    return _CHAIN_COLOURS[chain % len(_CHAIN_COLOURS)]


def _spans_decades(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size and values.min() > 0 and values.max() > 30 * values.min())


def _traces(
    columns: Mapping[str, xr.DataArray], along: str, noun: str
) -> tuple[Figure, list[Axes], pd.DataFrame]:
    stride = -(-next(iter(columns.values())).sizes[along] // _MOST_POINTS)
    columns = {name: values.isel({along: slice(None, None, stride)}) for name, values in columns.items()}
    figure, axes = panels(len(columns), 2, height=1.5, width=7.0)
    for ax, (name, values) in zip(axes, columns.items(), strict=True):
        for chain, row in enumerate(values.values):
            label = f"{noun} {chain}" if len(values) <= len(_CHAIN_COLOURS) else None
            ax.plot(values[along], row, color=_colour(chain), linewidth=0.5, alpha=0.85, label=label)
        ax.set_ylabel(shorten(name, 20))
        if _spans_decades(values.values):
            log_scale(ax, "y", values.values)
    for ax in axes[-2:]:
        ax.set_xlabel(along)
    legend(figure, axes)
    for line in figure.legends[0].get_lines() if figure.legends else ():
        line.set_linewidth(1.5)
    return figure, axes, xr.Dataset(columns).to_dataframe().reset_index()


def chain_traces(tree: xr.DataTree, names: Sequence[str]) -> Chart:
    columns = {name: variable(tree, f"posterior/{name}") for name in names[:MAX_TRACES]}
    figure, _, numbers = _traces(
        columns | {"log-likelihood": variable(tree, "sample_stats/log_likelihood_estimate")}, "draw", "chain"
    )
    caption = "The chains after warm-up. They should overlap as one band, with no drift or long flat stretch."
    return Chart("traces", caption, figure, numbers)


def climb_traces(tree: xr.DataTree, names: Sequence[str]) -> Chart:
    columns = {name: variable(tree, f"trace/{name}") for name in names[:MAX_TRACES]}
    figure, _, numbers = _traces(
        columns | {"log-likelihood": variable(tree, "trace/log_likelihood")}, "iteration", "start"
    )
    caption = (
        "The centre of each start's swarm, from the mode that its search found. The log-likelihood is that "
        "of the perturbed model, which rises to the model's as the walk cools. Starts that part at equal "
        "heights show a ridge."
    )
    return Chart("traces", caption, figure, numbers)


def marginals(tree: xr.DataTree, names: Sequence[str]) -> Chart:
    figure, axes = panels(len(names), 2 if len(names) == 4 else 3, height=1.8)
    numbers = []
    for ax, name in zip(axes, names, strict=True):
        draws, summary = (
            variable(tree, f"posterior/{name}").values,
            tree["summary"].to_dataset().sel(parameter=name),
        )
        draws, values, prior = (
            draws[np.isfinite(draws)],
            summary["value"].values,
            summary["prior_density"].values,
        )
        if logarithmic := _spans_decades(draws):
            heights, edges = np.histogram(np.log(draws), 40, density=True)
            edges, prior = np.exp(edges), prior * values
            log_scale(ax, "x", draws)
        else:
            heights, edges = np.histogram(draws, 40, density=True)
            ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.stairs(heights, edges, fill=True, color=_BLUE, alpha=0.45, label="posterior")
        ax.plot(values, prior, color="black", linewidth=0.9, linestyle="--", label="prior")
        ends = [float(summary[end]) for end in ("low", "high")]
        ax.plot(
            ends, [0, 0], color=_BLUE, linewidth=3, solid_capstyle="butt", clip_on=False, label="95% interval"
        )
        ax.set(xlabel=shorten(name), yticks=[], ylim=(0, 1.15 * heights.max()))
        ax.spines["left"].set_visible(False)
        of = "log value" if logarithmic else "value"
        for law, at, density in (
            ("posterior", (edges[1:] + edges[:-1]) / 2, heights),
            ("prior", values, prior),
        ):
            numbers.append(
                pd.DataFrame({"parameter": name, "law": law, "value": at, "density": density, "of": of})
            )
    legend(figure, axes)
    caption = "Each posterior, and its prior on the same scale. Where they are alike, the data say little."
    return Chart("marginals", caption, figure, pd.concat(numbers))


def pairs(tree: xr.DataTree, names: Sequence[str]) -> Chart:
    """Of the draws, or of the starts' end points."""
    names, sampled = names[:MAX_PAIRED], tree.attrs["method"] == "pmmh"
    group = tree["posterior" if sampled else "estimate"].to_dataset()
    table = (
        group[list(names) if sampled else [*names, "log_likelihood"]].to_dataframe().dropna().reset_index()
    )
    table = table.iloc[:: -(-len(table) // _MOST_POINTS)]
    side = len(names) - 1
    figure = Figure((min(7.0, 1.8 + 1.7 * side), min(7.0, 1.2 + 1.7 * side)), layout="constrained")
    grid = figure.subplots(side, side, squeeze=False, sharex="col", sharey="row")
    colours = [_colour(chain) for chain in table["chain"]]
    for row, column in itertools.product(range(side), repeat=2):
        ax, x, y = grid[row, column], names[column], names[row + 1]
        if column > row:
            ax.remove()
            continue
        ax.scatter(
            table[x], table[y], s=3 if sampled else 22, c=colours, alpha=0.5 if sampled else 1, linewidths=0
        )
        for which, name, axis in (("x", x, ax.xaxis), ("y", y, ax.yaxis)):
            axis.set_major_locator(MaxNLocator(3))
            if _spans_decades(table[name].to_numpy()):
                log_scale(ax, which, table[name])  # type: ignore[arg-type]
        ax.set(xlabel=shorten(x, 18) if row == side - 1 else "", ylabel="" if column else shorten(y, 18))
    what = "Draws, coloured by chain" if sampled else "Where the starts ended, coloured as in their traces"
    return Chart(
        "pairs", f"{what}. A thin band is a ridge: the data fix a combination, and not each.", figure, table
    )


def profiles(tree: xr.DataTree, names: Sequence[str]) -> Chart:
    figure, axes = panels(len(names), 2 if len(names) == 4 else 3, height=2.2)
    numbers, best = [], best_start(tree)
    for ax, name in zip(axes, names, strict=True):
        value, height, error, grid, curve, cutoff, interval = (
            variable(tree, f"profile/{name}_{part}").values
            for part in ("value", "log_likelihood", "error", "grid", "smoothed", "cutoff", "interval")
        )
        shown = height > np.nanmax(height) - 8
        if np.isfinite(grid).any():  # far scouts would squeeze the rest into a corner
            shown &= (value >= grid[0] - 1e-9 * abs(grid[0])) & (value <= grid[-1] + 1e-9 * abs(grid[-1]))
        ax.errorbar(
            value[shown],
            height[shown],
            2 * error[shown],
            fmt="o",
            color=GREY,
            markersize=3,
            linewidth=0.6,
            label="points ± 2 se",
        )
        ax.plot(grid, curve, color=_BLUE, label="smoothed profile")
        if np.isfinite(cutoff[0]):
            ax.axhline(cutoff[0], color="black", linewidth=0.6, linestyle="--", label="95% cutoff")
            ax.axvspan(*np.clip(interval, grid[0], grid[-1]), color=_BLUE, alpha=0.1, linewidth=0)
        top = (
            float(variable(tree, f"estimate/{name}")[best]),
            float(variable(tree, "estimate/log_likelihood")[best]),
        )
        ax.plot(*top, "*", color="#D55E00", markersize=8, label="best start", zorder=4)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        if _spans_decades(value[shown]):
            log_scale(ax, "x", value[shown])
        ax.set_xlabel(shorten(name))
        for kind, at, heights, errors in (("point", value, height, error), ("smoothed", grid, curve, np.nan)):
            rows = {"parameter": name, "kind": kind, "value": at, "log_likelihood": heights, "se": errors}
            numbers.append(pd.DataFrame(rows).dropna(subset="value").sort_values("value"))
    axes[0].set_ylabel("log-likelihood")
    legend(figure, axes)
    caption = (
        "The log-likelihood with one parameter held and the others fitted. The shaded 95% interval is where "
        "the smoothed profile is above a cutoff that allows for Monte Carlo error; an end that it does not "
        "reach is open."
    )
    return Chart("profiles", caption, figure, pd.concat(numbers))
