"""Carries a sweep's plan out: simulates its data, filters, and hands every result to the store."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from math import nan
from pathlib import Path
from typing import Any

from msfilter.config.composition import Request
from msfilter.config.keys import check_size
from msfilter.config.resolution import resolve
from msfilter.execution.driver import Driver, Execution
from msfilter.execution.jobs import Failure, Job
from msfilter.store.arrays import dims
from msfilter.store.folder import read_root
from msfilter.store.writer import Place, open_fitting
from msfilter.studies.base import Study
from msfilter.studies.data import SimulationJob, introduce_data
from msfilter.studies.sweep.backlog import Cell, find_backlog
from msfilter.studies.sweep.cells import CELL, DATA, SERIES
from msfilter.studies.sweep.jobs import DensityJob, FilterJob, Outcome, TuningJob
from msfilter.studies.sweep.layout import SweepLayout
from msfilter.studies.sweep.plan import Plan, grid_size, make_plan
from msfilter.terminal.reporter import Reporter
from msfilter.terminal.wording import count
from msfilter_core.data import Observations
from msfilter_core.errors import Notice
from msfilter_core.estimators import ESTIMATORS
from msfilter_core.simulation.paths import Simulation
from msfilter_core.tuning.pilots import Tuning


class Sweep(Study):
    store: Path

    def __init__(self, request: Request) -> None:
        check_size(grid_size(request.grids))
        self.resolved = resolve(request)
        Execution.from_keys(self.resolved.point)
        self.plan = make_plan(self.resolved)
        self.store = self.resolved.store()

    def introduce(self, reporter: Reporter) -> None:
        plan = self.plan
        reporter.say(f"{plan.model.name}: {count(len(plan.runs), 'run')} of {', '.join(plan.estimators)}")
        introduce_data(reporter, plan.model, plan.data)

    def preview(self, overwrite: bool) -> Iterable[str]:
        from msfilter.studies.sweep.preview import preview

        resumes = read_root(self.store) is not None and not overwrite
        stored = open_fitting(self.store, SweepLayout(self.plan)) if resumes else None
        return preview(self.plan, self.execution, self.store, stored)

    def conduct(self, driver: Driver) -> None:
        _Conductor(self.plan, driver).run()


class _Conductor:
    def __init__(self, plan: Plan, driver: Driver) -> None:
        self.plan, self.driver, self.reporter = plan, driver, driver.reporter
        self.writer = driver.open_store(SweepLayout(plan))
        self.backlog = find_backlog(plan, self.writer.arrays)
        self.series_names = self._names(SERIES)
        self.observations: dict[str, Observations] = {}
        self.rows_by_data: dict[str, list[int]] = defaultdict(list)
        for row, run in self.backlog.runs.items():
            self.rows_by_data[run.data_id].append(row)

    def run(self) -> None:
        if not self.backlog.runs:
            self.reporter.say("Everything is already in the store.")
            return
        self._reuse_stored()
        if self.backlog.computations:
            self.reporter.say(f"{count(len(self.backlog.computations), 'computation')} to do.")
        self.driver.expected_seconds = sum(
            self.plan.rough_seconds(self.backlog.runs[row], self.backlog.estimators[column])
            for (row, column), *_ in self.backlog.computations.values()
        )
        for job, result in self.driver.results("Simulating", self._data_jobs()):
            if isinstance(job, DensityJob):
                self._receive_density(result)
            else:
                self._receive_data(job, result)
        for job, result in self.driver.results("Filtering", self._filter_jobs()):
            if isinstance(job, TuningJob):
                self._receive_tuning(job.row, result)
            else:
                self._receive_outcome(job, result)

    def _names(self, *shapes: tuple[str, ...]) -> list[str]:
        return [name for name, array in self.writer.arrays.items() if dims(array) in shapes]

    def _reuse_stored(self) -> None:
        """Gives the backlog's runs their table, or the data and results that other runs hold."""
        arrays, observed = self.writer.arrays, self.plan.model.observed
        for row, run in self.backlog.runs.items():
            if run.series:
                table = self.observations[run.data_id] = run.series.observations
                self.writer.stage({"run": row}, {f"observed_{n}": table.values.get(n, nan) for n in observed})
        sources = {id_: row for id_, row in self.backlog.data_rows.items() if id_ in self.rows_by_data}
        if sources:
            columns = {name: arrays[f"observed_{name}"].oindex[list(sources.values())] for name in observed}
            for position, data_id in enumerate(sources):
                values = {name: column[position] for name, column in columns.items()}
                self.observations[data_id] = Observations(self.plan.data.times, values)
            has_data = arrays["truth_method"][:] != ""
            pairs = [
                ({"run": source}, {"run": row})
                for data_id, source in sources.items()
                for row in self.rows_by_data[data_id]
                if not has_data[row]
            ]
            self.writer.copy([*self._names(DATA), "truth_method"], pairs)
        copies = [(_place(source), _place(target)) for source, target in self.backlog.copies]
        self.writer.copy(self._names(SERIES, CELL), copies)

    def _data_jobs(self) -> list[Job]:
        jobs: list[Job] = []
        for data_id, rows in self.rows_by_data.items():
            if data_id not in self.observations:
                run = self.backlog.runs[rows[0]]
                options = run.simulation | {key: getattr(run.settings, key) for key in ("eps", "seed", "t0")}
                jobs.append(SimulationJob(run.model, self.plan.data.times, options, 0 in rows, data_id))
        if self.backlog.computations and 0 in self.backlog.runs and "fast_value" not in self.writer.arrays:
            jobs.append(DensityJob(self.backlog.runs[0].model))
        return jobs

    def _filter_jobs(self) -> list[Job]:
        plan, jobs = self.plan, list[Job]()
        untuned = {row for row, run in self.backlog.runs.items() if run.settings.undecided}
        for computation, cells in self.backlog.computations.items():
            row, column = cells[0]
            run, name = self.backlog.runs[row], self.backlog.estimators[column]
            untuned.discard(row)
            saved = self.driver.checkpoints.load(computation)
            if checkpoint := Outcome.from_checkpoint(saved) if saved else None:
                time = plan.data.times[checkpoint.times_done - 1]
                self.reporter.note(f"{self._label(cells[0])}: resuming from its checkpoint at t={time:g}.")
            jobs.append(
                FilterJob(
                    computation=computation,
                    model=run.model,
                    settings=run.settings,
                    observations=self.observations[run.data_id],
                    estimator=ESTIMATORS[name],
                    whole_seconds=plan.rough_seconds(run, name),
                    budget=plan.budget,
                    checkpoint_seconds=self.driver.checkpoint_seconds,
                    checkpoint=checkpoint,
                )
            )
        for row in sorted(untuned):
            run = self.backlog.runs[row]
            if run.data_id in self.observations:
                jobs.append(TuningJob(row, run.model, run.settings, self.observations[run.data_id]))
        return jobs

    def _receive_data(self, job: SimulationJob, result: Simulation | Failure) -> None:
        rows = self.rows_by_data[job.label]
        if isinstance(result, Failure):
            message = (
                f"Simulating the observations failed: {result.message} "
                "(Simulated data take their steps from the model's own settings.)"
            )
            affected = set(rows)
            for computation, cells in list(self.backlog.computations.items()):
                if cells[0][0] in affected:
                    self._store(computation, Outcome("failed", message))
            return
        for warning in result.warnings:
            self.reporter.notice(warning, "simulated data")
        if job.dense:
            curves = {
                f"path_{name}": (f"hidden path of {name} in the first run", values)
                for name, values in result.dense.items()
            }
            self._add_curves("path_time", {**curves, "path_time": ("time", result.dense_times)})
        self.observations[job.label] = result.observations
        values = {
            **{f"observed_{name}": series[0] for name, series in result.observed.items()},
            **{f"truth_{name}": result.states[name][0] for name in job.model.quantities},
            "truth_method": result.method,
        }
        for row in rows:
            self.writer.stage({"run": row}, values)

    def _receive_density(self, result: Any) -> None:
        # Only a figure needs it, and the estimators report a fast variable that has no such law.
        if isinstance(result, tuple):
            curves = {
                "fast_value": ("value of the fast variable", result[0]),
                "stationary_density": ("stationary density of the fast variable at slow value 1", result[1]),
            }
            self._add_curves("fast_value", curves)

    def _add_curves(self, dim: str, curves: dict[str, tuple[str, Any]]) -> None:
        """Adds named curves over an axis of their own, unless the store has them."""
        if dim not in self.writer.arrays:
            with self.writer.changing() as arrays:
                for name, (long_name, values) in curves.items():
                    arrays.put(name, (dim,), long_name, values.astype(float))

    def _receive_tuning(self, row: int, result: Tuning | Failure) -> None:
        if isinstance(result, Failure):
            self.reporter.notice(Notice("auto failed", result.message), self._label((row,)))
            return
        undecided = self.backlog.runs[row].settings.undecided
        self.writer.stage({"run": row}, {name: getattr(result.settings, name) for name in undecided})
        for note in result.notes:
            self.reporter.note(note)

    def _receive_outcome(self, job: FilterJob, result: Outcome | Failure) -> None:
        outcome = Outcome("failed", result.message) if isinstance(result, Failure) else result
        if outcome.status == "pending":
            self.driver.checkpoints.save(job.computation, outcome.as_checkpoint())
            self.driver.add(replace(job, checkpoint=outcome))
            return
        if outcome.status != "done":
            self.driver.discount(job.seconds)
        if outcome.tuning:
            self._receive_tuning(self.backlog.computations[job.computation][0][0], outcome.tuning)
        # Hours of work are kept for the next attempt, unless the filter itself has failed.
        if outcome is result and outcome.status != "skipped":
            self.driver.checkpoints.finish(job.computation)
        self._store(job.computation, outcome)

    def _store(self, computation: str, outcome: Outcome) -> None:
        cells = self.backlog.computations.pop(computation)
        values = {
            **{name: outcome.series.get(name, nan) for name in self.series_names},
            "projected_seconds": outcome.projected_seconds,
            "computation_id": computation,
            "message": outcome.message,
            "status": outcome.status,
        }
        for cell in cells:
            self.writer.stage(_place(cell), values)
        where = self._label(cells[0])
        if outcome.status == "failed":
            self.driver.failed(where, outcome.message)
        elif outcome.status == "skipped":
            self.reporter.notice(
                Notice(f"{self.backlog.estimators[cells[0][1]]} skipped", outcome.message),
                self._label(cells[0][:1]),
            )
        else:
            for warning in outcome.message.splitlines():
                self.reporter.notice(warning, where)

    def _label(self, place: tuple[int] | Cell) -> str:
        keys = self.plan.label(self.backlog.runs[place[0]])
        estimator = f", {self.backlog.estimators[place[1]]}" if len(place) == 2 else ""
        return f"run {place[0]}{f' ({keys})' if keys else ''}{estimator}"


def _place(cell: Cell) -> Place:
    return {"run": cell[0], "estimator": cell[1]}


STUDY = Sweep
