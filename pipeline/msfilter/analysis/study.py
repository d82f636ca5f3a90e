"""What a report shows of a store that is too large to show whole."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msfilter.analysis.grid import REPEATS, entries, group_numbers, plain, run_table, varying_keys
from msfilter.analysis.wording import listing, setting_label, shorten

MAX_QUANTITIES = 6
MAX_TIMES = 2000
MOST_TRUSTED = ("exact", "rao_blackwell", "multiscale")


@dataclass(frozen=True)
class Slice:
    """The rows of a statistic in which some axes vary and all others are held."""

    held: dict[str, Any]
    rows: pd.DataFrame
    total: int
    """How many such slices the statistic has."""


def leading_quantities(ds: xr.Dataset, present: Sequence[str], limit: int) -> tuple[list[str], list[str]]:
    """The quantities to draw, and a note if there are more.

    Reports come first, since the user asked for them; then slow variables, then observed ones. A model with
    fast variables keeps one among them.
    """
    slow, fast, reports = (list(ds.attrs[key]) for key in ("slow_variables", "fast_variables", "reports"))
    ranked = dict.fromkeys([*reports, *slow, *entries(ds, "observed_quantity").values(), *fast, *present])
    names = [name for name in ranked if name in present]
    if len(names) <= limit:
        return names, []
    shown = names[:limit]
    if not set(fast) & set(shown):
        shown[-1] = next((name for name in names if name in fast), shown[-1])
    return shown, [f"Of {len(names):,} quantities, only {listing(map(shorten, shown))} are shown."]


def thin(ds: xr.Dataset) -> tuple[xr.Dataset, str]:
    """No more times than a figure can show, and a sentence for its caption if some were dropped."""
    stride = -(-ds.sizes["time"] // MAX_TIMES)
    note = f" One time in {stride:,} is drawn." if stride > 1 else ""
    return ds.isel(time=slice(None, None, stride)), note


def tidy(result: xr.Dataset, *needed: str) -> pd.DataFrame:
    """A statistic as a table, without its fixed keys or the rows in which all of `needed` are missing."""
    result = result.drop_vars([name for name, coordinate in result.coords.items() if not coordinate.dims])
    table = result.to_dataframe(result[needed[0]].dims).reset_index()
    return table.dropna(subset=list(needed), how="all")


def _distinct_estimators(ds: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Without those that only repeat another's computations, as all do where nothing is fast; and notes."""
    ids, status = (plain(ds[name].transpose("estimator", "run")) for name in ("computation_id", "status"))
    names, alike = plain(ds["estimator"]), defaultdict(list)
    for column, (own, states) in enumerate(zip(ids, status, strict=True)):
        alike[(*own, *states) if all(own) else column].append(column)
    notes = [
        f"Here {listing(names[columns])} are one computation, shown as {names[columns[0]]}."
        for columns in alike.values()
        if len(columns) > 1
    ]
    return ds.isel(estimator=[columns[0] for columns in alike.values()]) if notes else ds, notes


