"""The figures of `simulate`."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from msfilter.analysis.folder import replace_files
from msfilter.analysis.grid import observations_of, observed_names
from msfilter.analysis.plotting import GREY, Chart, journal_style, legend, look
from msfilter.analysis.sections.inputs import input_names, inputs_chart
from msfilter.analysis.strokes import draw_band, draw_observed, drawn, time_panels
from msfilter.analysis.study import leading_quantities, thin
from msfilter.terminal.wording import count

_PANELS = 12
_PATHS = 5
_BLUE = look("multiscale")["color"]


def draw_simulation(ds: xr.Dataset, folder: str | Path) -> list[Path]:
    """Draws the paths, with their mean and the band that holds 90% of them, and any inputs."""
    with journal_style():
        files = _simulation(ds).files()
        if input_names(ds):
            files |= inputs_chart(ds).files()
        return replace_files(folder, files)


def _simulation(ds: xr.Dataset) -> Chart:
    observed = {f"observed_{name}" for name in observed_names(ds)}
    present = [
        str(name) for name, array in ds.data_vars.items() if "path" in array.dims and name not in observed
    ]
    quantities, notes = leading_quantities(ds, present, _PANELS)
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
            numbers.append(drawn(name, "path 0", grid, path))
            first = ds.isel(path=0).drop_vars("date", errors="ignore")
            numbers += draw_observed(ax, first, observations_of(ds, name))
            continue
        shown = values[:_PATHS]
        for index, path in enumerate(shown):
            ax.plot(
                times, path, color=GREY, linewidth=0.5, alpha=0.7, label=f"first {len(shown)} paths", **lone
            )
            numbers.append(drawn(name, f"path {index}", times, path))
        # A path that a bound has rejected is NaN from then on.
        left = pd.DataFrame(values)
        mean, (low, high) = left.mean().to_numpy(), left.quantile([0.05, 0.95]).to_numpy()
        ax.plot(times, mean, color=_BLUE, linewidth=1.5, label=f"mean of {count(paths, 'path')}", **lone)
        draw_band(ax, times, low, high, color=_BLUE, alpha=0.18, label="5% to 95% of paths")
        numbers.append(drawn(name, "mean", times, mean, low=low, high=high))
    legend(figure, axes)
    caption = (f"The first {len(quantities)} of {len(present):,} quantities." if notes else "") + thinned
    if caption:
        figure.supxlabel(caption, fontsize=8, color=GREY)
    return Chart("paths", caption, figure, pd.concat(numbers))
