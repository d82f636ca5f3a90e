"""Effective sample size: over time, and against each swept key."""

from typing import Any

import pandas as pd

from msfilter.analysis.grid import without_forecast
from msfilter.analysis.page import Section
from msfilter.analysis.plotting import (
    Chart,
    curves,
    key_axis,
    legend,
    log_scale,
    panels,
    ratio_axis,
    span,
    title,
)
from msfilter.analysis.statistics import ess_ratio
from msfilter.analysis.strokes import clock, time_panels
from msfilter.analysis.study import Study, against_baseline, file_name, slices_left_out, thin, tidy
from msfilter.analysis.wording import key_label, listing, number, with_interval

_MAX_FIGURES = 4
_MAX_PANELS = 4
_MAX_SERIES = 24


def ess_section(study: Study) -> Section:
    section = Section()
    table = tidy(ess_ratio(study.ds), "ess")
    if table.empty:
        section.left_out.append("ESS: no particle filter has finished with an observation after t0.")
        return section
    section.tables["ess_ratio"] = table
    main = study.slices(table)[0]
    section.findings.append(_finding(main.rows, study.at(main.held)))
    section.charts += _over_time(study)

    ratios, _ = against_baseline(table, "ratio")
    if ratios.empty:
        section.left_out.append(
            "Ratios need a finished standard or averaged, and another estimator beside it."
        )
    shown, y = (table, "ess") if ratios.empty else (ratios, "ratio")
    axes = [axis for axis in study.axes if shown[axis].nunique() > 1]
    if "series" in axes and shown["series"].nunique() > _MAX_SERIES:
        axes.remove("series")
    axes.sort(key=lambda axis: axis not in ("M", "particles", "eps"))
    for axis in axes[:_MAX_FIGURES]:
        section.charts += _against(study, shown, axis, y)
    if rest := axes[_MAX_FIGURES:]:
        section.left_out.append(
            f"ESS is not drawn against {listing(map(key_label, rest))}: see ess_ratio.csv."
        )
    return section


def _finding(rows: pd.DataFrame, at: str) -> str:
    ratios, baseline = against_baseline(rows, "ratio")
    if ratios.empty:
        sizes = (f"{with_interval(row, 'ess')} for {row['estimator']}" for row in rows.to_dict("records"))
        return f"The mean ESS{at} is {listing(sizes)}."
    own = rows["ess"][rows["estimator"] == rows["baseline"]].iloc[0]
    gains = (
        f"{row['estimator']} has {with_interval(row, 'ratio', ' times')}"
        for row in ratios.sort_values("ratio", ascending=False).to_dict("records")
    )
    return f"The mean ESS of {baseline} is {number(own)}{at}. Against that, {listing(gains)} as much."


def _over_time(study: Study) -> list[Chart]:
    ds = without_forecast(study.ds.isel(run=study.main_runs))
    own = ds["ess"].notnull().any(["run", "estimator"]).to_numpy()  # a series has only its own rows
    if not own.any():
        return []
    ds, thinned = thin(ds.isel(time=own))
    table = tidy(ess_ratio(ds, by_time=True), "ess")
    if table.empty:
        return []
    x = clock(ds)
    table[x] = table["time"].map(ds[x].to_series())
    ratios, baseline = against_baseline(table, "ratio")
    figure, axes = time_panels(["ESS"] if ratios.empty else ["ESS", "ratio"], x, height=1.9)
    curves(axes[0], table, x, "ess")
    axes[0].set_ylim(0, 1.05 * study.runs["particles"].iloc[study.main_run])
    if not ratios.empty:
        curves(axes[1], ratios, x, "ratio")
        ratio_axis(axes[1], ratios, "ratio", f"ESS / ESS of {baseline}")
    legend(figure, axes)
    caption = f"Effective sample size before resampling{study.at(study.main)}.{thinned}"
    return [Chart("ess_over_time", caption, figure, table)]


def _against(study: Study, table: pd.DataFrame, axis: str, y: str) -> list[Chart]:
    shown = study.slices(table, axis, limit=_MAX_PANELS)
    if not shown:
        return []
    numbers = pd.concat([part.rows for part in shown])
    baselines = numbers["baseline"].unique()
    columns = 3 if len(shown) == 3 else 2
    figure, axes = panels(len(shown), columns, height=2.3, share_y=True)
    for ax, part in zip(axes, shown, strict=True):
        curves(ax, part.rows, axis, y)
        key_axis(ax, axis, part.rows[axis])
        title(ax, part.held, 90 // columns)
        if y == "ess":
            log_scale(ax, "y", span(numbers, y))
            ax.set_ylabel("mean ESS")
            continue
        ratio_axis(ax, numbers, y, f"ESS / ESS of {baselines[0] if len(baselines) == 1 else 'the baseline'}")
        other = part.rows[part.rows["baseline"] != "standard"]
        if len(baselines) > 1 and len(other) and other[axis].dtype.kind in "iuf":
            ring: dict[str, Any] = {
                "markersize": 8,
                "markerfacecolor": "none",
                "markeredgewidth": 0.6,
                "color": "black",
            }
            ax.plot(other[axis], other[y], "o", label="baseline is averaged", **ring)
    for index, ax in enumerate(axes):
        if index % columns:
            ax.set_ylabel("")
        if index < len(axes) - columns:
            ax.set_xlabel("")
    legend(figure, axes)
    what = "Mean ESS" if y == "ess" else f"Mean ESS over that of {against_baseline(numbers, y)[1]},"
    caption = f"{what} against {key_label(axis)}{study.at(shown[0].held if len(shown) == 1 else {})}."
    caption += slices_left_out(shown, "ess_ratio")
    return [Chart(file_name("ess_vs" if y == "ess" else "ess_ratio_vs", axis), caption, figure, numbers)]
