"""Variance across replicates, error against particles, and error against cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
    ratio_axis,
    slope_guide,
    span,
)
from msfilter.analysis.statistics import equal_error_gain, error_scaling, variance_ratio
from msfilter.analysis.study import Slice, Study, against_baseline, slices_left_out, tidy
from msfilter.analysis.wording import key_value, listing, number, shorten, with_interval

_MAX_PANELS = 3
_DASHES = ("-", "--", "-.", (0, (1, 1)))
_REFERENCES = {"exact": "the exact filter of the averaged model", "replicates": "the mean of the replicates"}
_LABELS = {"exact": "RMS distance from the exact filter", "replicates": "Monte Carlo error (RMS)"}
_CAVEATS = {"exact": "", "replicates": " That is the Monte Carlo error, and leaves out any bias."}


def variance_section(study: Study) -> Section:
    section = Section()
    table = pd.DataFrame()
    if study.has_replicates:
        table = tidy(variance_ratio(study.ds, quantities=study.quantities), "variance")
    if table.empty:
        section.left_out.append(
            "Variances and intervals need replicates: add 'replicate=range(8)' to the sweep."
        )
        return section
    section.tables["variance_ratio"] = table
    ratios, _ = against_baseline(table, "ratio")
    if ratios.empty:
        return section
    main = study.slices(ratios)[0]
    _, baseline = against_baseline(main.rows, "ratio")
    estimators = set(main.rows["estimator"])
    subject = "multiscale" if "multiscale" in estimators else main.rows["estimator"].iloc[-1]
    factors = (
        f"{with_interval(row, 'ratio')} for {row['quantity']}"
        for row in main.rows[main.rows["estimator"] == subject].to_dict("records")
    )
    at = study.at(main.held)
    section.findings.append(
        f"Across replicates{at}, the variance of {baseline} over that of {subject} is {listing(factors)}."
    )
    figure, (ax,) = panels(1, 1)
    curves(ax, main.rows, "quantity", "ratio")
    ratio_axis(ax, main.rows, "ratio", f"variance of {baseline} / variance")
    ax.set_xlabel("estimate")
    legend(figure, [ax])
    caption = (
        f"The factor by which each estimator cuts the variance of {baseline}{at}: for filtered means, "
        "averaged over time, and for the final log-likelihood."
    )
    caption += slices_left_out([main], "variance_ratio")
    section.charts.append(Chart("variance_reduction", caption, figure, main.rows))
    return section


def convergence_section(study: Study) -> Section:
    section = Section()
    if "particles" not in study.axes:
        section.left_out.append("Error against particles needs a sweep over particles.")
        return section
    reference = study.reference
    result = error_scaling(study.ds, quantities=study.quantities, reference=reference)
    table = _particle_filters(tidy(result, "error"))
    slices = study.slices(table, "particles")
    if not slices:
        section.left_out.append(
            "Error against particles needs replicates or the exact estimator, at two particle counts."
        )
        return section
    section.tables["error_scaling"] = table
    rows, at = slices[0].rows, study.at(slices[0].held)
    figure, parts = _quantity_panels(rows)
    for ax, part in parts:
        curves(ax, part, "particles", "error")
        key_axis(ax, "particles", part["particles"])
        _error_axis(ax, part, "particles", _LABELS[reference])
    legend(figure, figure.axes)
    caption = f"Root-mean-square distance of filtered means from {_REFERENCES[reference]}{at}."
    caption += _CAVEATS[reference] + slices_left_out(slices, "error_scaling")
    section.charts.append(Chart("error_vs_particles", caption, figure, pd.concat(part for _, part in parts)))

    fits = parts[0][1].dropna(subset="slope").drop_duplicates("estimator").to_dict("records")
    if fits:
        slopes = (f"{with_interval(fit, 'slope', decimals=2)} for {fit['estimator']}" for fit in fits)
        section.findings.append(
            f"Measured from {_REFERENCES[reference]}{at}, the log error in {fits[0]['quantity']} against log "
            f"particles has slope {listing(slopes)}. Monte Carlo error alone gives −0.5.{_CAVEATS[reference]}"
        )
    return section


def efficiency_section(study: Study) -> Section:
    section = Section()
    reference, table = study.reference, pd.DataFrame()
    if reference == "exact" or study.has_replicates:
        result = equal_error_gain(study.ds, quantities=study.quantities, reference=reference)
        table = _particle_filters(tidy(result, "error")).dropna(subset="cost")
    if table.empty:
        section.left_out.append("Errors need replicates, or the exact estimator beside another.")
        return section
    section.tables["equal_error_gain"] = table
    if reference == "exact" and not study.done[:, study.ds["estimator"] == "exact"].all():
        section.left_out.append("Errors leave out the runs in which exact has not finished.")
    slices = study.slices(table, "particles", "M")
    main, at = slices[0], study.at(slices[0].held)
    caption = f"Root-mean-square distance of filtered means from {_REFERENCES[reference]}, against cost{at}."
    caption += " Lower left is better." + (
        " Lines join particle counts." if "particles" in study.axes else ""
    )
    caption += _CAVEATS[reference] + slices_left_out(slices, "equal_error_gain")
    section.charts.append(_error_against_cost(main.rows, caption, _LABELS[reference]))

    gains, _ = against_baseline(main.rows, "gain")
    if gains.empty:
        return section
    if "particles" in gains:  # a bias from small M shows best, and overheads least, with the most particles
        most = gains["particles"].max()
        main = Slice(main.held | {"particles": most}, main.rows[main.rows["particles"] == most], main.total)
    blind = "" if reference == "exact" else " Without exact, this compares variances and is blind to bias."
    section.findings.append(_gain_finding(main.rows, study.at(main.held)) + blind)
    section.charts.append(_gain(main.rows, study.at(main.held), blind))
    return section


def _particle_filters(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["estimator"] != "exact"]


def _quantity_panels(rows: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    groups = list(rows.groupby("quantity", sort=False))[:_MAX_PANELS]
    figure, axes = panels(len(groups), _MAX_PANELS)
    for ax, (name, _) in zip(axes, groups, strict=True):
        ax.set_title(shorten(str(name)))
    return figure, [(ax, part) for ax, (_, part) in zip(axes, groups, strict=True)]


def _error_axis(ax: Axes, rows: pd.DataFrame, x: str, label: str) -> None:
    reach = span(rows, "error")
    if "particles" in rows and rows["particles"].nunique() > 1:
        worst = rows[rows["estimator"] == rows["estimator"].iloc[(rows["error"] ** 2 * rows[x]).argmax()]]
        if x == "cost" and "M" in worst:
            worst = worst[worst["M"] == worst["M"].max()]
        reach = np.append(reach, slope_guide(ax, worst[x], worst["error"], -0.5, "slope −1/2"))
    log_scale(ax, "y", reach)
    if ax is ax.figure.axes[0]:
        ax.set_ylabel(label)


def _lines(rows: pd.DataFrame, levels: list[int]) -> Iterator[tuple[str, pd.DataFrame, int | None]]:
    """An estimator's rows for each M; or once, if it ignores M and so repeats one computation."""
    for estimator, own in by_estimator(rows):
        distinct = own.drop_duplicates(["cost", "error"])
        if not levels or (len(distinct) < len(own) and not distinct.filter(["particles"]).duplicated().any()):
            yield estimator, distinct, None
        else:
            yield from ((estimator, own[own["M"] == level], rank) for rank, level in enumerate(levels))


