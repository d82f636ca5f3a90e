"""What a command's data are, and the fingerprints by which a store knows them again."""

import copy
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.errors import Notice
from msfilter_core.models.base import Model
from msfilter_core.models.inputs import InputTable


@dataclass(frozen=True, eq=False)
class Series:
    name: str | None
    """None unless `observations.series` is set."""
    observations: Observations
    fingerprint: str
    """Of its name, its observations and its inputs."""
    inputs: InputTable | None = None

    def attach(self, model: Model) -> Model:
        """The model with this series' inputs."""
        return _with_inputs(model, self.inputs)


@dataclass(frozen=True)
class Data:
    times: Array
    """Those of all series together."""
    series: list[Series]
    """Empty when the observations are simulated."""
    fingerprint: str
    description: dict[str, Any]
    """The `observations.*` keys that all runs share."""
    summary: str
    dates: np.ndarray | None = None
    notices: list[Notice] = field(default_factory=list)
    inputs: InputTable | None = None
    """Those for simulated observations."""

    def attach(self, model: Model) -> Model:
        """The model with the inputs for simulated observations."""
        return _with_inputs(model, self.inputs)

    def dates_with(self, later: Array) -> np.ndarray:
        """The data's dates, and those of later times: by months if the rows are, else at their pace."""
        assert self.dates is not None
        dates, gaps, months = self.dates, np.diff(self.times), self.dates.astype("M8[M]")
        if len(dates) < 2 or not len(
            later
        ):  # One row shows no pace, and times are days unless told otherwise.
            pace = np.timedelta64(1, "D") / np.timedelta64(1, "us")
        elif (
            (dates - months == dates[0] - months[0]).all()
            and len(step := np.unique(np.diff(months))) == 1
            and np.ptp(gaps) < 1e-3 * gaps[0]
        ):
            return np.append(dates, months[-1] + step * np.arange(1, len(later) + 1) + (dates[0] - months[0]))
        else:
            pace = (dates[-1] - dates[0]) / np.timedelta64(1, "us") / gaps.sum()
        return np.append(dates, dates[-1] + np.round(pace * (later - self.times[-1]), -3).astype("m8[us]"))

    @property
    def is_panel(self) -> bool:
        return bool(self.series) and self.series[0].name is not None

    @property
    def input_tables(self) -> dict[str | None, InputTable]:
        """By series; or one under None, if all share it."""
        tables = {series.name: series.inputs for series in self.series} or {None: self.inputs}
        present = {name: table for name, table in tables.items() if table}
        shared = len({table.digest for table in present.values()}) == 1
        return {None: next(iter(present.values()))} if shared else present

    @property
    def inputs_fingerprint(self) -> str:
        return digest(labels=[[name, table.digest] for name, table in self.input_tables.items()])


def _with_inputs(model: Model, table: InputTable | None) -> Model:
    if table is not model.input_table:
        model = copy.copy(model)
        model.input_table = table
    return model


def series_fingerprint(model: Model, name: str | None, rows: Observations, inputs: InputTable | None) -> str:
    # Every NaN is hashed as one bit pattern, and a column that is absent as one that is all missing.
    absent = np.full(len(rows.times), np.nan)
    columns = np.array([rows.values.get(observed, absent) for observed in model.observed])
    # What the first release lacked is left out where it is absent, so that its stores keep their ids.
    labels = [name, inputs and inputs.digest, sorted(rows.censored)]
    censored = (rows.censored[observed] for observed in sorted(rows.censored))
    labels = labels if name is not None or inputs or rows.censored else []
    return digest(rows.times, np.nan_to_num(columns, nan=np.inf), *censored, labels=labels)


def digest(*arrays: np.ndarray, labels: Sequence[Any] = ()) -> str:
    content = b"".join((array + 0.0).astype("<f8").tobytes() for array in arrays)
    return hashlib.sha256(content + (json.dumps(labels).encode() if labels else b"")).hexdigest()[:16]
