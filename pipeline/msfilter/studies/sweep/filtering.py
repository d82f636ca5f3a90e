"""The second stage of a sweep: a job for each computation, whose result goes to each of its cells."""

import functools
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msfilter.execution.driver import Driver
from msfilter.execution.jobs import Failure, Job
from msfilter.store.arrays import dims
from msfilter.store.writer import Place, Writer
from msfilter.studies.sweep import outputs
from msfilter.studies.sweep.backlog import Backlog, Cell, Computation
from msfilter.studies.sweep.cells import CELL, CUMULATIVE, SERIES, as_message, names_along, notices_in
from msfilter.studies.sweep.jobs import FilterJob, Outcome, TuningJob
from msfilter.studies.sweep.upgrades import REVISION
from msfilter_core.data import Array, Observations
from msfilter_core.errors import Notice
from msfilter_core.estimators import ESTIMATORS
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders import declared
from msfilter_core.settings import Settings
from msfilter_core.tuning.settling import Tuning


class Filtering:
    def __init__(
        self,
        backlog: Backlog,
        driver: Driver,
        writer: Writer,
        observations: Mapping[str, Observations | Failure],
    ) -> None:
        self.backlog, self.driver, self.writer, self.observations = backlog, driver, writer, observations
        self.reporter, self.arrays = driver.reporter, writer.arrays
        self.times = self.arrays["time"][:]
        self.levels = self.arrays["quantile"][:].tolist() if "quantile" in self.arrays else []
        self.series_names = names_along(self.arrays, SERIES)
        self.filtered = {variable.name for variable in declared(backlog.plan.model, outputs.NONE)}

    def run(self) -> None:
        copies = [(place_of(source), place_of(target)) for source, target in self.backlog.copies]
        self.writer.copy([*self.series_names, *names_along(self.arrays, CELL)], copies)
        extends = any(computation.extends for computation in self.backlog.computations.values())
        self.messages = self.arrays["message"][:] if extends else None
        for job, result in self.driver.results("Filtering", self._jobs()):
            if isinstance(job, TuningJob):
                self._receive_tuning(job.row, result)
            else:
                self._receive_outcome(job, result)

    def _jobs(self) -> Iterator[Job]:
        backlog, data_rows = self.backlog, len(self.backlog.plan.data.times)
        untuned = {
            row for row, run in backlog.runs.items() if run.setup.settings.undecided
        } - backlog.tuned.keys()
        # Shared among jobs, of which there may be very many.
        settings = functools.lru_cache(1)(lambda row: _settings(backlog, row))
        later = functools.cache(lambda span: self.times[data_rows:][: len(backlog.plan.forecast_times(span))])
        for name in list(backlog.computations):
            computation = backlog.computations[name]
            row, column = computation.cells[0]
            run, wanted = backlog.runs[row], computation.outputs
            if isinstance(observations := self.observations[run.data_id], Failure):
                self._store(name, Outcome("failed", observations.message), {})
                continue
            if checkpoint := self.driver.checkpoints.load(_checkpoint_key(name, wanted)):
                where = backlog.label(row, column)
                self.reporter.note(f"{where}: resuming from its checkpoint at t={checkpoint['time']:g}.")
            yield FilterJob(
                computation=name,
                model=run.model,
                settings=settings(row),
                observations=observations,
                estimator=ESTIMATORS[backlog.estimators[column]],
                outputs=wanted,
                forecast_times=self._with_reset(later(wanted.forecast), observations),
                address=run.address,
                whole_seconds=backlog.rough_seconds(computation),
                budget=backlog.plan.budget,
                checkpoint_seconds=self.driver.checkpoint_seconds,
                checkpoint=checkpoint,
                tunes=row in untuned,
            )
            untuned.discard(row)
        for row in sorted(untuned):
            run = backlog.runs[row]
            if not isinstance(observations := self.observations[run.data_id], Failure):
                yield TuningJob(row, run.model, run.settings, observations)

    def _with_reset(self, later: Array, observations: Observations) -> Array:
        """A series that ends early gets an empty row, or its first forecast would count the whole wait."""
        plan = self.backlog.plan
        if len(later) and plan.model.accumulators and observations.times[-1] < plan.data.times[-1]:
            return np.concatenate([plan.data.times[-1:], later])
        return later

    def _receive_tuning(self, row: int, result: Tuning | Failure) -> None:
        if isinstance(result, Failure):
            self.reporter.notice(Notice("auto failed", result.message), self.backlog.label(row))
            return
        chosen = {name: getattr(result.settings, name) for name in self.backlog.runs[row].settings.undecided}
        self.writer.stage({"run": row}, {name: value for name, value in chosen.items() if value != "auto"})
        for notice in result.notices:
            if notice.level == "note":
                self.reporter.notice(notice)

    def _receive_outcome(self, job: FilterJob, result: Outcome | Failure) -> None:
        outcome = Outcome("failed", result.message) if isinstance(result, Failure) else result
        key = _checkpoint_key(job.computation, job.outputs)
        if outcome.checkpoint:
            self.driver.checkpoints.save(key, outcome.checkpoint)
            self.driver.add(replace(job, checkpoint=outcome.checkpoint))
            return
        if outcome.status != "done":
            self.driver.discount(job.seconds)
        if outcome.tuning:
            self._receive_tuning(self.backlog.computations[job.computation].cells[0][0], outcome.tuning)
        # Hours of work are kept for the next attempt, unless the filter itself has failed.
        if outcome is result and outcome.status != "skipped":
            self.driver.checkpoints.finish(key)
        # All its rows but any that `_with_reset` added.
        own = (job.times <= job.observations.times[-1]) | (job.times > self.backlog.plan.data.times[-1])
        rows = np.searchsorted(self.times, job.times[own])
        series = {name: self._laid_out(name, one[own], rows, job) for name, one in outcome.values.items()}
        self._store(job.computation, outcome, series)

    def _laid_out(self, name: str, values: Array, rows: np.ndarray, job: FilterJob) -> Array:
        """A result on its own `rows` and levels, put on all of the store's."""
        if values.shape == self.times.shape:
            return values
        if name in CUMULATIVE:
            return np.concatenate([[0.0], values])[np.searchsorted(rows, np.arange(len(self.times)), "right")]
        array = self.arrays[name]
        further: list[Any] = [
            [self.levels.index(level) for level in job.outputs.quantiles]
            if dim == "quantile"
            else range(size)
            for dim, size in zip(dims(array)[len(SERIES) :], values.shape[1:], strict=True)
        ]
        everywhere = np.full((len(self.times), *array.shape[len(SERIES) :]), np.nan)
        everywhere[np.ix_(rows, *further)] = values
        return everywhere

    def _store(self, name: str, outcome: Outcome, series: Mapping[str, Array]) -> None:
        computation = self.backlog.computations.pop(name)
        done = outcome.status == "done"
        if not computation.extends:
            values = {
                **{one: series.get(one, np.nan) for one in self.series_names},
                "projected_seconds": outcome.projected_seconds,
                "computation_id": name,
                "revision": REVISION,
                "message": as_message(outcome.notices) if done else outcome.reason,
                "outputs": outputs.as_text(computation.outputs) if done else "",
                "status": outcome.status,
            }
            for cell in computation.cells:
                self.writer.stage(place_of(cell), values)
                self.writer.flush_if_full()
        elif done:
            self._extend(computation, outcome, series)
        self._report(computation, outcome)

    def _extend(self, computation: Computation, outcome: Outcome, series: Mapping[str, Array]) -> None:
        """Adds outputs to stored results, which stay as they are even if another release drew them."""
        forecast = slice(len(self.backlog.plan.data.times), len(self.times))
        later = {name: series[name][forecast] for name in self.filtered - set(CUMULATIVE)}
        values: dict[str, Any] = {name: one for name, one in series.items() if name not in self.filtered}
        assert self.messages is not None
        for cell in computation.cells:
            if computation.outputs.forecast:
                self.writer.stage({**place_of(cell), "time": forecast}, later)
            stored = notices_in(str(self.messages[cell]))
            new = [one for one in outcome.notices if all(one.code != other.code for other in stored)]
            markers = {
                "message": as_message([*stored, *new]),
                "outputs": outputs.as_text(computation.outputs),
            }
            self.writer.stage(place_of(cell), values | markers)
            self.writer.flush_if_full()

    def _report(self, computation: Computation, outcome: Outcome) -> None:
        row, column = computation.cells[0]
        kept = " Its filtered results are kept, without the further outputs." * computation.extends
        if outcome.status == "failed":
            self.driver.failed(self.backlog.label(row, column), outcome.reason + kept)
        elif outcome.status == "skipped":
            skipped = Notice(f"{self.backlog.estimators[column]} skipped", outcome.reason + kept)
            self.reporter.notice(skipped, self.backlog.label(row))
        for notice in outcome.notices:
            self.reporter.notice(notice, self.backlog.label(row, column))


def _settings(backlog: Backlog, row: int) -> Settings:
    settings = backlog.runs[row].settings
    return replace(settings, **backlog.tuned[row]) if row in backlog.tuned else settings


def place_of(cell: Cell) -> Place:
    return {"run": cell[0], "estimator": cell[1]}


def _checkpoint_key(computation: str, wanted: Outputs) -> str:
    """A checkpoint holds the state of the recorders that were running, and serves no others."""
    text = outputs.as_text(wanted)
    return f"{computation}-{hashlib.sha256(text.encode()).hexdigest()[:8]}" if text else computation
