"""The figure of `msfilter check`: each error against its setting, with the tolerance."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msfilter.analysis import plotting
from msfilter.analysis.folder import replace_files
from msfilter.analysis.wording import key_label, number, shorten

_COLUMNS = ["source", "key", "setting", "shift", "se", "mean_shift", "mean_shift_se"]
_MARKS = {"fine": ("#009E73", "o"), "too large": ("#D55E00", "X"), "undecided": ("#E69F00", "D")}
_CAPTION = "Each error against its setting. Bars are two standard errors, and the band is the tolerance."


def draw_check(result: xr.Dataset, folder: Path) -> list[Path]:
    with plotting.journal_style():
        return replace_files(folder, chart(result).files())


def chart(result: xr.Dataset) -> plotting.Chart:
    curves, sources = (
        pd.DataFrame(json.loads(result.attrs["curves"]), columns=_COLUMNS),
        result["source"].values,
    )
    figure = Figure((max(1.55 * len(sources) + 0.7, 4.2), 4.2), layout="constrained")
    axes = figure.subplots(2, len(sources), sharex="col", squeeze=False)
    for source, (upper, lower) in zip(sources, axes.T, strict=True):
        curve, own = curves[curves["source"] == source], result.sel(source=source)
        setting, verdict = float(own["setting"]), str(own["verdict"].item())
        tolerance, mean_tolerance = result.attrs["tolerance"], result.attrs["mean_tolerance"]
        _panel(upper, curve, ("shift", "se"), (-tolerance, tolerance), setting, verdict)
        _panel(lower, curve, ("mean_shift", "mean_shift_se"), (0, mean_tolerance), setting, verdict)
        upper.set_title(f"{source}\n{verdict}")
        lower.set_xlabel(key_label("eps" if source == "averaging" else source))
        values = np.unique(np.append(curve["setting"].to_numpy(float), setting))
        lower.set(xscale="log", xlim=(values[0] / 2, values[-1] * 2))
        places = np.log(values)
        apart = np.diff(places).min(initial=np.inf) > (np.ptp(places) + np.log(4)) / 3.5
        ticks = values if apart else np.unique([setting, values[np.abs(places - np.log(setting)).argmax()]])
        lower.set_xticks(ticks, [number(value, 2 if value < 100 else 4) for value in ticks])
        lower.minorticks_off()
    axes[0, 0].set_ylabel("log-likelihood shift")
    axes[1, 0].set_ylabel("mean shift, in sd")
    name = shorten(result.attrs["model_name"])
    figure.suptitle(f"{name}, {result.attrs['estimator']}", fontsize=9)
    figure.supxlabel(f"{_CAPTION.partition('. ')[2]}\nThe large mark is the setting checked.", fontsize=8)
    return plotting.Chart("check", _CAPTION, figure, curves)


def _panel(
    ax: Axes,
    curve: pd.DataFrame,
    names: tuple[str, str],
    band: tuple[float, float],
    setting: float,
    verdict: str,
) -> None:
    x, y, error = (curve[name].to_numpy(float) for name in ("setting", *names))
    x, y, error = (values[np.isfinite(y)] for values in (x, y, error))
    ax.axhspan(*band, color=plotting.GREY, alpha=0.15, linewidth=0)
    ax.axhline(0, color=plotting.GREY, linewidth=0.6)
    ax.errorbar(x, y, 2 * error, color=plotting.GREY, marker="o", markersize=3, linewidth=0.9)
    colour, marker = _MARKS[verdict]
    ax.plot(
        x[x == setting],
        y[x == setting],
        marker,
        color=colour,
        markersize=7.5,
        zorder=3,
        clip_on=False,
        in_layout=False,
    )
    if not len(x):
        ax.text(0.5, 0.5, "no estimate", transform=ax.transAxes, ha="center", color=plotting.GREY)
    # A far worse neighbour must not squash the band, so it may run off the panel.
    own = np.abs(y[x == setting]) + 2 * error[x == setting]
    reach = max(5 * band[1], 1.5 * own.max(initial=0))
    low = max(min(1.4 * band[0], 1.08 * (y - 2 * error).min(initial=0)), -reach) if band[0] else 0
    ax.set_ylim(low, min(max(1.4 * band[1], 1.08 * (y + 2 * error).max(initial=0)), reach))
