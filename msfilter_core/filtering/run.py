"""The one time loop."""

import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.chunk import Observed
from msfilter_core.errors import FilterError, Notice
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import InPlace, Move, Moved, Spread, move_in_chunks
from msfilter_core.filtering.compiled import TAPE_ROWS, CompiledLoop
from msfilter_core.filtering.recorders.base import Entries, Recorder
from msfilter_core.filtering.step import Cloud, Record, step
from msfilter_core.filtering.summaries import STEPS, Summaries, Summariser
from msfilter_core.kernels.cache import work_clock
from msfilter_core.streams import Stream

CALL_SECONDS = 0.5  # the compiled loop cannot be interrupted, so it gets about this much at a time
_WEIGHING_STEPS = 20  # what a particle costs at each observation, in steps


@dataclass(frozen=True)
class Cost:
    """A guess at one particle's steps over a gap."""

    per_time: float
    per_observation: float

    @classmethod
    def of(cls, estimator: Estimator) -> "Cost":
        return cls(estimator.expected_steps(1.0, 0), estimator.expected_steps(0.0, 1) + _WEIGHING_STEPS)

    def steps(self, gaps: Any) -> Any:
        return self.per_time * gaps + self.per_observation


class Run:
    """A filter under way. With no recorder, it computes only the likelihood.

    `advance` goes through the observations, if it was given any; `take` takes a single one.
    """

    def __init__(
        self,
        estimator: Estimator,
        stream: Stream,
        recorders: Sequence[Recorder] = (),
        observations: Observations | None = None,
        *,
        data_rows: float = math.inf,
        resets: np.ndarray | None = None,
        loop: CompiledLoop | None = None,
        cost: Cost | None = None,
        perturb: Callable[[Cloud], Cloud] | None = None,
    ) -> None:
        """Rows from the index `data_rows` on are forecasts. `resets` is for `step`, by row.

        `perturb` may change the cloud ahead of each step.
        """
        self._perturb = perturb
        self.estimator, self.stream, self.recorders = estimator, stream, recorders
        self.observations, self._data_rows, self._resets = observations, data_rows, resets
        self._loop = None if any(one.needs_particles for one in recorders) else loop
        self._summariser = Summariser(estimator) if any(one.needs_summaries for one in recorders) else None
        self._cost = cost or Cost.of(estimator)
        self._seconds_per_step = 0.0  # for each step of that guess, once it has been measured
        self._cloud: Cloud | None = None
        self._notices: dict[str, Notice] = {}
        self.log_likelihood = 0.0
        self.failure: FilterError | None = None
        self.values: dict[str, Array] = {}
        """What the recorders declare, over all the observations; NaN where nothing is known yet."""
        for recorder in recorders if observations else ():
            self.values |= recorder.blank_values(len(self._series.times))

    @property
    def _series(self) -> Observations:
        assert self.observations
        return self.observations

    @property
    def cloud(self) -> Cloud:
        if self._cloud is None:
            states, log_weights = self.estimator.start(self.stream.child("prior"))
            self._cloud = Cloud.weighted(states, log_weights, self.estimator.settings.t0)
        return self._cloud

    @property
    def index(self) -> int:
        """How many observations it has taken."""
        return self._cloud.index if self._cloud else 0

    @property
    def notices(self) -> list[Notice]:
        """Reasons to distrust the result, at most one of each kind."""
        return list(self._notices.values())

    def advance(self, seconds: float = math.inf, spread: Spread | None = None) -> bool:
        """Go on for about so long, and by one observation at least. True at the end, or at a `failure`."""
        deadline, spread, times = time.monotonic() + seconds, spread or InPlace(), self._series.times
        try:
            while self.index < len(times):
                if self._perturb:
                    self._cloud = self._perturb(self.cloud)
                if not self._replay(0.0 if self._perturb else deadline - time.monotonic(), spread):
                    self._store(self.take(float(times[self.index]), self._series.at(self.index), spread)[1])
                if time.monotonic() > deadline:
                    break
        except FilterError as error:
            self.failure = error
            if "log_likelihood" in self.values:
                self.values["log_likelihood"][self.index] = error.log_likelihood
        return self.failure is not None or self.index == len(times)

    def take(self, end: float, observed: Observed, spread: Spread) -> tuple[Record, Entries]:
        """One step, and what the recorders made of it. After an error, the run is as it was."""
        cloud, began, in_chunks = self.cloud, work_clock(), 0.0
        steps = self._cost.steps(end - cloud.time)

        def move_all(move: Move, states: Array) -> Moved:
            nonlocal in_chunks
            known, in_chunks = self._seconds_per_step or end == cloud.time, work_clock()
            moved = move_in_chunks(move, states, spread, self._seconds_per_step * steps if known else None)
            in_chunks = work_clock() - in_chunks  # that work is counted where it was done
            return moved

        observed = {**dict.fromkeys(self.estimator.model.observed, math.nan), **observed}
        predicts = any(one.needs_predictive for one in self.recorders)
        resets = self._resets is None or bool(self._resets[cloud.index])
        after, record = step(self.estimator, cloud, end, observed, self.stream, move_all, predicts, resets)
        if record.failure:
            for recorder in self.recorders:
                recorder.failed(record)
            raise record.failure
        columns = self._summariser.columns(record) if self._summariser else np.empty(0)
        found = self.estimator.review(after.weights, cloud.time, end)
        self._notice([Notice(code, text) for code, text in found.items()])
        entries = [entry for one in self.recorders for entry in one.record(record)]
        if end > cloud.time:
            self._seconds_per_step = record.moved.cpu_seconds / len(after.weights) / steps
        seconds = record.moved.cpu_seconds + work_clock() - began - in_chunks
        times, increments, ess, spent = np.array([[end], [record.increment], [after.ess], [seconds]])
        return record, entries + self._arrive(after, times, increments, ess, spent, columns[None])

    def _replay(self, seconds: float, spread: Spread) -> bool:
        """Some steps in the compiled loop, if it can take any. A step that is worth splitting is not its."""
        if not self._loop:
            return False
        cloud, size = self.cloud, len(self.cloud.weights)
        times = self._series.times[cloud.index : cloud.index + TAPE_ROWS]
        steps = self._cost.steps(times - np.concatenate([[cloud.time], times[:-1]]))
        each = steps * (self._seconds_per_step or self.estimator.dynamics.scheme("evolve").seconds_per_step)
        count = max(1, int(each.cumsum().searchsorted(min(seconds, CALL_SECONDS) / size)))
        count = next((n for n in (count, 1) if spread.chunk_size(size, float(each[:n].max())) >= size), 0)
        began, stop = work_clock(), cloud.index + count
        if not count or not (
            done := self._loop.run(self.estimator, cloud, stop, self.stream, self._summariser)
        ):
            return False
        if count := len(done.increments):
            spent = work_clock() - began
            self._seconds_per_step = spent / size / float(steps[:count].sum())
            work = done.columns[:, STEPS] + _WEIGHING_STEPS * size if self._summariser else steps[:count]
            shares = spent * work / work.sum()
            self._store(
                self._arrive(done.cloud, times[:count], done.increments, done.ess, shares, done.columns)
            )
        if done.impossible and not self.recorders:  # nobody will ask why
            raise FilterError("no particle can explain an observation.", -math.inf)
        return not done.stopped

    def _arrive(
        self, cloud: Cloud, times: Array, increments: Array, ess: Array, seconds: Array, columns: Array
    ) -> Entries:
        """Take up the outcome of some steps."""
        if cloud.index > self._data_rows:  # particles that a forecast drops say nothing of the data
            increments = np.where(np.arange(self.index, cloud.index) < self._data_rows, increments, 0.0)
        totals = np.concatenate([[self.log_likelihood], increments]).cumsum()[1:]
        summaries = Summaries(self.index, times, totals, ess, seconds, columns)
        self._cloud, self.log_likelihood = cloud, float(totals[-1])
        entries = [entry for one in self.recorders for entry in one.summarised(summaries)]
        for recorder in self.recorders:
            if cloud.index >= self._data_rows:
                entries += recorder.data_ended(last=cloud.index == len(self._series.times))
            self._notice(recorder.notices)
        return entries

    def _notice(self, notices: Sequence[Notice]) -> None:
        for notice in notices:
            self._notices.setdefault(notice.code, notice)

    def _store(self, entries: Entries) -> None:
        for rows, values in entries:
            for name, value in values.items():
                self.values[name][rows] = value

    def snapshot(self) -> dict[str, np.ndarray]:
        """Its state, as arrays that `numpy.savez` can keep."""
        cloud = self.cloud
        kept = {
            f"{type(recorder).__name__}/{name}/{position}": array
            for recorder in self.recorders
            for name, arrays in recorder.kept.items()
            for position, array in enumerate(arrays)
        }
        return {
            "states": cloud.states,
            "log_weights": cloud.log_weights,
            "weights": cloud.weights,
            "progress": np.array(
                [cloud.time, self.log_likelihood, cloud.index, self._seconds_per_step, cloud.ess]
            ),
            "notices": np.array(json.dumps([astuple(notice) for notice in self.notices])),
            **{f"values/{name}": values[: cloud.index].copy() for name, values in self.values.items()},
            **kept,
        }

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Go on, bit for bit, from the snapshot of a run of the same problem."""
        states, log_weights = np.array(snapshot["states"], order="C"), np.array(snapshot["log_weights"])
        now, self.log_likelihood, index, *rest = map(float, snapshot["progress"])
        if "weights" in snapshot:
            self._cloud = Cloud(states, log_weights, np.array(snapshot["weights"]), rest[1], now, int(index))
            self._seconds_per_step, listed = rest[0], json.loads(str(snapshot["notices"]))
        else:  # as the first release wrote it
            self._cloud = Cloud.weighted(states, log_weights, now, int(index))
            listed = [(*pair, (), "warning") for pair in json.loads(str(snapshot["doubts"])).items()]
        self._notices = {code: Notice(code, text, tuple(keys), level) for code, text, keys, level in listed}
        for name, values in self.values.items():
            values[: int(index)] = snapshot.get(f"values/{name}", math.nan)
        for recorder in self.recorders:
            recorder.notices.clear()
            for name, arrays in recorder.kept.items():
                arrays.clear()
                while (key := f"{type(recorder).__name__}/{name}/{len(arrays)}") in snapshot:
                    arrays.append(np.array(snapshot[key]))
