"""Runs a stage's jobs on the driver: keeps their checkpoints, and calls what follows each."""

import re
import zlib
from collections.abc import Callable
from dataclasses import replace

from msfilter.execution.driver import Driver
from msfilter.execution.jobs import Failure
from msfilter.studies.fit.jobs import Done, FitJob, Paused, State

SHORTEST_SLICE_SECONDS = 1.0
SLICES = 30
"""A job reports about so often, for the progress bar and for those who read the store meanwhile."""


class Agenda:
    """One stage. If it is `essential`, a job that fails ends the fit; otherwise only its own chain."""

    def __init__(self, driver: Driver, title: str, *, essential: bool = False) -> None:
        self._driver, self._title, self._essential = driver, title, essential
        self._waiting: list[FitJob] | None = []
        self._then: dict[str, tuple[Callable[[Done], None], Callable[[State], None] | None]] = {}

    def add(
        self, job: FitJob, then: Callable[[Done], None], meanwhile: Callable[[State], None] | None = None
    ) -> None:
        """Before `run`, or from a `then`."""
        self._then[job.key] = then, meanwhile
        seconds = min(self._driver.checkpoint_seconds, max(SHORTEST_SLICE_SECONDS, job.seconds / SLICES))
        job = replace(job, slice_seconds=seconds, state=self._driver.checkpoints.load(_file_name(job)) or {})
        if self._waiting is None:
            self._driver.add(job)
        else:
            self._waiting.append(job)

    def run(self) -> None:
        jobs, self._waiting = self._waiting or [], None
        for job, result in self._driver.results(self._title, jobs):
            then, meanwhile = self._then[job.key]
            if isinstance(result, Failure):
                if self._essential or result.bad_input:
                    raise result.as_error()
                self._driver.failed(job.key, result.message)
            elif isinstance(result, Paused):
                self._driver.checkpoints.save(_file_name(job), result.state)
                self._driver.add(replace(job, state=result.state))
                if meanwhile:
                    meanwhile(result.state)
            else:
                then(result)
                self._driver.checkpoints.finish(_file_name(job))


def _file_name(job: FitJob) -> str:
    """Capitals are marked, as parameters may differ in nothing else and a file system may not care."""
    origin = "" if job.origin is None else f"-{zlib.crc32(job.origin.tobytes()):08x}"
    return re.sub(r"\W+", "-", re.sub(r"[A-Z]", r"\g<0>_", job.key)) + origin
