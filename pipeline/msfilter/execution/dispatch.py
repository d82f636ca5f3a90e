"""Keeps a bounded window of tasks in flight, dearest first, and finds jobs that kill or outlast workers."""

import asyncio
import math
import pickle
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future as Arrival
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
from distributed import Client, Future

from msfilter.clusters import ClusterError, WorkerWatch
from msfilter.execution.jobs import Failure, Job, attempt
from msfilter.execution.overruns import Overruns, report_start
from msfilter.execution.spread import DaskSpread, describe_loss
from msfilter_core.errors import InputError, Notice

TASKS_PER_THREAD = 2
BATCH_JOBS = 64
BATCH_SECONDS = 0.5
"""Small jobs share a task up to this guessed cost, so that the scheduler's cost for each vanishes."""
BATCH_DEADLINE_SECONDS = 2.0
"""A task whose jobs were dearer than guessed hands back those that it has not begun."""
OVERRUNS_IN_A_ROW = 3
"""Each costs two whole jobs of a batch system, so after this many the rest are not tried."""


def perform_batch(pickled: bytes, width: int, chunk_size: int | None, topic: str) -> list[Any]:
    report_start(topic)
    deadline = time.monotonic() + BATCH_DEADLINE_SECONDS
    spread = DaskSpread(width, chunk_size)
    results = []
    for job in cloudpickle.loads(pickled):
        results.append(attempt(job, spread))
        if time.monotonic() > deadline:
            break
    return results


@dataclass(frozen=True)
class _Task:
    future: Future
    jobs: list[Job]
    alone: bool


