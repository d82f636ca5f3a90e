"""What a recorder is."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import Notice
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.step import Record
from msfilter_core.filtering.summaries import Summaries
from msfilter_core.models.base import Model

Entries = list[tuple[slice, dict[str, Any]]]
"""Some rows in time, with values of variables on them. Time is each value's first axis."""


@dataclass(frozen=True)
class Variable:
    """An output: `name` in a dataset, and `field[key]` or plain `field` in a result."""

    name: str
    dims: tuple[str, ...]  # "time", then any that `Outputs.sizes` knows
    long_name: str
    field: str
    key: str | None = None


def for_each(names: Any, prefix: str, long_name: str, field: str = "", dim: str = "") -> list[Variable]:
    """A variable `prefix_NAME` for each name. `long_name` has a {} for it."""
    dims = ("time", dim) if dim else ("time",)
    return [
        Variable(f"{prefix}_{name}", dims, long_name.format(name), field or prefix, name) for name in names
    ]


class Recorder:
    """Turns the records of a run's steps into outputs. It changes none, and has its own streams."""

    needs_particles: ClassVar[bool] = True  # `record` is called, so the run cannot use the compiled loop
    needs_predictive: ClassVar[bool] = False  # `record.moved.predictive` is filled
    needs_summaries: ClassVar[bool] = False  # `summaries.columns` is filled
    remembers: ClassVar[tuple[str, ...]] = ()  # the keys of `kept`

    def __init__(self, estimator: Estimator, outputs: Outputs) -> None:
        self.estimator, self.model, self.outputs = estimator, estimator.model, outputs
        self.kept: dict[str, list[np.ndarray]] = {name: [] for name in self.remembers}
        """All that it carries from step to step, which checkpoints save. Never change an array."""
        self.notices: list[Notice] = []

    @classmethod
    def variables(cls, model: Model, outputs: Outputs) -> list[Variable]:
        """What it gives. With none, it is left out."""
        return []

    def record(self, record: Record) -> Entries:
        return []

    def summarised(self, summaries: Summaries) -> Entries:
        return []

    def failed(self, record: Record) -> None:
        """In place of `record`, for a step that failed."""

    def data_ended(self, last: bool) -> Entries:
        """After the last row of data, and after each forecast row; `last` after the last of all."""
        return []

    def notice(self, code: str, text: str) -> None:
        if all(code != earlier.code for earlier in self.notices):
            self.notices.append(Notice(code, text))

    def blank_values(self, times: int) -> dict[str, Array]:
        sizes = {"time": times, **self.outputs.sizes}
        variables = self.variables(self.model, self.outputs)
        return {one.name: np.full([sizes[dim] for dim in one.dims], np.nan) for one in variables}

    def row(self, index: int, **by_prefix: Any) -> Entries:
        """One row of the variables `prefix_Q`, from values that are listed in the order of the quantities."""
        values = {
            f"{prefix}_{name}": [value]
            for prefix, listed in by_prefix.items()
            for name, value in zip(self.model.quantities, listed, strict=True)
        }
        return [(slice(index, index + 1), values)]
