"""Figures of quantities against time: hidden paths, filtered estimates and simulations."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msfilter.analysis.folder import replace_files
from msfilter.analysis.grid import plain
from msfilter.analysis.page import Section
from msfilter.analysis.plotting import GREY, Chart, curves, journal_style, legend, look, panels
from msfilter.analysis.study import Study, leading_quantities, thin
from msfilter.analysis.wording import count, setting_label, shorten

_SIMULATION_PANELS = 12
_SIMULATION_PATHS = 5
_BLUE = look("multiscale")["color"]


def time_panels(labels: list[str], x_label: str = "time", height: float = 1.6) -> tuple[Figure, list[Axes]]:
    """A panel for each label: stacked, or in two columns when there are many."""
    columns = 1 if len(labels) <= 4 else 2
    figure, axes = panels(len(labels), columns, height=height if len(labels) > 1 else 2.4, width=7.0)
    for ax, label in zip(axes, labels, strict=True):
        ax.set_ylabel(shorten(label, 22))
        if ax is not axes[0]:
            ax.sharex(axes[0])
    for ax in axes[:-columns]:
        ax.tick_params(labelbottom=False)
    for ax in axes[-columns:]:
        ax.set_xlabel(x_label)
    figure.align_ylabels()
    return figure, axes


def clock(ds: xr.Dataset) -> str:
    """The coordinate to draw against."""
    return "date" if "date" in ds.coords else "time"


def _series(quantity: str, series: str, times: xr.DataArray, values: object, **more: object) -> pd.DataFrame:
    columns = {
        "quantity": quantity,
        "series": series,
        str(times.name).removeprefix("path_"): times.to_numpy(),
    }
    return pd.DataFrame(columns | {"value": np.asarray(values)} | more)


def _observed_names(ds: xr.Dataset) -> list[str]:
    return [str(name).removeprefix("observed_") for name in ds.data_vars if str(name).startswith("observed_")]


def _draw_observations(ax: Axes, one: xr.Dataset, names: list[str]) -> list[pd.DataFrame]:
    times = one[clock(one)]
    size = 6 if times.size <= 40 else 2.5 if times.size <= 300 else 1.2
    for name in names:
        style: dict[str, Any] = {
            "markersize": size,
            "markerfacecolor": "none",
            "markeredgewidth": size / 8,
            "zorder": 3,
        }
        ax.plot(times, one[f"observed_{name}"], "D", color="black", label="observations", **style)
    return [_series(name, "observed", times, one[f"observed_{name}"]) for name in names]


def _observations_of(ds: xr.Dataset, quantity: str) -> list[str]:
    centred = ds.attrs["observed_quantity"]
    return [name for name in _observed_names(ds) if centred.get(name) == quantity]


def paths_section(study: Study) -> Section:
    section = Section()
    ds = study.ds
    dense = [name for name in study.quantities if f"path_{name}" in ds and ds[f"path_{name}"].notnull().any()]
    if dense:
        section.charts.append(_hidden_path(study, dense))
    if "stationary_density" in ds and ds["stationary_density"].notnull().any():
        section.charts.append(_stationary_density(ds))
    if study.done.any():
        section.charts.append(_estimates(study))
    return section


def _hidden_path(study: Study, quantities: list[str]) -> Chart:
    first, thinned = thin(study.ds.isel(run=0))
    figure, axes = time_panels(quantities)
    numbers = []
    for ax, name in zip(axes, quantities, strict=True):
        width = 0.5 if name in first.attrs["fast_variables"] else 0.9
        ax.plot(first["path_time"], first[f"path_{name}"], color=GREY, linewidth=width, label="hidden path")
        numbers.append(_series(name, "hidden path", first["path_time"], first[f"path_{name}"]))
        numbers += _draw_observations(ax, first, _observations_of(first, name))
    legend(figure, axes)
    keys = ["eps", *(axis for axis in study.axes if axis.startswith("params_")), "seed"]
    setting = setting_label({key: study.runs[key].iloc[0] for key in keys})
    system = "averaged" if first["truth_method"].item() == "averaged" else "full"
    caption = f"The hidden path of the first run ({setting}), simulated from the {system} system.{thinned}"
    return Chart("hidden_path", caption, figure, pd.concat(numbers))


def _stationary_density(ds: xr.Dataset) -> Chart:
    slow, fast = (shorten(ds.attrs[key][0], 16) for key in ("slow_variables", "fast_variables"))
    numbers = pd.DataFrame({name: ds[name].to_numpy() for name in ("fast_value", "stationary_density")})
    values, density = numbers["fast_value"], numbers["stationary_density"]
    figure, (ax,) = panels(1, 1, height=2.0)
    ax.plot(values, density, color="black")
    ax.fill_between(values, density, color=GREY, alpha=0.15, linewidth=0)
    visible = values[density > 1e-4 * density.max()]
    ax.set(xlabel=fast, ylabel=f"density μ({fast} | {slow} = 1)", ylim=(0, None))
    if len(visible) > 1:
        ax.set_xlim(visible.min(), visible.max())
    caption = f"The stationary density of {fast} with {slow} frozen at 1, for the first run's parameters."
    return Chart("stationary_density", caption, figure, numbers)


def _estimates(study: Study) -> Chart:
    one, thinned = thin(study.ds.isel(run=study.main_run))
    times = one[clock(one)]
    estimators = list(plain(one["estimator"])[study.done[study.main_run]])
    # Bands of all estimators would hide one another, so the most trustworthy one has it.
    ess = one["ess"].sel(estimator=estimators).mean("time").fillna(0).to_numpy()
    banded = "exact" if "exact" in estimators else estimators[int(ess.argmax())]
    # Observations that are centred on no quantity, as returns are, get panels of their own.
    apart = [name for name in _observed_names(one) if name not in one.attrs["observed_quantity"]][:2]
    figure, axes = time_panels([*study.quantities, *(f"{name} (observed)" for name in apart)], clock(one))
    numbers: list[pd.DataFrame] = []
    for ax, name in zip(axes, study.quantities, strict=False):
        means = one[f"mean_{name}"].compute()
        spreads = one[f"var_{name}"].compute().clip(min=0) ** 0.5
        lines = {
            estimator: _series(
                name,
                estimator,
                times,
                means.sel(estimator=estimator),
                sd=spreads.sel(estimator=estimator).data,
            )
            for estimator in estimators
        }
        numbers += lines.values()
        curves(ax, pd.concat(lines.values()).rename(columns={"series": "estimator"}), clock(one), "value")
        centre, spread = lines[banded]["value"], 2 * lines[banded]["sd"]
        band = {"color": look(banded)["color"], "alpha": 0.13, "label": f"± 2 sd ({banded})"}
        if times.size > 1:
            ax.fill_between(times, centre - spread, centre + spread, linewidth=0, **band)
        else:
            ax.vlines(times, centre - spread, centre + spread, linewidth=8, **band)
        if f"truth_{name}" in one and (truth := one[f"truth_{name}"].compute()).notnull().any():
            dots = {"marker": ".", "linewidth": 0.9} if times.size <= 40 else {"linewidth": 0.5}
            ax.plot(times, truth, "--", color=GREY, label="hidden path", zorder=1.5, **dots)
            numbers.append(_series(name, "hidden path", times, truth))
        numbers += _draw_observations(ax, one, _observations_of(one, name))
    for ax, name in zip(axes[len(study.quantities) :], apart, strict=True):
        numbers += _draw_observations(ax, one, [name])
    legend(figure, axes)
    repeats = {key: study.runs[key].iloc[study.main_run] for key in ("replicate", "seed")}
    caption = (
        f"Filtered means of one run{study.at(study.main | repeats)}. The band is two filtered standard "
        f"deviations either side of {banded}.{thinned}"
    )
    return Chart("estimates", caption, figure, pd.concat(numbers))


def draw_simulation(ds: xr.Dataset, folder: str | Path) -> list[Path]:
    """Draws `simulate`'s paths, with their mean and the band that holds 90% of them, as PNG, PDF and CSV."""
    with journal_style():
        return replace_files(folder, _simulation(ds).files())


