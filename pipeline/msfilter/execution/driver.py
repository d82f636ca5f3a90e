"""Carries a plan out: simulates its data, filters, and hands every result to the store."""

from __future__ import annotations

from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from itertools import accumulate
from math import nan
from typing import TYPE_CHECKING, Any

from msfilter.clusters import WorkerWatch, open_cluster
from msfilter.console import Reporter, count
from msfilter.execution.backlog import Cell, find_backlog
from msfilter.execution.jobs import DataJob, DensityJob, Failure, FilterJob, Job, Outcome, TuningJob
from msfilter.plan import Plan
from msfilter.store import layout
from msfilter.store.checkpoints import Checkpoints
from msfilter.store.writer import Writer, open_writer
from msfilter_core.data import Observations
from msfilter_core.estimators import ESTIMATORS
from msfilter_core.simulation.paths import Simulation
from msfilter_core.tuning.pilots import Tuning

if TYPE_CHECKING:
    from distributed import Client

DASHBOARD_PORT = 8787
DASHBOARD_SECONDS = 10
"""A sweep that is guessed to take less CPU time goes without a dashboard, which takes a second to load."""


class _FailedFast(Exception):
    pass


def run_plan(
    plan: Plan,
    command: str,
    *,
    overwrite: bool = False,
    fail_fast: bool = False,
    client: Client | None = None,
) -> Counter[str]:
    """Computes what the store lacks, and returns how many results ended in each status."""
    reporter = Reporter()
    reporter.introduce(plan)
    with open_writer(plan, command, overwrite=overwrite) as writer:
        for file in writer.discarded:
            reporter.warn(f"damaged chunk: {file} could not be read. The results in it are pending again.")
        driver = _Driver(plan, writer, reporter, fail_fast)
        try:
            driver.run(client)
        except _FailedFast:
            reporter.say("Stopped at the first failure. Repeat the command to go on.")
    reporter.conclude()
    return driver.tally


