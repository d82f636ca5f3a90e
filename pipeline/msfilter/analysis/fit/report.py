"""A fit's report: its estimates, warnings and figures on one page."""

from pathlib import Path

import numpy as np
import xarray as xr

from msfilter.analysis.fit import parameters, paths
from msfilter.analysis.fit.tables import (
    describe_tuning,
    estimate_cells,
    estimates,
    point_estimate,
    profiled,
    variable,
)
from msfilter.analysis.folder import csv_bytes
from msfilter.analysis.page import Section, write_page
from msfilter.analysis.plotting import journal_style
from msfilter.analysis.sections.inputs import inputs_chart
from msfilter.analysis.wording import key_value, listing, shorten

_METHODS = {"pmmh": "The posterior of {}, by PMMH.", "if2": "Maximum likelihood estimates of {}, by IF2."}


def write_fit_report(tree: xr.DataTree, folder: str | Path) -> list[Path]:
    """Draws as much as the store holds, so it serves during a fit too."""
    attrs, files = tree.attrs, {"estimates.csv": csv_bytes(estimates(tree))}
    if attrs["method"] == "if2":
        files["starts.csv"] = csv_bytes(tree["estimate"].to_dataset().to_dataframe().reset_index())
    with journal_style():
        sections = _sections(tree)
    overview = _METHODS[attrs["method"]].format(listing(map(shorten, attrs["fitted"])))
    header, rows, note = estimate_cells(tree)
    return write_page(
        folder,
        "fit/report.html.jinja",
        sections,
        files,
        attrs=attrs,
        overview=overview if attrs["concluded"] else f"{overview} The fit is not finished.",
        keys={
            key: value if isinstance(value, str) else key_value(value) for key, value in attrs["keys"].items()
        },
        header=header,
        rows=rows,
        note=note,
        priors=[attrs["keys"][f"priors.{name}"] for name in attrs["fitted"]],
        tuning=describe_tuning(attrs["tuning"]),
        paired=parameters.MAX_PAIRED,
        traced=parameters.MAX_TRACES,
    )


def _sections(tree: xr.DataTree) -> dict[str, Section]:
    names, found, convergence = list(tree.attrs["fitted"]), Section(), Section()
    sampled, started = tree.attrs["method"] == "pmmh", (variable(tree, "sampler/done").values > 0).any()
    if started:
        convergence.charts.append(
            (parameters.chain_traces if sampled else parameters.climb_traces)(tree, names)
        )
    if started and sampled:
        found.charts.append(parameters.marginals(tree, names))
    begun = [
        name for name in profiled(tree) if np.isfinite(variable(tree, f"profile/{name}_log_likelihood")).any()
    ]
    if begun:
        found.charts.append(parameters.profiles(tree, begun))
    if len(names) > 1 and point_estimate(tree):
        found.charts.append(parameters.pairs(tree, names))
    if warned := list(tree.attrs["warnings"].keys()) if tree.attrs["concluded"] else []:
        found.alerts.append(f"Read the warnings before you use these estimates: {'; '.join(warned)}.")
    over_time = Section(charts=[paths.fitted_data(tree)])
    if tree.attrs["concluded"]:
        over_time.charts.append(paths.hidden_state(tree))
    if len(tree.attrs["inputs"]):
        over_time.charts.append(inputs_chart(_inputs(tree)))
    return {"Parameters": found, "The data and the fit": over_time, "Convergence": convergence}


def _inputs(tree: xr.DataTree) -> xr.Dataset:
    inputs = tree["constant_data"].to_dataset().drop_vars("series", errors="ignore")
    start = {} if (t0 := tree.attrs["keys"]["t0"]) == "first" else {"t0": t0}
    return inputs.assign_attrs(inputs=tree.attrs["inputs"], **start)
