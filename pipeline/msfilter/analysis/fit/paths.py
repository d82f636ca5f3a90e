"""Figures of a fit against time: the data with the fitted band, and the hidden state."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from msfilter.analysis.plotting import Chart, legend, look
from msfilter.analysis.strokes import clock, draw_band, draw_observations, time_panels
from msfilter.analysis.wording import shorten

MAX_PANELS = 12
_MOST_TIMES = 2000
_BLUE = look("multiscale")["color"]

Panel = tuple[str, str | None]
"""A name, and the label of a series if there are several."""


def _choose(dataset: xr.Dataset, names: list[str]) -> tuple[list[Panel], str]:
    """The panels that fit, and a sentence on those that do not."""
    labels = [str(label) for label in dataset["series"].values] if "series" in dataset.dims else [None]
    every = [(name, label) for label in labels for name in names]
    shown = every[: MAX_PANELS // len(names) * len(names) or MAX_PANELS]
    return shown, f" These are the first {len(shown)} of {len(every):,} panels." if shown != every else ""


def _of(dataset: xr.Dataset, name: str, label: str | None) -> xr.DataArray:
    values = (dataset[name] if label is None else dataset[name].sel(series=label)).dropna("time", how="all")
    return values.isel(time=slice(None, None, max(1, -(-values.sizes["time"] // _MOST_TIMES))))


def _label(panel: Panel) -> str:
    return panel[0] if panel[1] is None else f"{shorten(panel[1], 10)}: {shorten(panel[0], 10)}"


def _rows(panel: Panel, times: xr.DataArray, **columns: object) -> pd.DataFrame:
    series = {} if panel[1] is None else {"series": panel[1]}
    return pd.DataFrame({**series, "name": panel[0], str(times.name): times.values, **columns})


def _band(ax: Axes, panel: Panel, quantiles: xr.DataArray, along: str) -> pd.DataFrame:
    times, (outer_low, low, median, high, outer_high) = (
        quantiles[along],
        quantiles.transpose("quantile", ...).values,
    )
    draw_band(ax, times, outer_low, outer_high, color=_BLUE, alpha=0.16, label="95%")
    draw_band(ax, times, low, high, color=_BLUE, alpha=0.3, label="50%")
    ax.plot(times, median, color=_BLUE, linewidth=0.9, label="median")
    levels = {f"{level:.1%}": quantiles.sel(quantile=level).values for level in quantiles["quantile"].values}
    return _rows(panel, times, **levels)


def _given(tree: xr.DataTree) -> str:
    return "over the posterior" if tree.attrs["method"] == "pmmh" else "at the maximum"


def fitted_data(tree: xr.DataTree) -> Chart:
    observed, constant, smoothed = (
        tree[group].to_dataset() for group in ("observed_data", "constant_data", "smoothed")
    )
    shown, left_out = _choose(observed, [str(name) for name in observed.data_vars])
    along, numbers = clock(observed), []
    figure, axes = time_panels([_label(panel) for panel in shown], clock(smoothed))
    for ax, panel in zip(axes, shown, strict=True):
        name, label = panel
        # With no law to draw new observations from, the quantity that they are centred on stands in.
        centre = f"smoothed_quantile_{tree.attrs['observed_quantity'].get(name)}"
        if band := next((one for one in (f"fitted_quantile_{name}", centre) if one in smoothed), None):
            numbers.append(_band(ax, panel, _of(smoothed, band, label), along))
        values = _of(observed, name, label)
        flags = None
        if f"censored_{name}" in constant:
            flags = constant[f"censored_{name}"].sel({dim: values[dim] for dim in constant["has_row"].dims})
        draw_observations(ax, values[along], values, flags)
        numbers.append(_rows(panel, values[along], observed=values.values))
    legend(figure, axes)
    caption = (
        f"The data, and the band of new observations of the smoothed state, {_given(tree)}. The state has "
        f"seen these data, so points that still lie outside the band are a sign of a wrong model.{left_out}"
    )
    return Chart("fitted", caption, figure, pd.concat(numbers))


def hidden_state(tree: xr.DataTree) -> Chart:
    smoothed = tree["smoothed"].to_dataset()
    names = [name for key in ("slow_variables", "reports", "fast_variables") for name in tree.attrs[key]]
    shown, left_out = _choose(smoothed, names)
    figure, axes = time_panels([_label(panel) for panel in shown], clock(smoothed))
    numbers = [
        _band(ax, panel, _of(smoothed, f"smoothed_quantile_{panel[0]}", panel[1]), clock(smoothed))
        for ax, panel in zip(axes, shown, strict=True)
    ]
    legend(figure, axes)
    return Chart(
        "smoothed",
        f"The hidden state given all the data, {_given(tree)}.{left_out}",
        figure,
        pd.concat(numbers),
    )