class _Driver:
    def __init__(self, plan: Plan, writer: Writer, reporter: Reporter, fail_fast: bool) -> None:
        self.plan, self.writer, self.reporter, self.fail_fast = plan, writer, reporter, fail_fast
        self.backlog = find_backlog(plan, writer.arrays)
        self.checkpoints = Checkpoints(plan.store, version("msfilter"))
        self.series_names = writer.names(layout.SERIES)
        self.observations: dict[str, Observations] = {}
        self.rows_by_data: dict[str, list[int]] = defaultdict(list)
        for row, run in self.backlog.runs.items():
            self.rows_by_data[run.data_id].append(row)
        self.unflushed: set[str] = set()
        """Computations that have ended, whose checkpoints can go once their results are on disk."""
        self.tally: Counter[str] = Counter()

    def run(self, client: Client | None) -> None:
        if not self.backlog.runs:
            self.reporter.say("Everything is already in the store.")
            return
        self._reuse_stored()
        if self.backlog.computations or any(run.settings.undecided for run in self.backlog.runs.values()):
            with open_cluster(self._cluster(), client) as connected:
                # Not before now: local workers start while this process imports Dask.
                from msfilter.execution.dispatch import Dispatcher

                self._announce(
                    connected, borrowed=client is not None or self.plan.cluster["kind"] == "remote"
                )
                watch = WorkerWatch(connected, self.plan.cluster)
                self.dispatcher = Dispatcher(
                    connected, watch, self.plan.chunk_size, self._tick, self.reporter.warn
                )
                try:
                    with closing(self.dispatcher):
                        self._dispatch("Simulating", self._data_jobs())
                        self._dispatch("Filtering", self._filter_jobs())
                finally:
                    # Closing a cluster can take long enough for an impatient second Ctrl-C.
                    self._flush()

    def _cluster(self) -> dict[str, Any]:
        """The `cluster.*` keys, with a dashboard on `auto` if there will be time to look at it."""
        if self.plan.cluster.get("dashboard") != "auto":
            return self.plan.cluster
        firsts = (cells[0] for cells in self.backlog.computations.values())
        costs = (
            self.plan.rough_seconds(self.backlog.runs[row], self.backlog.estimators[column])
            for row, column in firsts
        )
        worthwhile = any(total > DASHBOARD_SECONDS for total in accumulate(costs))
        return self.plan.cluster | {"dashboard": DASHBOARD_PORT if worthwhile else None}

    def _announce(self, client: Client, *, borrowed: bool) -> None:
        # A cluster that was started for this sweep has printed its dashboard's address, if it has one.
        dashboard = f" Dashboard: {client.dashboard_link}" if borrowed and client.dashboard_link else ""
        self.reporter.say(f"{count(len(self.backlog.computations), 'computation')} to do.{dashboard}")

    def _dispatch(self, title: str, jobs: list[Job]) -> None:
        receivers: dict[type, Any] = {
            DataJob: self._receive_data,
            DensityJob: self._receive_density,
            TuningJob: lambda job, result: self._receive_tuning(job.row, result),
            FilterJob: self._receive_outcome,
        }
        with self.reporter.progress(title, sum(job.seconds for job in jobs)):
            for job, result in self.dispatcher.results(jobs):
                receivers[type(job)](job, result)

    def _tick(self) -> None:
        self.reporter.advance(self.dispatcher.seconds_left)
        if self.writer.flush_is_due:
            self._flush()

    def _flush(self) -> None:
        self.writer.flush()
        self.checkpoints.discard(self.unflushed)
        self.unflushed = set()

    def _reuse_stored(self) -> None:
        """Gives the backlog's runs their table, or the data and results that other runs hold."""
        arrays, observed = self.writer.arrays, self.plan.model.observed
        if table := self.plan.data.table:
            self.observations[self.plan.data.fingerprint] = table
            for row in self.backlog.runs:
                self.writer.stage(
                    (row,), {f"observed_{name}": table.values.get(name, nan) for name in observed}
                )
        sources = {id_: row for id_, row in self.backlog.data_rows.items() if id_ in self.rows_by_data}
        if sources:
            columns = {name: arrays[f"observed_{name}"].oindex[list(sources.values())] for name in observed}
            for position, data_id in enumerate(sources):
                values = {name: column[position] for name, column in columns.items()}
                self.observations[data_id] = Observations(self.plan.data.times, values)
            has_data = arrays["truth_method"][:] != ""
            pairs = [
                ((source,), (row,))
                for data_id, source in sources.items()
                for row in self.rows_by_data[data_id]
                if not has_data[row]
            ]
            self.writer.copy([*self.writer.names(layout.DATA), "truth_method"], pairs)
        self.writer.copy(self.writer.names(layout.SERIES, layout.CELL), self.backlog.copies)

    def _data_jobs(self) -> list[Job]:
        jobs: list[Job] = []
        for data_id, rows in self.rows_by_data.items():
            if data_id not in self.observations:
                run = self.backlog.runs[rows[0]]
                options = run.simulation | {
                    name: getattr(run.settings, name) for name in ("eps", "seed", "t0")
                }
                jobs.append(
                    DataJob(data_id, run.model, self.plan.data.times, options, 0 in rows, seconds=0.02)
                )
        if 0 in self.backlog.runs and "fast_value" not in self.writer.arrays:
            jobs.append(DensityJob(self.backlog.runs[0].model))
        return jobs

    def _filter_jobs(self) -> list[Job]:
        plan, jobs = self.plan, list[Job]()
        untuned = {row for row, run in self.backlog.runs.items() if run.settings.undecided}
        for computation, cells in self.backlog.computations.items():
            row, column = cells[0]
            run, name = self.backlog.runs[row], self.backlog.estimators[column]
            untuned.discard(row)
            if checkpoint := self.checkpoints.load(computation):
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
                    checkpoint_seconds=plan.checkpoint_seconds,
                    checkpoint=checkpoint,
                )
            )
        for row in sorted(untuned):
            run = self.backlog.runs[row]
            if run.data_id in self.observations:
                jobs.append(TuningJob(row, run.model, run.settings, self.observations[run.data_id]))
        return jobs

    def _receive_data(self, job: DataJob, result: Simulation | Failure) -> None:
        rows = self.rows_by_data[job.data_id]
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
            self.reporter.warn(warning, "simulated data")
        if job.dense:
            curves = {
                f"path_{name}": (f"hidden path of {name} in the first run", values)
                for name, values in result.dense.items()
            }
            self.writer.add_curves("path_time", "time", result.dense_times, curves)
        self.observations[job.data_id] = result.observations
        values = {
            **{f"observed_{name}": series[0] for name, series in result.observed.items()},
            **{f"truth_{name}": result.states[name][0] for name in job.model.quantities},
            "truth_method": result.method,
        }
        for row in rows:
            self.writer.stage((row,), values)

    def _receive_density(self, job: DensityJob, result: Any) -> None:
        # Only a figure needs it, and the estimators report a fast variable that has no such law.
        if isinstance(result, tuple):
            curves = {
                "stationary_density": ("stationary density of the fast variable at slow value 1", result[1])
            }
            self.writer.add_curves("fast_value", "value of the fast variable", result[0], curves)

    def _receive_tuning(self, row: int, result: Tuning | Failure) -> None:
        if isinstance(result, Failure):
            self.reporter.warn(f"auto failed: {result.message}", self._label((row,)))
            return
        run = self.backlog.runs[row]
        self.writer.stage((row,), {name: getattr(result.settings, name) for name in run.settings.undecided})
        for note in result.notes:
            self.reporter.note(note)

    def _receive_outcome(self, job: FilterJob, result: Outcome | Failure) -> None:
        outcome = Outcome("failed", result.message) if isinstance(result, Failure) else result
        if outcome.status == "pending":
            self.checkpoints.save(job.computation, outcome)
            self.dispatcher.add(replace(job, checkpoint=outcome))
            return
        if outcome.status != "done":
            self.reporter.discount(job.seconds)
        if outcome.tuning:
            self._receive_tuning(self.backlog.computations[job.computation][0][0], outcome.tuning)
        # Hours of work are kept for the next attempt, unless the filter itself has failed.
        if outcome is result and outcome.status != "skipped":
            self.unflushed.add(job.computation)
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
            self.writer.stage(cell, values)
        self.tally[outcome.status] += len(cells)
        self.reporter.outcome(self._label(cells[0]), outcome.status, outcome.message)
        if outcome.status == "failed" and self.fail_fast:
            raise _FailedFast

    def _label(self, place: tuple[int] | Cell) -> str:
        keys = self.plan.label(self.backlog.runs[place[0]])
        estimator = f", {self.backlog.estimators[place[1]]}" if len(place) == 2 else ""
        return f"run {place[0]}{f' ({keys})' if keys else ''}{estimator}"