class Dispatcher:
    """Calls `tick` several times a second while it waits, and `warn` when a task is lost."""

    def __init__(
        self,
        client: Client,
        watch: WorkerWatch,
        chunk_size: int | None,
        tick: Callable[[], None],
        warn: Callable[[Notice], None],
    ) -> None:
        self._client, self._watch, self._chunk_size = client, watch, chunk_size
        self._tick, self._warn = tick, warn
        self._waiting: deque[Job] = deque()
        self._suspects: deque[Job] = deque()
        self._flying: dict[Arrival[Any], _Task] = {}
        self._arrivals: SimpleQueue[Arrival[Any]] = SimpleQueue()
        self._overruns = Overruns(client)
        self._overran: dict[str, str] = {}
        """Why tasks were given up, by their keys."""
        self._overruns_in_a_row = 0
        self._next_look = 0.0
        self.threads = 1
        self.seconds_left = 0.0
        """The guessed cost of the jobs that have not ended."""

    def results(self, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any]]:
        """Each job with its result or a `Failure`, as they end."""
        self._waiting.extend(sorted(jobs, key=lambda job: -job.seconds))
        self.seconds_left = sum(job.seconds for job in self._waiting)
        while self._waiting or self._flying or self._suspects:
            if self._overruns_in_a_row >= OVERRUNS_IN_A_ROW:
                raise ClusterError(
                    f"{self._overruns_in_a_row} tasks in a row outlasted their workers, so no more jobs are "
                    "spent on the rest. Raise cluster.walltime, and repeat the command to resume."
                )
            self._look_at_cluster()
            self._fill_window()
            try:
                arrival = self._arrivals.get(timeout=0.25)
            except Empty:
                pass
            else:
                for job, result in self._receive(arrival):
                    self.seconds_left -= job.seconds
                    yield job, result
            self._tick()

    def add(self, job: Job) -> None:
        """Puts a job ahead of those that wait."""
        self._waiting.appendleft(job)
        self.seconds_left += job.seconds

    def close(self) -> None:
        for arrival, task in self._flying.items():
            arrival.cancel()
            task.future.release()
        with suppress(OSError):
            self._overruns.close()

    def _look_at_cluster(self) -> None:
        if time.monotonic() >= self._next_look:
            self._watch.check()
            with suppress(OSError):  # The watch reports a scheduler that stays silent.
                workers = self._client.nthreads()
                self.threads = max(1, sum(workers.values()))
                self._give_up_overruns(workers)
            self._next_look = time.monotonic() + 1

    def _give_up_overruns(self, workers: Collection[str]) -> None:
        arrivals = {str(task.future.key): arrival for arrival, task in self._flying.items()}
        for key, reason in self._overruns.find(arrivals, workers).items():
            if arrivals[key].cancel():  # it then arrives, unless its result just has
                self._overran[key] = reason

    def _fill_window(self) -> None:
        if any(task.alone for task in self._flying.values()):
            return
        window = TASKS_PER_THREAD * self.threads + 1
        while self._waiting and len(self._flying) < window:
            allowance = min(BATCH_SECONDS, self.seconds_left / (2 * window))
            batch = [self._waiting.popleft()]
            cost = batch[0].seconds
            while self._waiting and len(batch) < BATCH_JOBS:
                if (cost := cost + self._waiting[0].seconds) > allowance:
                    break
                batch.append(self._waiting.popleft())
            self._submit(batch, alone=False)
        if self._suspects and not self._flying:
            self._submit([self._suspects.popleft()], alone=True)

    def _submit(self, jobs: list[Job], *, alone: bool) -> None:
        # A job is split only if, done in one piece, it would leave the other threads waiting for it.
        fair_threads = self.threads * jobs[0].seconds / max(self.seconds_left, jobs[0].seconds, 1e-9)
        splits = self.threads > 1 and fair_threads > 0.5
        width = min(2 * self.threads, math.ceil(4 * fair_threads)) if splits else 1
        with warnings.catch_warnings():
            # Dask would have large arguments scattered, but scattered data are lost with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                perform_batch, _pickle(jobs), width, self._chunk_size, self._overruns.topic, pure=False
            )
        # Fetched on the client's own loop: `future.result()` would block if the worker had just died.
        loop = self._client.loop.asyncio_loop  # type: ignore[union-attr]
        arrival = asyncio.run_coroutine_threadsafe(_fetch(future), loop)
        self._flying[arrival] = _Task(future, jobs, alone)
        arrival.add_done_callback(self._arrivals.put)

    def _receive(self, arrival: Arrival[Any]) -> list[tuple[Job, Any]]:
        task = self._flying.pop(arrival)
        if reason := self._overran.pop(str(task.future.key), None):
            task.future.release()
            if len(task.jobs) > 1:
                return self._try_alone(task, reason)
            self._overruns_in_a_row += 1
            return [(task.jobs[0], Failure(reason))]
        try:
            results = arrival.result()
        except Exception as error:
            self._next_look = 0.0
            self._look_at_cluster()
            reason = describe_loss(error)
            if task.alone:
                return [(task.jobs[0], Failure(reason))]
            # Dask blames every task that a dying worker held, so each gets a hearing of its own.
            return self._try_alone(task, reason)
        self._overruns_in_a_row = 0
        self._waiting.extendleft(reversed(task.jobs[len(results) :]))
        return list(zip(task.jobs, results, strict=False))

    def _try_alone(self, task: _Task, reason: str) -> list[tuple[Job, Any]]:
        self._warn(Notice("task lost", f"{reason} Its work will be tried again alone, after the rest."))
        self._suspects.extend(task.jobs)
        return []


async def _fetch(future: Future) -> Any:
    return await future


def _pickle(jobs: list[Job]) -> bytes:
    """Pickled here, so that the scheduler never looks inside, and a user's estimator travels as code."""
    homes = {
        base.__module__ for job in jobs for plugin in getattr(job, "plugins", ()) for base in plugin.__mro__
    }
    ours = (
        "msfilter_core",
        "__main__",
        *sys.stdlib_module_names,
        *cloudpickle.list_registry_pickle_by_value(),
    )
    modules = [
        sys.modules[name] for name in homes if name.partition(".")[0] not in ours and name in sys.modules
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(jobs))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"The model or an estimator cannot be sent to a worker: {error}.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