class Study:
    """A store with its main setting: the one at which figures hold the keys that they do not vary.

    That is the setting with the most finished estimators, then the most finished runs, the least eps, the
    most particles and the greatest M. Of parameters that were tried on the same data, it has the likeliest.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self.runs = runs = run_table(ds)
        ds, self.merged = _distinct_estimators(ds)
        self.ds = ds
        self.axes = [axis for axis in varying_keys(runs)[0] if axis not in REPEATS]
        self.done = plain(ds["status"].transpose("run", "estimator")) == "done"
        self.setting = group_numbers(runs, self.axes)
        self.parameters = [axis for axis in self.axes if axis.startswith("params_")]
        others = group_numbers(runs, [*(axis for axis in self.axes if axis not in self.parameters), "seed"])
        data_sets = runs["data_id"].groupby(others).nunique()
        self.compares_parameters = bool(self.parameters) and bool((data_sets == 1).all())
        self.has_replicates = bool(runs.assign(setting=self.setting).duplicated(["setting", "data_id"]).any())
        self.main_run = self.preferred_run()
        self.main_runs = np.flatnonzero(self.setting == self.setting[self.main_run])
        self.main = {axis: runs[axis].iloc[self.main_run] for axis in self.axes}
        estimated = [
            str(name).removeprefix("mean_") for name in ds.data_vars if str(name).startswith("mean_")
        ]
        self.quantities, self.left_out = leading_quantities(ds, estimated, MAX_QUANTITIES)

    @property
    def reference(self) -> str:
        """What errors are measured from. A perfect filter would miss the hidden path, so it is never that."""
        return "exact" if self.done[:, plain(self.ds["estimator"]) == "exact"].any() else "replicates"

    def preferred_run(self, *merits: np.ndarray) -> int:
        """The run with the most of each merit in turn, and then as the main setting is chosen."""
        runs, finished = self.runs, self.done.sum(axis=1)
        merits = (*merits, finished, np.bincount(self.setting, finished)[self.setting])
        order = (-runs["M"], -runs["particles"], runs["eps"], *(-1 * merit for merit in reversed(merits)))
        run = int(np.lexsort(order)[0])
        if not self.compares_parameters or not finished[run]:
            return run
        names = plain(self.ds["estimator"])
        trusted = min(names[self.done[run]], key=lambda name: (*MOST_TRUSTED, name).index(name))
        column = list(names).index(trusted)
        final = self.ds["log_likelihood"].isel(time=-1, estimator=column).to_numpy()
        final = pd.Series(np.where(self.done[:, column], final, np.nan))
        # As the report's profile has it: the mean over replicates, and the sum over series.
        means = final.groupby(self.setting).transform("mean").fillna(-np.inf)
        rivals = self.like(run, but=[*self.parameters, "series"])
        totals = means[rivals].groupby(group_numbers(runs, self.parameters)[rivals]).transform("sum")
        eligible = self.like(run, but=self.parameters) & self.done[:, column] & (merits[0] >= merits[0][run])
        return int(totals[eligible[rivals]].idxmax())

    def like(self, run: int, but: Sequence[str]) -> np.ndarray:
        """Which runs have this one's keys, but for some."""
        groups = group_numbers(self.runs, [key for key in (*self.axes, *REPEATS) if key not in but])
        return np.asarray(groups == groups[run])

    def slices(self, table: pd.DataFrame, *along: str, limit: int = 1) -> list[Slice]:
        """The table split by every axis but these: the few parts nearest to the main setting, in order.

        With one axis to go along, a slice needs two values of it.
        """
        held = [axis for axis in self.axes if axis in table and axis not in along]
        if len(along) == 1:
            table = table[table[along[0]].groupby(group_numbers(table, held)).transform("nunique") > 1]
        numbers = group_numbers(table, held)
        firsts = table.iloc[np.unique(numbers, return_index=True)[1]]
        distance = (firsts[held] != [self.main[axis] for axis in held]).sum(axis=1).to_numpy()
        return [
            Slice({axis: firsts[axis].iloc[number] for axis in held}, table[numbers == number], len(firsts))
            for number in sorted(np.argsort(distance, kind="stable")[:limit])
        ]

    def conditions(self, held: dict[str, Any]) -> str:
        """The held axes in words, with those of eps, particles and M that matter even if they never vary."""
        usual = ("eps", "particles", "M") if len(self.ds.attrs["fast_variables"]) else ("particles",)
        always = {key: self.runs[key].iloc[self.main_run] for key in usual}
        if "M" in always and self.runs["M_auto"].all() and self.runs["M"].nunique() > 1:
            always["M"] = "auto"
        setting = {
            key: held.get(key, value) for key, value in always.items() if key in held or key not in self.axes
        }
        return setting_label(setting | held)

    def at(self, held: dict[str, Any]) -> str:
        """' at ε = 0.01, M = 100', to end a clause; or nothing, if nothing is held."""
        conditions = self.conditions(held)
        return f" at {conditions}" if conditions else ""


def slices_left_out(shown: list[Slice], table: str) -> str:
    total = shown[0].total
    return (
        f" This is {len(shown)} of {total:,} settings; {table}.csv has them all."
        if total > len(shown)
        else ""
    )


def against_baseline(table: pd.DataFrame, ratio: str) -> tuple[pd.DataFrame, str]:
    """The rows that compare an estimator with another, and that other in words."""
    rows = table[table[ratio].notna() & (table["estimator"] != table["baseline"])]
    names = rows["baseline"].unique()
    return rows, names[0] if len(names) == 1 else "standard (or averaged, where standard did not finish)"


def file_name(prefix: str, key: str) -> str:
    return prefix + "_" + re.sub(r"\W", "_", key.removeprefix("params_"))[:60]
