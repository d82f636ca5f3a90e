"""A sweep's findings in at most three sentences. The report has each of them in full."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from msfilter.analysis.example import Example
from msfilter.analysis.statistics import equal_error_gain
from msfilter.analysis.statistics.calibration import fit_tests, predictions, verdict
from msfilter.analysis.study import MOST_TRUSTED, Study, against_baseline, tidy
from msfilter.analysis.wording import fixed, listing, number, setting_as_typed, shorten
from msfilter.terminal.wording import as_typed

MOST = 3

Label = Callable[[dict[str, Any]], str]


def headlines(study: Study, summary: pd.DataFrame) -> list[str]:
    """`summary` has a row for each setting and estimator."""
    return list(islice(filter(None, _candidates(study, summary)), MOST)) if study.done.any() else []


def _candidates(study: Study, summary: pd.DataFrame) -> Iterator[str]:
    """What bears on the user's data comes first, and then how the estimators compare."""
    if any(str(name).startswith("pit_") for name in study.ds.data_vars):
        example = Example(study)
        table = predictions(study.ds.isel(run=example.runs).sel(estimator=example.estimator))
        yield "" if table.empty else verdict(fit_tests(table)).headline
    asked = "se_log_likelihood" in study.ds or not any(
        str(name).startswith("truth_") for name in study.ds.data_vars
    )
    if asked:
        yield likelihood_sentence(study, summary)
    yield (ess := _ess(study, summary))
    yield _gain(study, " there" if ess and study.axes else _at(study))
    yield _cost(study, summary)


def _held(study: Study, summary: pd.DataFrame, *but: str) -> pd.DataFrame:
    """The rows at the main setting, whatever their values of some axes."""
    held = [axis for axis in study.axes if axis not in but]
    return summary[(summary[held] == [study.main[axis] for axis in held]).all(axis=1)]


def _at(study: Study, *but: str, label: Label = setting_as_typed) -> str:
    held = {axis: value for axis, value in study.main.items() if axis not in but}
    return f" at {label(held)}" if held else ""


def _subject(estimators: Iterable[str]) -> str:
    """The one that the sentences are about."""
    names = list(estimators)
    return "multiscale" if "multiscale" in names else str(names[-1])


def likelihood_sentence(study: Study, summary: pd.DataFrame, label: Label = setting_as_typed) -> str:
    """Over all series, at the main setting."""
    rows = _held(study, summary, "series").dropna(subset="log_likelihood")
    if rows.empty:
        return ""
    finished = rows["estimator"].value_counts()
    name = min(finished.index, key=lambda name: (-finished[name], (*MOST_TRUSTED, name).index(name)))
    rows = rows[rows["estimator"] == name]
    error = (rows["se_log_likelihood"] ** 2).sum(skipna=False) ** 0.5
    total = study.runs["series"].nunique() if "series" in study.axes else 1
    of = (
        ""
        if total == 1
        else f" of all {total:,} series"
        if len(rows) == total
        else f" of {len(rows):,} of the {total:,} series"
    )
    best = ", the best of the swept parameters" if study.compares_parameters else ""
    precision = f", with a standard error of {number(error, 2)}" if error > 0 else ""
    value, at = fixed(rows["log_likelihood"].sum()), _at(study, "series", label=label)
    return f"By {name}{at}{best}, the log-likelihood{of} is {value}{precision}."


def _ess(study: Study, summary: pd.DataFrame) -> str:
    ratios, baseline = against_baseline(_held(study, summary), "ratio")
    if ratios.empty:
        return ""
    name = _subject(ratios["estimator"])
    ratio = number(ratios["ratio"][ratios["estimator"] == name].iloc[0], 2)
    return f"The effective sample size of {name} is {ratio} times that of {baseline}{_at(study)}."


def _cost(study: Study, summary: pd.DataFrame) -> str:
    if "eps" not in study.axes:
        return ""
    costs = _held(study, summary, "eps").pivot(index="eps", columns="estimator", values="cpu_seconds")
    costs = costs.loc[:, (costs > 0).sum() > 1]
    if costs.empty:
        return ""
    names = dict.fromkeys(name for name in ("standard", _subject(costs.columns)) if name in costs)
    costs = costs[list(names)].dropna()
    if len(costs) < 2:
        return ""
    factors = (f"{number(costs[name].iloc[0] / costs[name].iloc[-1], 2)} for {name}" for name in costs)
    span = f"eps={as_typed(costs.index[-1])} to {as_typed(costs.index[0])}"
    return f"From {span}, CPU time is multiplied by {listing(factors)}."


def _gain(study: Study, at: str) -> str:
    has_exact = study.done[study.main_runs][:, study.ds["estimator"] == "exact"].any()
    if not (has_exact if study.reference == "exact" else study.has_replicates):
        return ""
    quantity, runs = study.quantities[0], study.ds.isel(run=study.main_runs) if study.axes else study.ds
    table = tidy(equal_error_gain(runs, quantities=[quantity], reference=study.reference), "gain")
    gains, baseline = against_baseline(table[table["estimator"] != "exact"], "gain")
    gains = gains[np.isfinite(gains["gain"])]
    if gains.empty:
        return ""
    name = _subject(gains["estimator"])
    gain = gains["gain"][gains["estimator"] == name].iloc[0]
    how = f"{number(max(gain, 1 / gain), 2)} times {'cheaper' if gain >= 1 else 'dearer'}"
    return f"For the same error in {shorten(quantity)}{at}, {name} is {how} than {baseline}."
