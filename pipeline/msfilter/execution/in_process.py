"""Does jobs one by one in the driver's own process, for work that takes less than a cluster's start."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from msfilter.execution.jobs import Job, attempt


class InProcess:
    """Stands in for the `Dispatcher`, and for the `Spread` of its jobs."""

    threads = 1

    def __init__(self, tick: Callable[[], None]) -> None:
        self._tick = tick
        self._waiting: deque[Job] = deque()
        self.seconds_left = 0.0

    def results(self, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any]]:
        self._waiting.extend(jobs)
        self.seconds_left = sum(job.seconds for job in self._waiting)
        while self._waiting:
            job = self._waiting.popleft()
            result = attempt(job, self)
            self.seconds_left -= job.seconds
            yield job, result
            self._tick()

    def add(self, job: Job) -> None:
        self._waiting.appendleft(job)
        self.seconds_left += job.seconds

    def chunk_size(self, particles: int, seconds_per_particle: float) -> int:
        return particles

    def map(self, task: Callable[[Any], Any], chunks: list[Any]) -> Iterable[Any]:
        return [task(chunk) for chunk in chunks]
