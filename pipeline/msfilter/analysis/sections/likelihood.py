"""The log-likelihood against each swept parameter."""

import math

import numpy as np
import pandas as pd

from msfilter.analysis.page import Section
from msfilter.analysis.plotting import GREY, Chart, curves, key_axis, legend, look, panels
from msfilter.analysis.statistics import likelihood_profile
from msfilter.analysis.statistics.likelihood import LIKELIHOOD_DROP
from msfilter.analysis.study import MOST_TRUSTED, Study, file_name, slices_left_out, tidy
from msfilter.analysis.wording import fixed, key_label, key_value, listing

_MAX_FIGURES = 4
_ZOOM_DEPTH = 10


def likelihood_section(study: Study) -> Section:
    section = Section()
    swept = study.parameters
    for position, axis in enumerate(swept[:_MAX_FIGURES]):
        table = tidy(likelihood_profile(study.ds, axis.removeprefix("params_")), "log_likelihood")
        slices = study.slices(table, axis)
        if not slices:
            section.left_out.append(
                f"The log-likelihood needs finished runs at two values of {key_label(axis)}."
            )
            continue
        # Names that differ only in case are one file on some systems.
        clash = axis.lower() in map(str.lower, swept[:position])
        suffix = f"{axis}_{position + 1}" if clash else axis
        table_name = file_name("likelihood_profile", suffix)
        section.tables[table_name] = table
        rows, at = slices[0].rows, study.at(slices[0].held)
        at += ", summed over the series" * ("series" in study.axes)
        if others := [key_label(other) for other in swept if other != axis]:
            at += f", maximised over {listing(others)}"
        ranks = rows["estimator"].map(lambda name: (*MOST_TRUSTED, name).index(name))
        peak = rows.iloc[ranks.argmin()]
        section.findings.append(_finding(peak, axis, at))
        caption = (
            f"The final log-likelihood against {key_label(axis)}{at}. The star is the maximum for "
            f"{peak['estimator']}; values above the dashed line, {LIKELIHOOD_DROP} lower, are in the 95% "
            f"likelihood-ratio interval.{slices_left_out(slices, table_name)}"
        )
        section.charts.append(_chart(file_name("likelihood_vs", suffix), caption, rows, peak, axis))
    if rest := swept[_MAX_FIGURES:]:
        section.left_out.append(f"The log-likelihood is not drawn against {listing(map(key_label, rest))}.")
    return section


def _finding(peak: pd.Series, axis: str, at: str) -> str:
    name = key_label(axis)
    finding = (
        f"By {peak['estimator']}{at}, the log-likelihood is greatest at {name} = {key_value(peak['best'])}, "
        f"where it is {fixed(peak['maximum'])}."
    )
    low, high = peak["best_low"], peak["best_high"]
    if not (math.isnan(low) or math.isnan(high)):
        ends = f"{key_value(low)} and {key_value(high)}"
        return f"{finding} The 95% likelihood-ratio interval lies between {ends}."
    sides = " or ".join(side for side, end in (("lower", low), ("higher", high)) if math.isnan(end))
    return f"{finding} The sweep does not rule out {sides} values of {name}: widen it."


def _chart(name: str, caption: str, rows: pd.DataFrame, peak: pd.Series, axis: str) -> Chart:
    # A steep flank would flatten the peak, which then gets a panel of its own.
    steep = rows["log_likelihood"].min() < peak["maximum"] - 5 * _ZOOM_DEPTH
    figure, axes = panels(2 if steep else 1, 2)
    levels = np.unique(rows[axis])
    high = levels.searchsorted(rows[axis][rows["log_likelihood"] > peak["maximum"] - _ZOOM_DEPTH])
    near = rows[rows[axis].isin(levels[max(high.min() - 1, 0) : high.max() + 2])]
    for ax, part in zip(axes, (rows, near), strict=False):
        curves(ax, part, axis, "log_likelihood")
        ax.plot(peak["best"], peak["maximum"], "*", color=look(peak["estimator"])["color"], markersize=11)
        ax.axhline(peak["maximum"] - LIKELIHOOD_DROP, color=GREY, linewidth=0.7, linestyle="--")
        key_axis(ax, axis, part[axis])
    axes[0].set_ylabel("log-likelihood")
    if steep:
        axes[1].set(ylim=(peak["maximum"] - _ZOOM_DEPTH, peak["maximum"] + 2), title="near the maximum")
    legend(figure, axes)
    return Chart(name, caption, figure, rows)
