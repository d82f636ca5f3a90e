"""What the figures against time share: panels, bands and observations."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msfilter.analysis.plotting import GREY, panels
from msfilter.analysis.wording import shorten

_MARKS = {0: ("D", "observations"), -1: ("v", "under this limit"), 1: ("^", "over this limit")}


def time_panels(
    labels: list[str], x_label: str = "time", height: float = 1.6, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """A panel for each label: stacked, or in two columns when there are many."""
    columns = min(columns or (1 if len(labels) <= 4 else 2), len(labels))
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
    return "date" if "date" in ds.coords and ds["date"].notnull().all() else "time"


def drawn(quantity: str, series: str, times: xr.DataArray, values: object, **more: object) -> pd.DataFrame:
    """The numbers of one line, as rows of a figure's CSV file."""
    axis = "date" if times.name == "date" else "time"
    return pd.DataFrame(
        {"quantity": quantity, "series": series, axis: times.to_numpy(), "value": np.asarray(values)} | more
    )


def draw_band(ax: Axes, times: Any, low: Any, high: Any, **style: Any) -> None:
    if len(times) > 1:
        ax.fill_between(np.asarray(times), low, high, linewidth=0, **style)
    else:
        ax.vlines(times, low, high, linewidth=8, **style)


def draw_observations(ax: Axes, times: Any, values: Any, censored: Any = None) -> None:
    """Diamonds; and for a censored value a triangle at its limit, which points to where the value is."""
    times, values = np.asarray(times), np.asarray(values)
    sides = np.zeros(len(times)) if censored is None else np.nan_to_num(np.asarray(censored))
    crowding = len(times) * 0.775 / ax.get_position().width  # as if the panel were as wide as the figure
    size = 6 if crowding <= 41 else 2.5 if crowding <= 301 else 1.2
    for side, (marker, label) in _MARKS.items():
        if (chosen := sides == side).any():
            style: dict[str, Any] = {"markersize": size * (1.3 if side else 1), "markeredgewidth": size / 8}
            ax.plot(
                times[chosen],
                values[chosen],
                marker,
                color="black",
                fillstyle="none",
                zorder=3,
                label=label,
                **style,
            )


def draw_observed(ax: Axes, one: xr.Dataset, names: list[str]) -> list[pd.DataFrame]:
    """These observed names of one run or path, and their numbers."""
    times, numbers = one[clock(one)], []
    for name in names:
        flags = {"censored": one[key].to_numpy()} if (key := f"censored_{name}") in one else {}
        draw_observations(ax, times, one[f"observed_{name}"], flags.get("censored"))
        numbers.append(drawn(name, "observed", times, one[f"observed_{name}"], **flags))
    return numbers


def draw_truth(ax: Axes, one: xr.Dataset, name: str) -> list[pd.DataFrame]:
    if f"truth_{name}" not in one or (truth := one[f"truth_{name}"]).isnull().all():
        return []
    times = one[clock(one)]
    dots: dict[str, Any] = {"marker": ".", "linewidth": 0.9} if times.size <= 40 else {"linewidth": 0.5}
    ax.plot(times, truth, "--", color=GREY, label="hidden path", zorder=1.5, **dots)
    return [drawn(name, "hidden path", times, truth)]