def _simulation(ds: xr.Dataset) -> Chart:
    observed = {f"observed_{name}" for name in _observed_names(ds)}
    present = [
        str(name) for name, array in ds.data_vars.items() if "path" in array.dims and name not in observed
    ]
    quantities, notes = leading_quantities(ds, present, _SIMULATION_PANELS)
    ds, thinned = thin(ds)
    times, paths = ds["time"], ds.sizes["path"]
    figure, axes = time_panels(quantities, height=1.45)
    lone: dict[str, Any] = {"marker": "o"} if times.size == 1 else {}
    numbers = []
    for ax, name in zip(axes, quantities, strict=True):
        values = ds[name].transpose("path", "time").to_numpy()
        if paths == 1:
            dense = f"path_{name}" in ds
            grid, path = (ds["path_time"], ds[f"path_{name}"]) if dense else (times, values[0])
            ax.plot(grid, path, color=_BLUE, linewidth=0.7, label="path", **({} if dense else lone))
            numbers.append(_series(name, "path 0", grid, path))
            numbers += _draw_observations(ax, ds.isel(path=0), _observations_of(ds, name))
            continue
        shown = values[:_SIMULATION_PATHS]
        for index, path in enumerate(shown):
            ax.plot(
                times, path, color=GREY, linewidth=0.5, alpha=0.7, label=f"first {len(shown)} paths", **lone
            )
            numbers.append(_series(name, f"path {index}", times, path))
        mean, (low, high) = values.mean(axis=0), np.quantile(values, [0.05, 0.95], axis=0)
        ax.plot(times, mean, color=_BLUE, linewidth=1.5, label=f"mean of {count(paths, 'path')}", **lone)
        ax.fill_between(times, low, high, color=_BLUE, alpha=0.18, linewidth=0, label="5% to 95% of paths")
        numbers.append(_series(name, "mean", times, mean, low=low, high=high))
    legend(figure, axes)
    caption = (f"The first {len(quantities)} of {len(present):,} quantities." if notes else "") + thinned
    if caption:
        figure.supxlabel(caption, fontsize=8, color=GREY)
    return Chart("paths", caption, figure, pd.concat(numbers))
