"""The one driver of every command: it gives a study its workers, store, checkpoints and progress."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any

from msfilter.clusters import WorkerWatch, check_cluster, head_start, open_cluster, worker_lifetime
from msfilter.config.keys import EXECUTION_KEYS, under
from msfilter.execution import compiling
from msfilter.execution.in_process import InProcess
from msfilter.execution.jobs import Job
from msfilter.store.checkpoints import Checkpoints
from msfilter.store.layout import Layout
from msfilter.store.writer import Writer, open_writer
from msfilter.terminal.reporter import Progress, Reporter
from msfilter_core.errors import Notice

if TYPE_CHECKING:
    from distributed import Client

    from msfilter.execution.dispatch import Dispatcher

DASHBOARD_PORT = 8787
DASHBOARD_SECONDS = 10
"""Work that is guessed to take less CPU time goes without a dashboard, which takes a second to load."""
IN_PROCESS_SECONDS = 5.0
"""Work that was begun without a cluster gets one once it has taken more CPU time."""


@dataclass(frozen=True)
class Execution:
    """The keys that say where and how work is done. None of them changes a result."""

    cluster: dict[str, Any]
    chunk_size: int | None
    checkpoint_seconds: float

    @classmethod
    def from_keys(cls, point: Mapping[str, Any]) -> Execution:
        check_cluster(cluster := under("cluster.", point))
        size = point.get("chunk_size", "auto")
        seconds = point.get("checkpoint_seconds", EXECUTION_KEYS["checkpoint_seconds"].default)
        # A batch job that is about to end must not take much work with it.
        return cls(cluster, None if size == "auto" else size, min(seconds, worker_lifetime(cluster) / 4))

    @property
    def is_default(self) -> bool:
        """Nothing was asked for that takes a cluster."""
        asked = (self.cluster.get(name) not in (None, "auto") for name in ("workers", "dashboard"))
        return self.cluster["kind"] == "local" and not self.chunk_size and not any(asked)


class _FailedFast(Exception):
    pass


class Driver:
    """Used as a context: whatever ends the work, finished results reach the disk and workers are let go."""

    def __init__(
        self,
        execution: Execution,
        store: Path | None,
        command: str,
        reporter: Reporter,
        *,
        overwrite: bool = False,
        fail_fast: bool = False,
        client: Client | None = None,
    ) -> None:
        self.command, self.reporter, self.overwrite = command, reporter, overwrite
        self.checkpoint_seconds = execution.checkpoint_seconds
        self.checkpoints = Checkpoints(None)
        self.expected_seconds = 0.0
        """A study's guess at the CPU time of all its stages, if it has one."""
        self.in_process = False
        """Set by a study whose work is too small to wait for the default cluster."""
        self._execution, self._store, self._fail_fast, self._client = execution, store, fail_fast, client
        self._open = ExitStack()
        self._writer: Writer | None = None
        self._dispatcher: Dispatcher | None = None
        self._here, self._began = InProcess(self._tick, self._outgrown), 0.0
        self._warming = False
        self._progress: Progress | None = None
        self._left: Callable[[], float] | None = None

    def __enter__(self) -> Driver:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> bool:
        with self._open:
            if self._progress:
                self._progress.close()
            # First, as closing a cluster can take long enough for an impatient second Ctrl-C.
            self._flush()
        if kind is _FailedFast:
            self.reporter.say("Stopped at the first failure. Repeat the command to go on.")
        return kind is _FailedFast

    def open_store(self, layout: Layout, *, replace: bool = False) -> Writer:
        """Locks the study's store, and creates it or makes room in it."""
        assert self._store is not None
        opening = open_writer(self._store, layout, self.command, overwrite=self.overwrite or replace)
        self._writer = self._open.enter_context(opening)
        for file in self._writer.discarded:
            text = f"{file} could not be read. The results in it are pending again."
            self.reporter.notice(Notice("damaged chunk", text))
        self.checkpoints = Checkpoints(self._store)
        if self.checkpoints.from_other_releases:
            self.reporter.note("note: checkpoints of another release cannot be used: their runs start over.")
        return self._writer

    def results(
        self, title: str, jobs: Iterable[Job], left: Callable[[], float] | None = None
    ) -> Iterator[tuple[Any, Any]]:
        """Each job with its result or a `Failure`, as they end, until none is left.

        `left` guesses the CPU seconds still to do, where the jobs in hand do not tell.
        """
        if not (jobs := list(jobs)):
            return
        total, self._left = left() if left else sum(job.seconds for job in jobs), left
        here = self.in_process and self._client is None and self._execution.is_default
        if not (here or self._dispatcher):
            self._connect(total)
        with self.reporter.progress(title, total) as self._progress:
            if not self._dispatcher:
                self._began = self._began or time.process_time()
                yield from self._here.results(jobs)
                if jobs := list(self._here.waiting):
                    self._here.waiting.clear()
                    self._connect(total)
            if self._dispatcher:
                yield from self._dispatcher.results(jobs)

    @property
    def _workers(self) -> Dispatcher | InProcess:
        return self._dispatcher or self._here

    def _outgrown(self) -> bool:
        """Whether a cluster would now pay: the guess was too low, or there is compiling to share out."""
        slow = self.reporter.has_compiled or time.process_time() - self._began > IN_PROCESS_SECONDS
        return slow and len(self._here.waiting) > 1

    def add(self, job: Job) -> None:
        """Within `results`: one more job, ahead of those that wait."""
        self._workers.add(job)

    def discount(self, seconds: float) -> None:
        """Within `results`: work that was counted, and will never be done."""
        if self._progress:
            self._progress.discount(seconds)

    @property
    def threads(self) -> int:
        return self._workers.threads

    def failed(self, where: str, message: str) -> None:
        """Reports a failure, after its result is staged: under `--fail-fast` the study ends here."""
        self.reporter.failure(where, message)
        if self._fail_fast:
            raise _FailedFast

    def _connect(self, seconds: float) -> None:
        cluster, seconds = self._execution.cluster, max(seconds, self.expected_seconds)
        if cluster.get("dashboard") == "auto":
            cluster = cluster | {"dashboard": DASHBOARD_PORT if seconds > DASHBOARD_SECONDS else None}
        client = self._open.enter_context(open_cluster(cluster, self._client))
        # Not before now: local workers start while this process imports Dask.
        from msfilter.execution.dispatch import Dispatcher

        # A cluster that was started for this command has printed its dashboard's address, if it has one.
        if (borrowed := self._client is not None or cluster["kind"] == "remote") and client.dashboard_link:
            self.reporter.say(f"Dashboard: {client.dashboard_link}")
        watch = WorkerWatch(client, self._execution.cluster)
        self._dispatcher = Dispatcher(
            client, watch, self._execution.chunk_size, self._tick, self.reporter.notice
        )
        self._open.callback(self._dispatcher.close)
        client.subscribe_topic(compiling.TOPIC, lambda event: self.reporter.compiling())
        if borrowed:
            self._open.callback(_unsubscribe, client)

    def _tick(self) -> None:
        if self.reporter.has_compiled and self.expected_seconds and not (self._dispatcher or self._warming):
            self._warming = True  # Workers will share the rest of the compiling: let them do their imports.
            self._open.enter_context(head_start())
        if self._progress:
            self._progress.advance(self._left() if self._left else self._workers.seconds_left)
        if self._writer and self._writer.flush_is_due:
            self._flush()

    def _flush(self) -> None:
        if self._writer:
            self._writer.flush()
            self.checkpoints.discard_finished()


def _unsubscribe(client: Client) -> None:
    with suppress(Exception):  # A client that has lost its scheduler has nothing to undo.
        client.unsubscribe_topic(compiling.TOPIC)
