"""The first stage of a sweep: gives each run its observations, from the table, the store or a simulation."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from msfilter.execution.driver import Driver
from msfilter.execution.jobs import Failure, Job
from msfilter.store.writer import Writer
from msfilter.studies.data import SimulationJob
from msfilter.studies.sweep.backlog import Backlog
from msfilter.studies.sweep.cells import DATA, names_along
from msfilter.studies.sweep.jobs import DensityJob
from msfilter_core.data import Array, Observations
from msfilter_core.simulation.paths import Simulation


class Observing:
    def __init__(self, backlog: Backlog, driver: Driver, writer: Writer) -> None:
        self.backlog, self.driver, self.writer = backlog, driver, writer
        self.times = writer.arrays["time"][:]
        self.rows: dict[str, list[int]] = defaultdict(list)
        for row, run in backlog.runs.items():
            self.rows[run.data_id].append(row)
        self.found: dict[str, Observations | Failure] = {}

    def run(self) -> dict[str, Observations | Failure]:
        """The observations under each `data_id` of the backlog."""
        self._take_from_table()
        self._take_from_store()
        for job, result in self.driver.results("Simulating", self._jobs()):
            if isinstance(job, DensityJob):
                self._receive_density(result)
            else:
                self._receive_simulation(job, result)
        return self.found

    def _take_from_table(self) -> None:
        for data_id, rows in self.rows.items():
            if series := self.backlog.runs[rows[0]].series:
                table = self.found[data_id] = series.observations
                values: dict[str, Any] = {f"observed_{name}": one for name, one in table.values.items()}
                self._stage(
                    rows, table.times, values | {f"censored_{n}": c for n, c in table.censored.items()}
                )

    def _take_from_store(self) -> None:
        """Stored data are never simulated again: another release may draw others from the same seed."""
        arrays, plan = self.writer.arrays, self.backlog.plan
        if not (sources := {id_: row for id_, row in self.backlog.data_rows.items() if id_ in self.rows}):
            return
        times = plan.data.times
        columns = {
            name: arrays[f"observed_{name}"].oindex[list(sources.values()), : len(times)]
            for name in plan.model.observed
        }
        for position, data_id in enumerate(sources):
            self.found[data_id] = Observations(times, {name: one[position] for name, one in columns.items()})
        has_data = arrays["truth_method"][:] != ""
        pairs = [
            ({"run": source}, {"run": row})
            for data_id, source in sources.items()
            for row in self.rows[data_id]
            if not has_data[row]
        ]
        self.writer.copy([*names_along(arrays, DATA), "truth_method"], pairs)

    def _jobs(self) -> Iterator[Job]:
        backlog = self.backlog
        for data_id, rows in self.rows.items():
            if data_id not in self.found:
                run = backlog.runs[rows[0]]
                options = run.setup.simulation | {
                    key: getattr(run.settings, key) for key in ("eps", "seed", "t0")
                }
                yield SimulationJob(run.model, backlog.plan.data.times, options, 0 in rows, data_id)
        if backlog.computations and 0 in backlog.runs and "fast_value" not in self.writer.arrays:
            yield DensityJob(backlog.runs[0].model)

    def _receive_simulation(self, job: SimulationJob, result: Simulation | Failure) -> None:
        if isinstance(result, Failure):
            self.found[job.label] = Failure(
                f"Simulating the observations failed: {result.message} "
                "(Simulated data take their steps from the model's own settings.)"
            )
            return
        for notice in result.notices:
            self.driver.reporter.notice(notice, "simulated data")
        if job.dense:
            curves = {
                f"path_{name}": (f"hidden path of {name} in the first run", values)
                for name, values in result.dense.items()
            }
            self._add_curves("path_time", {**curves, "path_time": ("time", result.dense_times)})
        self.found[job.label] = result.observations
        values = {f"observed_{name}": paths[0] for name, paths in result.observed.items()}
        values |= {f"truth_{name}": result.states[name][0] for name in job.model.quantities}
        self._stage(self.rows[job.label], result.times, values, truth_method=result.method)

    def _receive_density(self, result: Any) -> None:
        # Only a figure needs it, and the estimators report a fast variable that has no such law.
        if isinstance(result, tuple):
            curves = {
                "fast_value": ("value of the fast variable", result[0]),
                "stationary_density": ("stationary density of the fast variable at slow value 1", result[1]),
            }
            self._add_curves("fast_value", curves)

    def _stage(self, rows: list[int], times: Array, columns: Mapping[str, Any], **markers: str) -> None:
        """Every variable of the data, on all of the store's times."""
        arrays, values = self.writer.arrays, {}
        for name in names_along(arrays, DATA):
            values[name] = np.full(len(self.times), arrays[name].fill_value)
            if name in columns:
                values[name][np.searchsorted(self.times, times)] = columns[name]
        for row in rows:
            self.writer.stage({"run": row}, values | markers)
            self.writer.flush_if_full()

    def _add_curves(self, dim: str, curves: Mapping[str, tuple[str, Array]]) -> None:
        """Adds named curves over an axis of their own, unless the store has them."""
        if dim not in self.writer.arrays:
            with self.writer.changing() as arrays:
                for name, (long_name, values) in curves.items():
                    arrays.put(name, (dim,), long_name, values.astype(float))
