"""What a plan asks for that its store does not yet hold."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msfilter.store.arrays import Arrays
from msfilter.studies.sweep import outputs
from msfilter.studies.sweep.plan import Plan, Run
from msfilter.studies.sweep.upgrades import REVISION, Fix, fixes_since
from msfilter_core.filtering.outputs import Outputs

Cell = tuple[int, int]
"""A run's row and an estimator's column."""


@dataclass(slots=True)
class Computation:
    cells: list[Cell]
    outputs: Outputs
    """Those asked for, and any that its cells had before."""
    extends: bool
    """Its cells are done, and lack only some outputs."""


@dataclass
class Backlog:
    plan: Plan
    estimators: list[str]
    """By column."""
    runs: dict[int, Run] = field(default_factory=dict)
    """By row, the runs that lack anything."""
    computations: dict[str, Computation] = field(default_factory=dict)
    """Those to do, by their ids, with a + on one that `extends`."""
    copies: list[tuple[Cell, Cell]] = field(default_factory=list)
    """Cells whose computation is already stored under another run, each after its source."""
    data_rows: dict[str, int] = field(default_factory=dict)
    """For each simulated data set in the store, a row that holds it."""
    tuned: dict[int, dict[str, Any]] = field(default_factory=dict)
    """By row, the numbers behind `auto` that stored results used. Further ones must use the same."""
    outdated: dict[Fix, list[Cell]] = field(default_factory=lambda: defaultdict(list))
    """The plan's stored results that each later fix could change."""
    replaced: list[Cell] = field(default_factory=list)
    """Cells that are done, and will be written anew."""

    def label(self, row: int, column: int | None = None) -> str:
        keys = self.plan.label(self.runs[row])
        estimator = "" if column is None else f", {self.estimators[column]}"
        return f"run {row}{f' ({keys})' if keys else ''}{estimator}"

    def rough_seconds(self, computation: Computation) -> float:
        row, column = computation.cells[0]
        return self.plan.rough_seconds(self.runs[row], self.estimators[column])


def find_backlog(plan: Plan, arrays: Arrays | None) -> Backlog:
    """Runs and estimators that the store lacks are given the places in which it will put them."""
    stored = _Stored(arrays)
    backlog = Backlog(plan, list(dict.fromkeys([*stored.column("estimator"), *plan.estimators])))
    rows = {run_id: row for row, run_id in enumerate(stored.column("run_id"))}
    for row, data_id in enumerate(stored.column("data_id")):
        if stored.column("truth_method")[row]:
            backlog.data_rows.setdefault(data_id, row)
    columns = {name: backlog.estimators.index(name) for name in plan.estimators}
    for run in plan.runs:
        row = rows.setdefault(run.id, len(rows))
        lacks = [_place(backlog, stored, run, name, (row, column)) for name, column in columns.items()]
        tuned = stored.tuned(row, run.setup.settings.undecided)
        if any(lacks) or tuned is None:
            backlog.runs[row] = run
            if tuned and any((row, column) in stored.done for column in range(len(backlog.estimators))):
                backlog.tuned[row] = tuned
    return backlog


def _place(backlog: Backlog, stored: "_Stored", run: Run, estimator: str, cell: Cell) -> bool:
    """Enters a cell where it belongs, and says whether there is anything to do for it."""
    plan = backlog.plan

    def fixes(source: Cell) -> list[Fix]:
        revision = stored.entry("revision", source, 0)
        return fixes_since(revision, run, estimator) if revision < REVISION else []

    def held(source: Cell) -> Outputs:
        return outputs.from_text(stored.entry("outputs", source, ""))

    wanted, source = plan.outputs, None
    if cell in stored.done:
        for fix in (found := fixes(cell)):
            backlog.outdated[fix].append(cell)
        wanted = outputs.union(wanted, held(cell))
        if plan.recompute and found:
            backlog.replaced.append(cell)
        elif wanted == held(cell):
            return False
        else:
            source = cell
    name = run.computation_id(estimator)
    if source is None:
        # A result that is known to be in doubt is never spread to further runs.
        sound = [one for one in stored.sources.get(name, ()) if not fixes(one)]
        if source := max(sound, key=lambda one: outputs.union(wanted, held(one)) == held(one), default=None):
            backlog.copies.append((source, cell))
            if (wanted := outputs.union(wanted, held(source))) == held(source):
                return True
    key = f"{name}+" if source else name
    computation = backlog.computations.setdefault(key, Computation([], wanted, extends=source is not None))
    computation.cells.append(cell)
    computation.outputs = outputs.union(computation.outputs, wanted)
    return True


class _Stored:
    """The small variables of a store, which may lack some, or not be there at all."""

    def __init__(self, arrays: Arrays | None) -> None:
        self._arrays: dict[str, Any] = arrays or {}
        self._read: dict[str, list[Any]] = {}
        status = self._arrays["status"][:] == "done" if arrays else np.empty((0, 0), bool)
        self.done = {(int(row), int(column)) for row, column in np.argwhere(status)}
        self.sources: dict[str, list[Cell]] = defaultdict(list)
        for cell in sorted(self.done):
            self.sources[self.entry("computation_id", cell, "")].append(cell)

    def column(self, name: str) -> list[Any]:
        if name not in self._read:
            self._read[name] = self._arrays[name][:].tolist() if name in self._arrays else []
        return self._read[name]

    def entry(self, name: str, cell: Cell, default: Any) -> Any:
        return values[cell[0]][cell[1]] if (values := self.column(name)) else default

    def tuned(self, row: int, keys: list[str]) -> dict[str, Any] | None:
        """None while any is unknown."""
        values = {key: self.column(key)[row] if row < len(self.column(key)) else 0 for key in keys}
        return values if all(value > 0 for value in values.values()) else None
