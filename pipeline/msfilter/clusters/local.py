"""The default cluster: a scheduler in this process and workers on this machine, all on loopback.

Other users of the machine can reach loopback too, so connections use TLS.

Dask's own nannies start workers through `multiprocessing`, which runs the user's script again in each, and
leaves them open to the terminal's Ctrl-C. Ours come from a separate program, `supervisor.py`.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from msfilter.clusters.config import Options
from msfilter.clusters.scheduler import (
    LOOPBACK,
    WORKER_ENVIRONMENT,
    dashboard_link,
    quiet_dask,
    start_scheduler,
)
from msfilter.clusters.tls import Key, new_key
from msfilter.clusters.watch import ClusterError, WorkerWatch, announce

if TYPE_CHECKING:
    from distributed import Client

_started_early: list[_Supervisor] = []


@contextmanager
def head_start() -> Iterator[None]:
    """Let a local cluster's workers do their imports meanwhile. The first one opened inside takes them."""
    _started_early.append(_Supervisor())
    try:
        yield
    finally:
        while _started_early:
            _started_early.pop().stop()


@contextmanager
def local_cluster(options: Options) -> Iterator[Client]:
    with ExitStack() as stack:
        # Started first, so that its imports and ours run side by side.
        supervisor = _started_early.pop() if _started_early else _Supervisor()
        stack.callback(supervisor.stop)
        # A dead process closes its socket, so a silent one is only busy, or the laptop was asleep.
        stack.enter_context(quiet_dask(options["dashboard"], {"distributed.scheduler.worker-ttl": None}))
        from distributed import Client

        key = new_key()
        cluster = stack.enter_context(start_scheduler(LOOPBACK, key, options["dashboard"]))
        workers = _worker_count(options["workers"])
        supervisor.start_workers(cluster.scheduler_address, workers, key)
        client = stack.enter_context(Client(cluster, timeout=options["wait"]))
        stack.callback(supervisor.stop)  # before the scheduler closes, which would wait for busy workers
        if options["dashboard"] is not None:
            announce(f"Dashboard: {dashboard_link(cluster)}")
        WorkerWatch(client, options).wait(workers, meanwhile=supervisor.check)
        supervisor.keep_alive()
        yield client


def _worker_count(asked: int | None) -> int:
    from dask.system import cpu_count  # heeds affinity masks and container quotas

    cores = cpu_count()
    if asked is not None and asked > cores:
        announce(
            f"Starting {cores} workers, not cluster.workers={asked}: one for each core that may be used."
        )
    return min(asked or cores, cores)


class _Supervisor:
    """The driver's end of `supervisor.py`."""

    def __init__(self) -> None:
        self._process = self._launch()
        self._orders = ""
        self._stopping = threading.Event()
        self._relaunching = threading.Lock()

    def start_workers(self, address: str, count: int, key: Key) -> None:
        # Through the pipe: other users can read a command line.
        self._orders = json.dumps([address, count, key])
        self._send(self._orders)

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            raise ClusterError(
                f"The local workers could not start (exit status {status}); any error of theirs is above. "
                f"Check that {sys.executable} can import msfilter and distributed."
            )

    def keep_alive(self) -> None:
        """Start the supervisor again whenever it is killed, as it does for its workers."""

        def relaunch() -> None:
            while not self._stopping.wait(1.0):
                with self._relaunching:
                    if self._process.poll() is not None and not self._stopping.is_set():
                        self._finish()
                        self._process = self._launch()
                        self._send(self._orders)

        threading.Thread(target=relaunch, daemon=True).start()

    def stop(self) -> None:
        with self._relaunching:
            self._stopping.set()
            self._finish()

    def _finish(self) -> None:
        self._send("stop")
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=5 if self._orders else 0)
        self._process.kill()
        self._process.wait()
        if self._process.stdin:
            self._process.stdin.close()

    def _send(self, line: str) -> None:
        if self._process.stdin and self._process.poll() is None:
            with suppress(OSError):  # it has just died, which `check` reports
                self._process.stdin.write(f"{line}\n".encode())

    @staticmethod
    def _launch() -> subprocess.Popen[bytes]:
        # Workers import what this process can, such as the module of a user's estimator.
        search_path = os.pathsep.join(str(folder) or os.curdir for folder in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "msfilter.clusters.supervisor"],
            stdin=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **WORKER_ENVIRONMENT, "PYTHONPATH": search_path, "PYTHONUNBUFFERED": "1"},
            # Out of the terminal's process group, on POSIX and on Windows: Ctrl-C is for the driver alone.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
