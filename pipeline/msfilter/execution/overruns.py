"""Finds tasks that outlast their workers. Dask blames none when a worker retires, and retries for ever."""

import time
import uuid
from collections.abc import Collection
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from distributed import Client, get_worker


def report_start(topic: str) -> None:
    """Called by a task as it begins: one that was only waiting its turn on a worker has lost nothing."""
    worker = get_worker()
    if worker.lifetime:
        start = {"task": worker.get_current_task(), "address": worker.address, "lifetime": worker.lifetime}
        worker.log_event(topic, start)


@dataclass
class _Attempts:
    lifetime: float = 0.0
    worker: str | None = None
    since: float = 0.0
    losses: int = 0
    seconds_lost: float = 0.0

    def lose_worker(self, now: float) -> None:
        if self.worker:
            self.worker = None
            self.losses += 1
            self.seconds_lost += now - self.since

    @property
    def overran(self) -> bool:
        # Jobs that began together retire together, so a short task may lose several workers in a moment.
        return self.losses >= 2 and self.seconds_lost >= self.lifetime


class Overruns:
    def __init__(self, client: Client) -> None:
        self._client = client
        self.topic = f"msfilter-starts-{uuid.uuid4().hex}"
        self._starts: SimpleQueue[tuple[float, dict[str, Any]]] = SimpleQueue()
        self._attempts: dict[str, _Attempts] = {}
        client.subscribe_topic(self.topic, lambda event: self._starts.put((time.monotonic(), event[1])))

    def find(self, tasks: Collection[Any], workers: Collection[str]) -> dict[str, str]:
        """Those of `tasks` that will never end, each with the reason. `workers` are those that are left."""
        for attempts in self._attempts.values():
            if attempts.worker not in workers:
                attempts.lose_worker(time.monotonic())
        # Only now, since these may be on workers that have joined after `workers` were listed.
        while not self._starts.empty():
            now, start = self._starts.get()
            attempts = self._attempts.setdefault(start["task"], _Attempts())
            attempts.lose_worker(now)
            attempts.worker, attempts.since, attempts.lifetime = start["address"], now, start["lifetime"]
        self._attempts = {task: attempts for task, attempts in self._attempts.items() if task in tasks}
        return {
            task: f"It lost its worker {attempts.losses} times without reaching a checkpoint, and a worker "
            f"retires after {attempts.lifetime:g} s. Raise cluster.walltime, or make the work from one "
            "observation to the next smaller."
            for task, attempts in self._attempts.items()
            if attempts.overran
        }

    def close(self) -> None:
        if self._client.status == "running":
            self._client.unsubscribe_topic(self.topic)