def _error_against_cost(rows: pd.DataFrame, caption: str, label: str) -> Chart:
    levels = (
        sorted(rows["M"].unique(), reverse=True)
        if "M" in rows.columns[: rows.columns.get_loc("quantity")]
        else []
    )
    joined = "particles" in rows and rows["particles"].nunique() > 1
    if joined and len(levels) > len(_DASHES):
        caption += f" {len(_DASHES)} of {len(levels)} values of M are drawn."
        levels = [levels[round(i * (len(levels) - 1) / (len(_DASHES) - 1))] for i in range(len(_DASHES))]
        rows = rows[rows["M"].isin(levels)]
    figure, parts = _quantity_panels(rows)
    for ax, part in parts:
        for estimator, line, rank in _lines(part, levels):
            style = look(estimator, linewidth=1.0)
            ax.plot([], [], label=estimator, **style)
            if rank is not None:
                style |= _m_style(rank, len(levels), joined)
            ax.plot(line["cost"], line["error"], **style)
            ax.vlines(
                line["cost"], line["error_low"], line["error_high"], color=style["color"], linewidth=0.6
            )
        log_scale(ax, "x", part["cost"])
        _error_axis(ax, part, "cost", label)
        ax.set_xlabel("CPU seconds per run")
    for rank, level in reversed(list(enumerate(levels))):
        if joined or len(levels) <= 5 or rank in (0, len(levels) - 1):
            key: dict[str, Any] = {"color": GREY, "marker": "o", **_m_style(rank, len(levels), joined)}
            parts[-1][0].plot([], [], label=f"M = {key_value(level)}", **key)
    legend(figure, figure.axes)
    return Chart("error_vs_cost", caption, figure, pd.concat(part for _, part in parts))


def _m_style(rank: int, levels: int, joined: bool) -> dict[str, object]:
    """Markers grow with M, and lines get their dashes from it."""
    return {"markersize": 6 - 3.5 * rank / max(levels - 1, 1), "linestyle": _DASHES[rank] if joined else ""}


def _gain(rows: pd.DataFrame, at: str, blind: str) -> Chart:
    gains, baseline = against_baseline(rows, "gain")
    label = f"gain over {gains['baseline'].iloc[0] if gains['baseline'].nunique() == 1 else 'the baseline'}"
    if "M" in gains and gains["M"].nunique() > 1:
        figure, parts = _quantity_panels(gains)
        gains = pd.concat(part for _, part in parts)
        for ax, part in parts:
            curves(ax, part, "M", "gain")
            key_axis(ax, "M", part["M"])
            ratio_axis(ax, gains, "gain", label if ax is parts[0][0] else "")
    else:
        figure, (ax,) = panels(1, 1)
        curves(ax, gains, "quantity", "gain")
        ratio_axis(ax, gains, "gain", label)
        ax.set_xlabel("estimate")
    legend(figure, figure.axes)
    caption = (
        f"The CPU time that {baseline} needs to match an estimator's error, over that estimator's own{at}."
    )
    return Chart("gain_at_equal_error", f"{caption} Higher is better.{blind}", figure, gains)


def _gain_finding(rows: pd.DataFrame, at: str) -> str:
    gains, baseline = against_baseline(rows, "gain")
    quantity = gains["quantity"].iloc[0]
    gains = gains[gains["quantity"] == quantity].sort_values("gain", ascending=False, kind="stable")
    clauses = []
    for estimator, own in gains.groupby("estimator", sort=False):
        best = own.iloc[0]
        clauses.append(f"{with_interval(best, 'gain')} for {estimator}")
        if own["gain"].nunique() > 1:  # a smaller error may call for a larger M
            clauses[-1] += (
                f" (best at M = {key_value(best['M'])}, with an error of {number(best['error'], 2)})"
            )
    return f"At equal error in {quantity}{at}, the gain in CPU time over {baseline} is {listing(clauses)}."
