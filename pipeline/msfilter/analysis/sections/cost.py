"""Cost against eps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from msfilter.analysis.page import Section
from msfilter.analysis.plotting import (
    GREY,
    Chart,
    by_estimator,
    curves,
    key_axis,
    legend,
    log_scale,
    look,
    panels,
    slope_guide,
)
from msfilter.analysis.statistics import cost_scaling
from msfilter.analysis.study import Study, slices_left_out, tidy
from msfilter.analysis.wording import listing, with_interval

_UNITS = {"cpu_seconds": "CPU seconds", "steps": "steps"}


def cost_section(study: Study) -> Section:
    section = Section()
    if "eps" not in study.axes:
        section.left_out.append("Cost against ε needs a sweep over eps.")
        return section
    table = tidy(cost_scaling(study.ds), "cost", "projected_seconds")
    table["projected_seconds"] = table["projected_seconds"].where(table["measure"] == "cpu_seconds")
    table = table.dropna(subset=["cost", "projected_seconds"], how="all")
    slices = study.slices(table, "eps")
    if not slices:
        section.left_out.append("Cost against ε needs two values of eps that have run with all else equal.")
        return section
    section.tables["cost_scaling"] = table
    rows, at = slices[0].rows, study.at(slices[0].held)

    measures = [measure for measure in _UNITS if (rows["measure"] == measure).any()]
    figure, axes = panels(len(measures), 2, height=2.8)
    for ax, measure in zip(axes, measures, strict=True):
        part = rows[rows["measure"] == measure]
        _draw(ax, part, _UNITS[measure])
        if finding := _finding(part, _UNITS[measure], at):
            section.findings.append(finding)
    legend(figure, axes)
    caption = f"The cost of a whole run against ε{at}."
    if rows["projected_seconds"].notna().any():
        caption += " Hollow points are projected costs of skipped runs, and are left out of every fit."
    caption += slices_left_out(slices, "cost_scaling")
    section.charts.append(Chart("cost_vs_eps", caption, figure, rows))
    return section


def _draw(ax: Axes, rows: pd.DataFrame, unit: str) -> None:
    curves(ax, rows, "eps", "cost")
    projected = rows[rows["projected_seconds"].notna() & rows["cost"].isna()]
    for estimator, part in by_estimator(projected):
        hollow = look(estimator, markerfacecolor="white", linestyle="")
        ax.plot(part["eps"], part["projected_seconds"], label=f"{estimator}, projected", **hollow)
    costs = rows["cost"].fillna(rows["projected_seconds"])
    standard = rows["estimator"] == "standard"
    if standard.sum() > 1:
        costs = np.append(costs, slope_guide(ax, rows["eps"][standard], costs[standard], -1, "slope −1"))
    crossover = rows["crossover_eps"][rows["estimator"] == "multiscale"].max()
    if rows["eps"].min() <= crossover <= rows["eps"].max():
        ax.axvline(crossover, color=GREY, linewidth=0.7, linestyle="--", label="multiscale breaks even")
    key_axis(ax, "eps", rows["eps"])
    log_scale(ax, "y", costs)
    ax.set_ylabel(f"{unit} per run")


def _finding(rows: pd.DataFrame, unit: str, at: str) -> str:
    fits = [own.iloc[0] for _, own in by_estimator(rows[rows["slope"].notna()])]
    if not fits:
        return ""
    slopes = (f"{with_interval(fit, 'slope', decimals=2)} for {fit['estimator']}" for fit in fits)
    finding = f"In {unit}, the slope of log cost against log ε{at} is {listing(slopes)}."
    measured = rows["eps"][(rows["estimator"] == "standard") & rows["cost"].notna()]
    for fit in fits:
        if fit["estimator"] == "multiscale" and np.isfinite(fit["crossover_eps"]):
            inside = measured.min() <= fit["crossover_eps"] <= measured.max()
            crossover = with_interval(fit, "crossover_eps")
            finding += f" A run of multiscale is cheaper than one of standard below ε = {crossover}"
            finding += "." if inside else ", by extrapolation."
    return finding
