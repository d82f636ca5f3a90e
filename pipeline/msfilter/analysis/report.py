"""Every table and figure of a store, and one page that holds them all."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from msfilter.analysis.example import Example
from msfilter.analysis.folder import csv_bytes
from msfilter.analysis.grid import forecast_rows, plain
from msfilter.analysis.headlines import likelihood_sentence
from msfilter.analysis.page import Section, write_page
from msfilter.analysis.plotting import journal_style
from msfilter.analysis.sections.accuracy import convergence_section, efficiency_section, variance_section
from msfilter.analysis.sections.cost import cost_section
from msfilter.analysis.sections.ess import ess_section
from msfilter.analysis.sections.likelihood import likelihood_section
from msfilter.analysis.sections.prediction import check_section, forecast_section
from msfilter.analysis.sections.states import states_section
from msfilter.analysis.study import Study
from msfilter.analysis.summary import STATUSES, summarise, summary_text
from msfilter.analysis.wording import key_value, listing, number, setting_label
from msfilter.terminal.wording import count
from msfilter_core.errors import InputError

_STATISTICS = {
    "Effective sample size": ess_section,
    "Cost": cost_section,
    "Variance across replicates": variance_section,
    "Error against particles": convergence_section,
    "Error against cost": efficiency_section,
    "Log-likelihood": likelihood_section,
}
_PAGE_LINES = 250
_PAGE_MESSAGES = 30


def write_report(ds: xr.Dataset, folder: str | Path) -> list[Path]:
    """Writes the figures (PNG, PDF and CSV), the tables (CSV) and, last in the list, report.html."""
    study = Study(ds)
    summary = summarise(study)
    problems = _problems(study)
    files = {"summary.csv": csv_bytes(summary.drop(columns="setting"))}
    if len(problems):
        files["messages.csv"] = csv_bytes(problems)
    with journal_style():
        sections = _sections(study)
    if "Log-likelihood" in sections and not sections["Log-likelihood"].findings:
        sections["Log-likelihood"].findings += filter(
            None, [likelihood_sentence(study, summary, setting_label)]
        )
    return write_page(
        folder,
        "report.html.jinja",
        sections,
        files,
        attrs=ds.attrs,
        overview=" ".join([_overview(ds), *study.merged]),
        findings=[(heading, text) for heading, section in sections.items() for text in section.findings],
        summary=summary_text(study, summary, _PAGE_LINES, setting_label),
        left_out=study.left_out + [note for section in sections.values() for note in section.left_out],
        problems=_grouped(problems),
        problem_limit=_PAGE_MESSAGES,
        keys={
            key: _values(study.runs[key]) for key in study.runs.columns.drop(["M_auto", "data_id", "run_id"])
        },
    )


def _sections(study: Study) -> dict[str, Section]:
    example = Example(study) if study.done.any() else None
    sections = {"Paths and estimates": states_section(study, example)}
    if example is not None:
        sections["Predictive check"] = check_section(study, example)
        sections["Forecast"] = forecast_section(study, example)
        for heading, build in _STATISTICS.items():
            try:
                sections[heading] = build(study)
            except InputError as refusal:
                sections[heading] = Section(left_out=[f"{heading}: {refusal}"])
    return sections


def _overview(ds: xr.Dataset) -> str:
    done = plain(ds["status"].transpose("run", "estimator")) == "done"
    statuses = Counter(plain(ds["status"]).ravel())
    tally = listing(f"{statuses[status]:,} {status}" for status in STATUSES if statuses[status])
    runs, estimators = (count(ds.sizes[dim], dim) for dim in ("run", "estimator"))
    ahead = int(forecast_rows(ds).sum())
    times = count(ds.sizes["time"] - ahead, "time") + f" and {ahead:,} more of forecast" * (ahead > 0)
    text = f"{runs} of {estimators} over {times}: {tally}."
    if not done.any():
        return text
    seconds = ds["cpu_seconds"].sum("time").transpose("run", "estimator").to_numpy()[done]
    _, once = np.unique(plain(ds["computation_id"].transpose("run", "estimator"))[done], return_index=True)
    text += f" The finished ones took {number(seconds[once].sum())} CPU seconds"
    text += "." if len(once) == len(seconds) else f", as {count(len(once), 'distinct computation')}."
    if statuses["skipped"] or statuses["failed"] or statuses["pending"]:
        text += " Only finished results enter the statistics."
    return text


def _problems(study: Study) -> pd.DataFrame:
    """A row for each estimator of each run that failed, was skipped or gave a warning."""
    status, message = (plain(study.ds[name].transpose("run", "estimator")) for name in ("status", "message"))
    run, estimator = np.nonzero(
        np.isin(status, ("failed", "skipped")) | ((status == "done") & (message != ""))
    )
    keys = study.runs[[*study.axes, "replicate", "seed"]].iloc[run].rename_axis("run").reset_index()
    names = plain(study.ds["estimator"])[estimator]
    return keys.assign(estimator=names, status=status[run, estimator], message=message[run, estimator])


def _grouped(problems: pd.DataFrame) -> list[dict[str, object]]:
    """Failures first, then skips, then warnings; messages that differ only in their numbers are one row."""
    if problems.empty:
        return []
    lines = problems.assign(message=problems["message"].str.split("\n")).explode("message")
    lines["kind"] = lines["message"].str.replace(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", regex=True)
    lines["status"] = lines["status"].replace("done", "warning")
    groups = lines.groupby(["status", "estimator", "kind"], as_index=False)
    return groups.agg(runs=("run", "nunique"), run=("run", "first"), message=("message", "first")).to_dict(
        "records"
    )


def _values(column: pd.Series) -> str:
    values = [key_value(value) for value in column.drop_duplicates().sort_values()]
    return (
        "; ".join(values) if len(values) <= 10 else f"{len(values):,} values from {values[0]} to {values[-1]}"
    )
