"""Reads, sums up and draws a sweep, and says how far it is and why anything in it is not done."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from msfilter.store.reading import read_dataset
from msfilter.studies.sweep.cells import MARKERS, STATUSES, find_damage, notices_in
from msfilter.terminal.wording import count, first_few

MAX_REASONS = 30
MAX_RUNS_LISTED = 10


def read(path: Path, load: bool | None) -> xr.Dataset:
    dataset = read_dataset(path, load, MARKERS, find_damage)
    # Levels that were asked for later are stored after the others.
    in_order = "quantile" not in dataset.dims or dataset.indexes["quantile"].is_monotonic_increasing
    return dataset if in_order else dataset.sortby("quantile")


def summary(dataset: xr.Dataset) -> Any:
    from msfilter.analysis.summary import summary_table

    return summary_table(dataset)


def draw(dataset: xr.Dataset, folder: Path) -> list[Path]:
    # Matplotlib takes a second to import, which a sweep without figures should not pay.
    from msfilter.analysis.report import write_report

    return write_report(dataset, folder)


def status(dataset: xr.Dataset) -> Iterator[str]:
    attributes = dataset.attrs
    status = dataset["status"].values
    estimators = [str(name) for name in dataset["estimator"].values]
    yield f"{attributes['model_name']}: {count(len(status), 'run')}, {count(dataset.sizes['time'], 'time')}"
    width = max(len(name) for name in (*estimators, "estimator"))
    yield f"{'estimator':<{width}}" + "".join(f"{name:>10}" for name in STATUSES)
    for name, column in zip(estimators, status.T, strict=True):
        yield f"{name:<{width}}" + "".join(f"{np.sum(column == each):>10,}" for each in STATUSES)
    yield from _reasons(dataset, estimators)
    if np.any(status == "pending"):
        yield "\nIf no sweep is running, repeat its command to resume. The last one was:"
        yield f"  {attributes['commands'][-1].replace(' --overwrite', '')}"


def _reasons(dataset: xr.Dataset, estimators: list[str]) -> Iterator[str]:
    """One entry for messages that differ only in their numbers; failures first."""
    status, messages = dataset["status"].values, dataset["message"].values
    groups: dict[tuple[str, str, str], dict[int, str]] = defaultdict(dict)
    for each, heading in (("failed", "failed"), ("skipped", "skipped"), ("done", "warning")):
        for row, column in np.argwhere((status == each) & (messages != "")):
            message, key = str(messages[row, column]), (heading, estimators[column])
            if each == "done":
                for notice in notices_in(message):
                    groups[*key, notice.code][int(row)] = str(notice)
            else:
                groups[*key, re.sub(r"[-+\d.,e]*\d", "", message)][int(row)] = message
    keys = {name: dataset[name].values for name in dataset.attrs["keys"]} if groups else {}
    varying = {name: values for name, values in keys.items() if len(np.unique(values)) > 1}
    for (heading, estimator, _), texts in list(groups.items())[:MAX_REASONS]:
        rows = list(texts)
        listed = first_few(rows, MAX_RUNS_LISTED)
        label = ", ".join(f"{name}={values[rows[0]]}" for name, values in varying.items())
        yield f"\n{heading}: {estimator} in {count(len(rows), 'run')} ({listed})"
        yield f"  run {rows[0]}{f' ({label})' if label else ''}: {texts[rows[0]]}"
    if len(groups) > MAX_REASONS:
        yield f"\n{len(groups) - MAX_REASONS:,} more reasons are in the store's `message` variable."
