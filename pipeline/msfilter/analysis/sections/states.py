"""The hidden state against time: the simulated path, and its filtered and smoothed estimates."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msfilter.analysis.bands import how_made, stored_bands, support
from msfilter.analysis.example import Example
from msfilter.analysis.grid import has, observations_of, observed_names, without_forecast
from msfilter.analysis.page import Section
from msfilter.analysis.plotting import GREY, Chart, curves, legend, look, panels
from msfilter.analysis.sections.inputs import input_names, inputs_chart
from msfilter.analysis.strokes import (
    clock,
    draw_band,
    draw_observed,
    draw_truth,
    drawn,
    time_panels,
)
from msfilter.analysis.study import Study, thin
from msfilter.analysis.wording import setting_label, shorten
from msfilter.terminal.wording import count

_SMOOTHED = "#882255"
_TRAJECTORIES = 10
_SERIES = 12


def states_section(study: Study, example: Example | None) -> Section:
    """`example` is None while nothing has finished."""
    section, ds = Section(), study.ds
    if input_names(ds):
        section.charts.append(inputs_chart(example.all_estimators if example else ds.isel(run=0)))
    if dense := [name for name in study.quantities if has(ds, f"path_{name}")]:
        section.charts.append(_hidden_path(study, dense))
    if has(ds, "stationary_density"):
        section.charts.append(_stationary_density(ds))
    if example is None:
        return section
    section.charts.append(_estimates(study, example, path_is_drawn=bool(dense)))
    if any(has(example.one, f"{kind}_{study.quantities[0]}") for kind in ("smoothed_mean", "trajectory")):
        section.charts.append(_smoothed(study, example))
    if len(example.runs) > 1:
        section.charts.append(_each_series(study, example))
    return section


def _data_keys(study: Study, run: int) -> str:
    """What the hidden path of a run depends on."""
    keys = ["eps"] * ("eps" in study.axes or len(study.ds.attrs["fast_variables"]) > 0)
    keys += [*(axis for axis in study.axes if axis.startswith(("params_", "observations_"))), "seed"]
    return setting_label({key: study.runs[key].iloc[run] for key in keys})


def _hidden_path(study: Study, quantities: list[str]) -> Chart:
    first, thinned = thin(without_forecast(study.ds.isel(run=0)))
    figure, axes = time_panels(quantities)
    numbers = []
    for ax, name in zip(axes, quantities, strict=True):
        width = 0.5 if name in list(first.attrs["fast_variables"]) else 0.9
        ax.plot(first["path_time"], first[f"path_{name}"], color=GREY, linewidth=width, label="hidden path")
        numbers.append(drawn(name, "hidden path", first["path_time"], first[f"path_{name}"]))
        numbers += draw_observed(ax, first, observations_of(first, name))
    legend(figure, axes, _data_keys(study, 0))
    system = "averaged" if first["truth_method"].item() == "averaged" else "full"
    caption = f"The hidden path at {_data_keys(study, 0)}, simulated from the {system} system.{thinned}"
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


def _over_data(study: Study, one: xr.Dataset) -> tuple[Figure, list[Axes], list[pd.DataFrame]]:
    """A panel for each quantity, with its hidden path and its observations."""
    # Observations that are centred on no quantity, as returns are, get panels of their own.
    centred = {name for quantity in study.quantities for name in observations_of(one, quantity)}
    apart = [name for name in observed_names(one) if name not in centred][:2]
    figure, axes = time_panels([*study.quantities, *(f"{name} (observed)" for name in apart)], clock(one))
    numbers = []
    for ax, name in zip(axes, study.quantities, strict=False):
        numbers += draw_truth(ax, one, name) + draw_observed(ax, one, observations_of(one, name))
    for ax, name in zip(axes[len(study.quantities) :], apart, strict=True):
        numbers += draw_observed(ax, one, [name])
    return figure, axes, numbers


def _band(
    ax: Axes, study: Study, one: xr.Dataset, name: str, prefix: str, label: str, **style: Any
) -> tuple[dict[str, Any], bool]:
    """Draws the widest band. Gives its ends, and whether they are the filter's own quantiles."""
    (band, *_), own = stored_bands(one, prefix, name, support(study.ds, name))
    draw_band(ax, one[clock(one)], band.low, band.high, label=f"{label}, {band.label}", **style)
    return {"low": band.low, "high": band.high}, own


def _which_path(study: Study, example: Example, path_is_drawn: bool) -> str:
    if not path_is_drawn:
        return ""
    if example.on_stored_path:
        return " The hidden path is the one above, at the times of the observations."
    return f" The hidden path is not the one above, but that at {_data_keys(study, example.run)}."


