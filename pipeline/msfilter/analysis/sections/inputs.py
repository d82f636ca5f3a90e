"""The known functions of time that drive the model."""

import numpy as np
import pandas as pd
import xarray as xr

from msfilter.analysis.grid import entries, plain
from msfilter.analysis.plotting import Chart
from msfilter.analysis.strokes import clock, drawn, time_panels
from msfilter.analysis.wording import shorten

_PANELS = 12
_MOST_POINTS = 20_000


def input_names(ds: xr.Dataset) -> list[str]:
    return [name for name in entries(ds, "inputs") if f"input_{name}" in ds]


def inputs_chart(ds: xr.Dataset) -> Chart:
    """Of one run, or of a simulation, from the prior's time to the last."""
    caption = "The inputs, as the model reads them between their rows."
    if "input_series" in ds.dims:
        labels = list(plain(ds["input_series"]))
        label = ds["series"].item() if "series" in ds.coords else labels[0]
        ds = ds.isel(input_series=labels.index(label))
        caption += f" They are those of the series {shorten(str(label))}."
    names = input_names(ds)
    if len(names) > _PANELS:
        caption += f" These are the first {_PANELS} of {len(names):,}."
    times = ds["time"].to_numpy()
    start = float(ds["t0"] if "t0" in ds.coords else ds.attrs.get("t0", times[0]))
    start = max(min(start, times[0]), float(ds["input_time"].min()))
    figure, axes = time_panels(names[:_PANELS], str(_on_clock(ds, times).name), height=1.2)
    numbers = []
    for ax, name in zip(axes, names, strict=False):
        held = entries(ds, "inputs")[name] == "step"
        points, heights = _as_read(ds[f"input_{name}"].dropna("input_time"), start, times[-1], held)
        x = _on_clock(ds, points)
        ax.plot(x, heights, color="black", linewidth=0.9, drawstyle="steps-post" if held else "default")
        numbers.append(drawn(name, "input", x, heights))
    return Chart("inputs", caption, figure, pd.concat(numbers))


def _as_read(known: xr.DataArray, start: float, end: float, held: bool) -> tuple[np.ndarray, np.ndarray]:
    """The corners of an input from `start` to `end`."""
    times, values = known["input_time"].to_numpy(), known.to_numpy()
    inside = times[(times > start) & (times < end)]
    points = np.concatenate([[start], inside[:: len(inside) // _MOST_POINTS + 1], [end]])
    if held:
        return points, values[(np.searchsorted(times, points, side="right") - 1).clip(0)]
    return points, np.interp(points, times, values)


def _on_clock(ds: xr.Dataset, points: np.ndarray) -> xr.DataArray:
    """Dates, as in the other figures, if the observations have them."""
    if clock(ds) == "time" or ds.sizes["time"] < 2:
        return xr.DataArray(points, name="time")
    times, dates = ds["time"].to_numpy(), ds["date"].to_numpy().astype("datetime64[us]")
    elapsed = (dates - dates[0]).astype(float)
    before = np.minimum(points - times[0], 0) * elapsed[-1] / (times[-1] - times[0])
    return xr.DataArray(
        dates[0] + (np.interp(points, times, elapsed) + before).astype("timedelta64[us]"), name="date"
    )
