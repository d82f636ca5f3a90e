"""The known functions of time that drive the model."""

import pandas as pd
import xarray as xr

from msfilter.analysis.grid import plain
from msfilter.analysis.plotting import Chart
from msfilter.analysis.strokes import draw_input, input_names, time_panels
from msfilter.analysis.wording import shorten

_PANELS = 12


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
    figure, axes = time_panels(names[:_PANELS], height=1.2)
    numbers = [draw_input(ax, ds, name, start, times[-1]) for ax, name in zip(axes, names, strict=False)]
    if "date" in ds.coords and ds["date"].notnull()[0]:
        caption += f" Time {times[0]:g} is {pd.Timestamp(ds['date'].to_numpy()[0]):%Y-%m-%d}."
    return Chart("inputs", caption, figure, pd.concat(numbers))