def _estimates(study: Study, example: Example, *, path_is_drawn: bool) -> Chart:
    run, thinned = thin(without_forecast(example.all_estimators))
    times, best = run[clock(run)], example.estimator
    figure, axes, data = _over_data(study, run)
    numbers, own = [], False
    for ax, name in zip(axes, study.quantities, strict=False):
        # Bands of all estimators would hide one another, so the most trustworthy one has it.
        ends, own = _band(
            ax, study, run.sel(estimator=best), name, "", best, color=look(best)["color"], alpha=0.13
        )
        means, variances = (run[f"{key}_{name}"].to_pandas() for key in ("mean", "var"))
        lines = [
            drawn(
                name,
                each,
                times,
                means[each],
                sd=variances[each].to_numpy().clip(0) ** 0.5,
                **(ends if each == best else {}),
            )
            for each in example.estimators
        ]
        curves(ax, pd.concat(lines).rename(columns={"series": "estimator"}), clock(run), "value")
        numbers += lines
    simulated = has(run, f"truth_{study.quantities[0]}")
    legend(figure, axes, _data_keys(study, example.run) if simulated else None)
    caption = f"Filtered means of one run{example.at()}.{_which_path(study, example, path_is_drawn)}"
    return Chart("estimates", caption + how_made(own) + thinned, figure, pd.concat(numbers + data))


def _smoothed(study: Study, example: Example) -> Chart:
    one, thinned = thin(without_forecast(example.one))
    times = one[clock(one)]
    figure, axes, data = _over_data(study, one)
    numbers, own = [], False
    laws = {"": ("filtered", look(example.estimator)["color"]), "smoothed_": ("smoothed", _SMOOTHED)}
    for ax, name in zip(axes, study.quantities, strict=False):
        for prefix, (label, colour) in laws.items():
            if has(one, f"{prefix}mean_{name}"):
                ends, own = _band(
                    ax, study, one, name, prefix, label, color=colour, alpha=0.22 if prefix else 0.13
                )
                mean = one[f"{prefix}mean_{name}"]
                ax.plot(times, mean, color=colour, linewidth=1.2 if prefix else 0.7, label=f"{label} mean")
                numbers.append(drawn(name, label, times, mean, **ends))
        if has(one, f"trajectory_{name}"):
            paths = (
                one[f"trajectory_{name}"]
                .dropna("draw", how="all")
                .transpose("draw", "time")[:_TRAJECTORIES]
                .to_numpy()
            )
            label = f"{count(len(paths), 'path')} given all the data"
            ax.plot(times, paths.T, color=_SMOOTHED, linewidth=0.4, alpha=0.45, label=label)
            numbers += [drawn(name, f"trajectory {draw}", times, path) for draw, path in enumerate(paths)]
    legend(figure, axes)
    caption = (
        f"The same run by {example.estimator}: filtered, given the data up to each time, and smoothed, given "
        f"all of them.{how_made(own)}{thinned}"
    )
    return Chart("smoothed", caption, figure, pd.concat(numbers + data))


def _each_series(study: Study, example: Example) -> Chart:
    name = next((each for each in study.quantities if observations_of(study.ds, each)), study.quantities[0])
    runs, colour = example.runs[:_SERIES], look(example.estimator)["color"]
    columns = 3 if len(runs) > 4 else 2
    labels = [name if index % columns == 0 else "" for index in range(len(runs))]
    figure, axes = time_panels(labels, clock(without_forecast(study.ds)), 1.5, columns)
    numbers, own = [], False
    for ax, run in zip(axes, runs, strict=True):
        one, _ = thin(without_forecast(example.of(run).sel(estimator=example.estimator)))
        if clock(study.ds) == "time":
            one = one.drop_vars("date", errors="ignore")
        times, label = one[clock(one)], str(one["series"].item())
        ends, own = _band(ax, study, one, name, "", "filtered", color=colour, alpha=0.18)
        ax.plot(times, one[f"mean_{name}"], color=colour, label="filtered mean")
        ax.set_title(shorten(label))
        lines = [
            drawn(name, "filtered", times, one[f"mean_{name}"], **ends),
            *draw_observed(ax, one, observations_of(one, name)),
        ]
        numbers += [line.rename(columns={"series": "line"}).assign(series=label) for line in lines]
    legend(figure, axes)
    which = (
        "each series"
        if len(runs) == len(example.runs)
        else f"the first {len(runs)} of {len(example.runs):,} series"
    )
    caption = f"{shorten(name)} in {which}, by {example.estimator}{example.at(series=False)}.{how_made(own)}"
    return Chart("series", caption, figure, pd.concat(numbers))
