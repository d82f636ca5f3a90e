"""Does jobs in threads of the driver's own process, for work that takes less than a cluster's start."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from queue import Empty, SimpleQueue
from typing import Any

from msfilter.execution.jobs import Failure, Job, attempt, explain

MAX_THREADS = 4
"""Kernels run side by side, but the Python between them does not."""


class InProcess:
    """Stands in for the `Dispatcher`, and for the `Spread` of its jobs.

    Once `outgrown` says so, it starts no more jobs, and leaves them in `waiting`.
    """

    def __init__(self, tick: Callable[[], None], outgrown: Callable[[], bool] = lambda: False) -> None:
        self._tick, self._outgrown = tick, outgrown
        self.waiting: deque[Job] = deque()
        self.seconds_left = 0.0
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.threads = min(MAX_THREADS, cores or 1)

    def results(self, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any]]:
        self.waiting.extend(sorted(jobs, key=lambda job: -job.seconds))
        self.seconds_left = sum(job.seconds for job in self.waiting)
        arrivals, running = SimpleQueue[tuple[Job, Any]](), 0
        while True:
            while self.waiting and running < self.threads and not self._outgrown():
                # A daemon, so that Ctrl-C need not wait for it.
                threading.Thread(
                    target=self._do, args=(self.waiting.popleft(), arrivals), daemon=True
                ).start()
                running += 1
            if not running:
                return
            try:
                job, result = arrivals.get(timeout=0.25)
            except Empty:
                pass
            else:
                running -= 1
                self.seconds_left -= job.seconds
                yield job, result
            self._tick()

    def _do(self, job: Job, arrivals: "SimpleQueue[tuple[Job, Any]]") -> None:
        try:
            result = attempt(job, self)
        except BaseException as error:  # The driver would wait for ever.
            result = Failure(explain(error))
        arrivals.put((job, result))

    def add(self, job: Job) -> None:
        self.waiting.appendleft(job)
        self.seconds_left += job.seconds

    def chunk_size(self, particles: int, seconds_per_particle: float) -> int:
        return particles

    def map(self, task: Callable[[Any], Any], chunks: list[Any]) -> Iterable[Any]:
        return [task(chunk) for chunk in chunks]
