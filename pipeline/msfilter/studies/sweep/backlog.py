"""What a plan asks for that its store does not yet hold."""

from collections import defaultdict
from dataclasses import dataclass, field

from msfilter.store.arrays import Arrays
from msfilter.studies.sweep.plan import Plan, Run

Cell = tuple[int, int]
"""A run's row and an estimator's column."""


@dataclass
class Backlog:
    runs: dict[int, Run] = field(default_factory=dict)
    """By row, the runs that lack anything."""
    computations: dict[str, list[Cell]] = field(default_factory=lambda: defaultdict(list))
    """Each computation to do, and the cells that it fills."""
    copies: list[tuple[Cell, Cell]] = field(default_factory=list)
    """Cells whose computation is already stored under another run, each after its source."""
    data_rows: dict[str, int] = field(default_factory=dict)
    """For each simulated data set in the store, a row that holds it."""
    estimators: list[str] = field(default_factory=list)
    """By column."""


def find_backlog(plan: Plan, arrays: Arrays | None) -> Backlog:
    """Runs and estimators that the store lacks are given the places in which it will put them."""

    def stored(name: str) -> list:
        return arrays[name][:].tolist() if arrays else []

    backlog = Backlog(estimators=list(dict.fromkeys([*stored("estimator"), *plan.estimators])))
    rows = {run_id: row for row, run_id in enumerate(stored("run_id"))}
    done = {
        (row, column): computation
        for row, cells in enumerate(zip(stored("status"), stored("computation_id"), strict=True))
        for column, (status, computation) in enumerate(zip(*cells, strict=True))
        if status == "done"
    }
    sources = {computation: cell for cell, computation in done.items()}
    for row, (data_id, method) in enumerate(zip(stored("data_id"), stored("truth_method"), strict=True)):
        if method:
            backlog.data_rows.setdefault(data_id, row)
    tuned = {name: stored(name) for name in {name for run in plan.runs for name in run.settings.undecided}}
    columns = {name: backlog.estimators.index(name) for name in plan.estimators}
    for run in plan.runs:
        row = rows.setdefault(run.id, len(rows))
        missing = {name: (row, column) for name, column in columns.items() if (row, column) not in done}
        if missing or not all(tuned[name][row] > 0 for name in run.settings.undecided):
            backlog.runs[row] = run
        for name, cell in missing.items():
            computation = run.computation_id(name)
            if computation in sources:
                backlog.copies.append((sources[computation], cell))
            else:
                backlog.computations[computation].append(cell)
    return backlog
