"""A row for each setting and estimator: the table that ends a sweep and opens the report's tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Group, RenderableType
from rich.text import Text

from msfilter.analysis.design import Design
from msfilter.analysis.grid import REPEATS
from msfilter.analysis.headlines import Label, headlines
from msfilter.analysis.statistics import ess_ratio
from msfilter.analysis.statistics.likelihood import final_log_likelihood
from msfilter.analysis.study import Study
from msfilter.analysis.wording import fixed, in_ascii, number, setting_as_typed, with_interval

STATUSES = ("done", "skipped", "failed", "pending")
_TERMINAL_LINES = 15


def summarise(study: Study) -> pd.DataFrame:
    ds, runs, axes, setting = study.ds, study.runs, study.axes, study.setting
    # Numbering the settings keeps the table as small as the store, however scattered the runs are.
    numbered = ds.drop_vars("series", errors="ignore").assign_coords(
        setting=("run", setting), M_auto=("run", np.zeros(len(runs), bool))
    )
    numbered = numbered.assign_attrs(keys=["setting", *REPEATS])
    design = Design(numbered, along=["setting"])
    skipped = design.per_run(design.status == "skipped")
    likelihood = final_log_likelihood(design)
    errors = _last_known(design.read("se_log_likelihood")) if "se_log_likelihood" in ds else None
    columns: dict[Any, Any] = {
        **ess_ratio(numbered).drop_vars("replicates").reset_coords(drop=True).data_vars,
        **likelihood.interval("log_likelihood", "final log-likelihood"),
        "se_log_likelihood": design.standard_error(likelihood, errors),
        "cpu_seconds": design.mean(design.read("cpu_seconds").sum("time")).value,
        "projected_seconds": design.plain_mean(design.read("projected_seconds").where(skipped)),
    }
    table = xr.Dataset(columns)
    frame = table.to_dataframe(["setting", "estimator"]).reset_index()
    for status in STATUSES:
        frame[status] = pd.DataFrame(design.status == status).groupby(setting).sum().to_numpy().ravel()
    keys = runs[axes].set_index(setting)
    frame = keys[~keys.index.duplicated()].merge(frame, left_index=True, right_on="setting").sort_index()
    return frame[frame[list(STATUSES)].any(axis=1)]


def _last_known(values: xr.DataArray) -> xr.DataArray:
    """A series' last row need not be the store's."""
    last = values.sizes["time"] - 1 - values.notnull().isel(time=slice(None, None, -1)).argmax("time")
    return values.isel(time=last).drop_vars("time")


@dataclass(frozen=True)
class SummaryText:
    header: tuple[str, ...]
    settings: dict[str, list[tuple[str, ...]]]
    """The rows under each setting's label."""
    note: str


def _nearest_settings(study: Study, frame: pd.DataFrame, lines: int) -> pd.DataFrame:
    """The whole settings that fit: the main one, then those that differ in eps, or in one other key."""
    rows = frame.groupby("setting").size()
    rows += bool(study.axes) and frame["estimator"].nunique() > 1  # a line for its label
    if rows.sum() <= lines:
        return frame
    axes = sorted(study.axes, key=lambda axis: axis != "eps")
    ranks = frame.drop_duplicates("setting").set_index("setting")[axes].rank(method="dense").fillna(0)
    apart = (ranks - ranks.loc[study.setting[study.main_run]]).abs().to_numpy()
    order = rows.index[np.lexsort((apart.sum(axis=1), (apart > 0).argmax(axis=1), (apart > 0).sum(axis=1)))]
    return frame[frame["setting"].isin(order[: max((rows[order].cumsum() <= lines).sum(), 1)])]


def summary_text(study: Study, frame: pd.DataFrame, lines: int, label: Label) -> SummaryText:
    shown, axes = _nearest_settings(study, frame, lines), study.axes
    compared = (
        frame["baseline"][frame["ratio"].notna() & (frame["estimator"].nunique() > 1)].unique().tolist()
    )
    settings: dict[str, list[tuple[str, ...]]] = {}
    for row in shown.to_dict("records"):
        runs = ", ".join(f"{row[status]} {status}" for status in STATUSES if row[status])
        ratio = with_interval(row, "ratio")
        if ratio and len(compared) > 1 and row["baseline"] != "standard":
            ratio += "*"
        likelihood = fixed(row["log_likelihood"])
        if row["se_log_likelihood"] > 0:
            likelihood += f" ± {fixed(row['se_log_likelihood'], 2 + (row['se_log_likelihood'] < 0.01))}"
        projected = number(row["projected_seconds"], 2)
        seconds = number(row["cpu_seconds"], 2) or (projected and f"~{projected}")
        ess = (number(row["ess"]), *[ratio] * bool(compared))
        cells = (row["estimator"], runs.removesuffix(" done"), *ess, likelihood, seconds)
        settings.setdefault(label({axis: row[axis] for axis in axes}), []).append(cells)

    notes = list(study.merged)
    if compared:
        mixed = "standard (* to averaged, where standard did not finish)"
        notes.append(f"ESS ratios are to {mixed if len(compared) > 1 else compared[0]}.")
    if compared and shown["ratio_high"].notna().any():
        notes.append("Brackets hold 95% intervals.")
    if (shown["se_log_likelihood"] > 0).any():
        notes.append("± is a standard error.")
    elif shown["ess"].notna().any():
        notes.append("Set errors=true for standard errors.")
    if (shown["projected_seconds"].notna() & shown["cpu_seconds"].isna()).any():
        notes.append("~ marks a projected cost.")
    if len(shown) < len(frame):
        part = f"{shown['setting'].nunique()} of {frame['setting'].nunique():,} settings"
        notes.append(f"These are {part}; summary.csv has them all.")
    header = ("estimator", "runs", "ESS", *["ESS ratio"] * bool(compared), "log-likelihood", "CPU s")
    return SummaryText(header, settings, " ".join(notes))


def summary_table(ds: xr.Dataset) -> RenderableType:
    """The findings, and a table of ESS, log-likelihood and cost. Together they fit a screen."""
    study = Study(ds)
    frame = summarise(study)
    summary = summary_text(study, frame, _TERMINAL_LINES, setting_as_typed)
    if study.axes and frame["estimator"].nunique() == 1:  # each label then has one row, and stands in it
        alone = [(label, *row[1:]) for label, (row,) in summary.settings.items()]
        summary = SummaryText((frame["estimator"].iloc[0], *summary.header[1:]), {"": alone}, summary.note)
    # Laid out by hand: a Rich table has no row that spans its columns, and keys as columns overflow 80.
    rows = [summary.header, *(row for rows in summary.settings.values() for row in rows)]
    first, *widths = (max(len(in_ascii(cell)) for cell in column) for column in zip(*rows, strict=True))

    def line(row: tuple[str, ...], style: str = "") -> Text:
        cells = [row[0].ljust(first), *map(str.rjust, map(in_ascii, row[1:]), widths)]
        return Text("  ".join(cells).rstrip(), style)

    lines = [Text(in_ascii(sentence)) for sentence in headlines(study, frame)]
    lines += [Text()] * bool(lines) + [line(summary.header, "bold underline")]
    for label, rows in summary.settings.items():
        lines += [Text(label, "bold")] if label else []
        lines += map(line, rows)
    if summary.note:
        lines.append(Text(in_ascii(summary.note), "dim"))
    return Group(*lines)
