"""What the model predicts: the forecast, and the check of its predictions against the data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import bdtr

from msfilter.analysis.bands import how_made, stored_bands, support
from msfilter.analysis.example import Example
from msfilter.analysis.grid import forecast_rows, has, observations_of, observed_names, without_forecast
from msfilter.analysis.page import Section
from msfilter.analysis.plotting import GREY, Chart, legend, look, panels
from msfilter.analysis.statistics.calibration import FALSE_ALARMS, fit_tests, predictions, verdict
from msfilter.analysis.strokes import clock, draw_band, draw_observed, draw_truth, drawn, time_panels
from msfilter.analysis.study import MAX_TIMES, Study, thin
from msfilter.analysis.wording import fixed, key_value, number, shorten

_NAMES = 4
_SURPRISES = 5
_SURPRISING = 2.0  # standard deviations
_RED = "#b3261e"
_COLLAPSED = 5  # effective particles


def _predicted(one: xr.Dataset) -> list[str]:
    return [name for name in observed_names(one) if has(one, f"predicted_mean_{name}")][:_NAMES]


def _moment(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00") if isinstance(time, pd.Timestamp) else f"t = {key_value(time)}"


def forecast_section(study: Study, example: Example) -> Section:
    ahead = forecast_rows(example.one)
    if not ahead.any() or not has(example.one.isel(time=ahead), f"mean_{study.quantities[0]}"):
        return Section()
    first = int(ahead.argmax())
    # Enough of the past to show what the forecast goes on from, and not so much as to squeeze it.
    one, thinned = thin(example.one.isel(time=slice(max(first - max(4 * int(ahead.sum()), 20), 0), None)))
    ahead, names, colour = forecast_rows(one), _predicted(one), look(example.estimator)["color"]
    rows = [("predicted_", name, f"{name} (observed)") for name in names]
    rows += [("", name, name) for name in study.quantities][: max(4 - len(rows), 2)]
    figure, axes = time_panels([label for *_, label in rows], clock(one))
    past, last = one.isel(time=~ahead), int(ahead.argmax()) - 1
    section, numbers, own = Section(), [], False
    for ax, (prefix, name, label) in zip(axes, rows, strict=True):
        # A hidden quantity's fan opens from its last filtered law.
        future = one.isel(time=slice(max(last + bool(prefix), 0), None))
        times, mean = future[clock(one)], future[f"{prefix}mean_{name}"].to_numpy()
        bands, own = stored_bands(
            future, prefix, name, support(study.ds, f"observed_{name}" if prefix else name)
        )
        for depth, band in enumerate(bands):
            draw_band(
                ax, times, band.low, band.high, color=_tint(colour, 0.2 + 0.17 * depth), label=band.label
            )
            numbers.append(drawn(label, f"forecast, {band.label}", times, mean, low=band.low, high=band.high))
        ax.plot(times, mean, color=colour, label="mean", marker="o" if len(mean) == 1 else "")
        ax.axvline(one[clock(one)].to_numpy()[max(last, 0)], color=GREY, linewidth=0.6, linestyle=":")
        if prefix:
            numbers += draw_observed(ax, past, [name])
        else:
            ax.plot(past[clock(one)], past[f"mean_{name}"], color=colour)
            numbers += [
                drawn(name, "filtered", past[clock(one)], past[f"mean_{name}"]),
                *draw_truth(ax, one, name),
            ]
            numbers += draw_observed(
                ax, past, [each for each in observations_of(one, name) if each not in names]
            )
        if not section.findings:
            ends = f" ({bands[0].label}: {number(bands[0].low[-1])} to {number(bands[0].high[-1])})"
            section.findings.append(
                f"For {_moment(times.to_series().iloc[-1])}{_of_series(one)}, {shorten(name)} is forecast at "
                f"{number(mean[-1])}{ends if np.isfinite(bands[0].low[-1]) else ''}. That takes the model "
                "and its parameters for known."
            )
    legend(figure, axes)
    caption = f"The forecast past the last row, by {example.estimator}{example.at()}.{how_made(own)}{thinned}"
    section.charts.append(Chart("forecast", caption, figure, pd.concat(numbers)))
    return section


def _of_series(one: xr.Dataset) -> str:
    return f" in the series {shorten(str(one['series'].item()))}" if "series" in one.coords else ""


def _tint(colour: str, strength: float) -> tuple[float, ...]:
    """Opaque, so that the legend shows each of the nested bands as it is seen."""
    return tuple(1 - strength * (1 - int(colour[at : at + 2], 16) / 255) for at in (1, 3, 5))


def check_section(study: Study, example: Example) -> Section:
    section = Section()
    runs = study.ds.isel(run=example.runs).sel(estimator=example.estimator)
    table = predictions(runs)
    if table.empty:
        section.left_out.append(
            "Whether the model fits the data is judged from its predictions: add predict=true to the sweep. "
            "That needs a law in `observe`, and some values."
        )
        return section
    tests = fit_tests(table)
    found = verdict(tests)
    basis = (
        f"This is by {example.estimator}{example.at(series=False)}"
        + f", over {len(example.runs):,} series" * (len(example.runs) > 1)
        + f". The tests blame a true model at most once in {1 / FALSE_ALARMS:.0f} times."
    )
    section.findings.append(f"{found.headline} {basis}")
    if not found.fits:
        section.alerts.append(" ".join([found.headline, *_other_causes(runs, example)]))
        section.findings += found.details
    surprises = table.nlargest(_SURPRISES, "surprise")
    section.charts += [_one_step(study, example, surprises), _histograms(table, example)]
    section.shown["The observations that surprised the model most"] = _in_words(surprises)
    section.tables = {"predictive_tests": tests, "predictive_values": table.drop(columns="run")}
    return section


def _other_causes(runs: xr.Dataset, example: Example) -> list[str]:
    """What else makes predictions miss."""
    causes = []
    if "observations_noise" in runs.coords and not runs["observations_noise"].all():
        causes.append("These data were simulated without the noise that the model expects.")
    if (least := float(without_forecast(runs)["ess"].min())) < _COLLAPSED:
        causes.append(
            f"The ESS fell to {number(least, 2)}, which a misfit causes, but which also spoils predictions: "
            "confirm this with more particles."
        )
    if example.estimator != "standard" and len(runs.attrs["fast_variables"]):
        causes.append(
            "If the time scales are not well apart, averaging may be at fault: `msfilter check` tells."
        )
    return causes


def _in_words(surprises: pd.DataFrame) -> pd.DataFrame:
    when = "date" if "date" in surprises and surprises["date"].notna().all() else "time"
    rows = [
        {"series": shorten(str(row["series"]))} | _surprise(row, when)
        if "series" in row
        else _surprise(row, when)
        for row in surprises.to_dict("records")
    ]
    return pd.DataFrame(rows)


def _surprise(row: dict[Any, Any], when: str) -> dict[str, str]:
    spread = f" ± {number(row['predicted_sd'], 2)}" if np.isfinite(row["predicted_sd"]) else ""
    return {
        when: _moment(row[when]).removeprefix("t = "),
        "name": shorten(row["name"]),
        "observed": {-1: "< ", 1: "> "}.get(row["censored"], "") + number(row["observed"], 4),
        "predicted ± sd": number(row["predicted_mean"], 4) + spread,
        "PIT": fixed(row["pit"], 4),
    }


def _one_step(study: Study, example: Example, surprises: pd.DataFrame) -> Chart:
    one, thinned = thin(without_forecast(example.one))
    names, times, colour = _predicted(one), one[clock(one)], look(example.estimator)["color"]
    marked = surprises[
        (example.runs[surprises["run"]] == example.run) & (surprises["surprise"] > _SURPRISING)
    ]
    figure, axes = time_panels(names, clock(one))
    numbers, own = [], False
    for ax, name in zip(axes, names, strict=True):
        (band, *_), own = stored_bands(one, "predicted_", name, support(study.ds, f"observed_{name}"))
        mean = one[f"predicted_mean_{name}"]
        draw_band(ax, times, band.low, band.high, color=colour, alpha=0.18, label=f"predicted, {band.label}")
        ax.plot(times, mean, color=colour, linewidth=0.9, label="predicted mean")
        numbers += [
            drawn(name, "predicted", times, mean, low=band.low, high=band.high),
            *draw_observed(ax, one, [name]),
        ]
        if len(rows := marked[marked["name"] == name]):
            ax.plot(
                rows[clock(one)],
                rows["observed"],
                "o",
                color=_RED,
                fillstyle="none",
                markersize=11,
                label="most surprising",
            )
    legend(figure, axes)
    caption = f"Each observation{_of_series(one)}, and its law given those before it.{how_made(own)}{thinned}"
    return Chart("predictions", caption, figure, pd.concat(numbers))


def _histograms(table: pd.DataFrame, example: Example) -> Chart:
    groups = list(table.groupby("name", sort=False))[:_NAMES]
    figure, axes = panels(2 * len(groups), 2, height=1.9)
    colour, numbers = look(example.estimator)["color"], []
    when = "date" if "date" in table and table["date"].notna().all() else "time"
    for left, right, (name, rows) in zip(axes[::2], axes[1::2], groups, strict=True):
        numbers.append(_histogram(left, rows["pit"].to_numpy(), colour).assign(name=name))
        left.set_xlabel(f"PIT of {shorten(str(name))}")
        rows = rows[:: len(rows) // MAX_TIMES + 1]
        right.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
        right.axhline(0, color=GREY, linewidth=0.6)
        right.plot(rows[when], rows["score"], ".", color=colour, markersize=4 if len(rows) < 300 else 1.5)
        right.set(xlabel=when, ylabel="PIT as a normal score")
    legend(figure, axes)
    caption = (
        "The probability that the model gave to a lower value than was seen (PIT). Under the true model the "
        "histogram is flat, and the scores show no pattern. A U means that predictions are too narrow, a "
        "hump too wide, and a slope that they are biased."
    )
    return Chart("predictive_check", caption, figure, pd.concat(numbers))


def _histogram(ax: Axes, pit: np.ndarray, colour: str) -> pd.DataFrame:
    bins = 5 if len(pit) < 50 else 10 if len(pit) < 1000 else 20
    counts, edges = np.histogram(pit, bins, (0, 1))
    low, high = bdtr(np.arange(len(pit) + 1), len(pit), 1 / bins).searchsorted([0.025, 0.975])
    ax.axhspan(low, high, color=GREY, alpha=0.15, linewidth=0, label="95% range under the true model")
    ax.stairs(counts, edges, fill=True, color=colour, alpha=0.55)
    ax.axhline(len(pit) / bins, color=GREY, linewidth=0.6)
    ax.set(xlim=(0, 1), ylabel="observations")
    ax.locator_params(axis="y", integer=True)
    return pd.DataFrame({"from": edges[:-1], "to": edges[1:], "count": counts, "low": low, "high": high})
