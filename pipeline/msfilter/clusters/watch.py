"""Noticing that a cluster has no workers, or the wrong ones."""

from __future__ import annotations

import importlib.metadata
import platform
import sys
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from msfilter.clusters.config import BATCH_KINDS, Options, resolve

if TYPE_CHECKING:
    from distributed import Client

    from msfilter.clusters.keeper import JobKeeper

# Tasks travel as pickles, and results should not depend on which worker computed them.
_MATCHED_PACKAGES = ("msfilter", "distributed", "numba")
_REPLY_SECONDS = 30


class ClusterError(RuntimeError):
    """Workers cannot be had. The message says what to try."""


def announce(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class WorkerWatch:
    """Checks each worker's versions once, and gives up after `cluster.wait` without any worker."""

    def __init__(self, client: Client, config: Mapping[str, Any]) -> None:
        self._client = client
        self._options = config if isinstance(config, Options) else resolve(config)
        self._checked: set[str] = set()
        self._last_seen = time.monotonic()
        self._keeper: JobKeeper | None = getattr(client.cluster, "job_keeper", None)

    def check(self) -> int:
        """The number of workers now. Raises ClusterError if the sweep cannot go on."""
        if self._keeper:
            self._keeper.check()
        workers = self._workers()
        if newcomers := sorted(workers - self._checked):
            self._check_versions(newcomers)
        if workers:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self._options["wait"]:
            problem = "Every worker was lost, and none came back" if self._checked else "No worker connected"
            raise ClusterError(
                f"{problem} within {self._options['wait']:g} s. {self._advice()} "
                "To wait longer, raise cluster.wait."
            )
        return len(workers)

    def wait(self, workers: int = 1, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Block until this many workers are there. `meanwhile` may raise, to end the wait early."""
        started = time.monotonic()
        while (present := self.check()) < workers:
            waited = time.monotonic() - started
            if present and waited > self._options["wait"]:
                return
            meanwhile()
            time.sleep(min(1.0, 0.005 + waited / 100))

    def _workers(self) -> set[str]:
        try:
            if self._client.status == "running":
                return set(self._client.nthreads(callback_timeout=max(_REPLY_SECONDS, self._options["wait"])))
        except OSError:  # timeouts and closed connections alike
            pass
        raise ClusterError("The connection to the Dask scheduler is closed. Check that it is still running.")

    def _check_versions(self, workers: list[str]) -> None:
        # Only standard functions are sent: they unpickle on a worker with another Python or no msfilter.
        questions = {"Python": (platform.python_version,)} | {
            package: (importlib.metadata.version, package) for package in _MATCHED_PACKAGES
        }
        answered = set(workers)
        for name, (function, *arguments) in questions.items():
            try:
                replies = self._client.run(
                    function, *arguments, workers=workers, on_error="return", callback_timeout=_REPLY_SECONDS
                )
            except OSError:
                return  # asked again at the next check
            here = function(*arguments)
            for worker, reply in replies.items():
                if isinstance(reply, ImportError):
                    raise ClusterError(self._mismatch(worker, f"no {name}", f"{name} {here}"))
                if not isinstance(reply, str):
                    answered.discard(worker)
                elif _release(name, reply) != _release(name, here):
                    raise ClusterError(self._mismatch(worker, f"{name} {reply}", f"{name} {here}"))
        self._checked |= answered

    def _mismatch(self, worker: str, there: str, here: str) -> str:
        cure = "Install the same versions on both sides"
        if self._options["kind"] in BATCH_KINDS:
            cure += ", or choose the workers' environment with cluster.python or cluster.prologue"
        return f"The worker at {worker} has {there}, but this process has {here}. {cure}."

    def _advice(self) -> str:
        if self._keeper:
            return self._keeper.advice()
        if self._options["kind"] == "local" and self._client.cluster is not None:
            return "Check that this machine has memory to spare, or lower cluster.workers."
        return f"Start some with: dask worker {self._client.scheduler.address} --nthreads 1 --nworkers auto."


def _release(name: str, version: str) -> list[str]:
    """The part of a version that has to agree."""
    return version.split(".")[: None if name == "msfilter" else 2]
