"""Keeps the wanted number of batch jobs queued or running, and says what becomes of them."""

import itertools
import math
import re
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

from msfilter.clusters import diagnosis
from msfilter.clusters.config import lifetime
from msfilter.clusters.systems.base import BatchSystem, JobId, Status
from msfilter.clusters.systems.commands import CommandError, NoAnswerError
from msfilter.clusters.watch import ClusterError, announce

LOST_SECONDS = 15.0
"""A job without workers is given this long, in which its nanny would restart a worker that only crashed."""
SPARE_SECONDS = 60.0
"""An adaptive cluster gives a job back once it has been spare for this long."""
POLL_SECONDS = 2.0
"""Between questions to the queue just after a change. It then grows fifteenfold, to spare the controller."""
RETRY_SECONDS = 3.0
"""Before submitting again after a setback. It doubles with each one in a row, up to a hundredfold."""
REMINDER_SECONDS = 300.0
FAILURES_IN_A_ROW = 3
"""Once a job has worked, this many must fail before the fault is put down to more than a bad node."""


class Census(NamedTuple):
    jobs: dict[str, dict[str, int]]
    """For each job's label, the addresses of its workers and how many tasks each holds."""
    waiting_tasks: int


class Workers(Protocol):
    address: str
    """The scheduler's."""

    def census(self) -> Census: ...

    def retire(self, addresses: list[str]) -> None:
        """Moves their results to the workers that stay, and closes them."""


@dataclass(eq=False)
class _Job:
    label: str
    """What the names of its workers start with."""
    replaces_a_failure: bool
    submitted: float = field(default_factory=time.monotonic)
    accepted: bool = False
    """False while it is not known whether the controller took it."""
    id: JobId | None = None
    status: Status | None = None
    absences: int = 0
    """From the queue's listings. A job that was just submitted may be missing from one."""
    workers: dict[str, int] = field(default_factory=dict)
    joined: float | None = None
    last_alive: float = 0.0


class JobKeeper:
    """Works in a thread of its own while it is entered. Leaving cancels every job."""

    def __init__(self, system: BatchSystem, script: Callable[[str], str], workers: Workers) -> None:
        self._system, self._script, self._workers = system, script, workers
        options = system.options
        self._most = math.ceil(options["workers"] / system.cores)
        self._least = math.ceil((options["min_workers"] or options["workers"]) / system.cores)
        self._labels = (f"job{serial}" for serial in itertools.count())
        self._jobs: list[_Job] = []
        self._known: set[JobId] = set()
        self._to_cancel: set[JobId] = set()
        self._any_accepted = self._any_joined = self._any_unanswered = False
        self._failures = self._setbacks = 0
        """In a row: jobs that gave no worker, and submissions that gave no job."""
        self._next_submission = self._last_poll = self._last_report = 0.0
        self._last_change = self._last_needed = time.monotonic()
        self._trouble = ""
        self._said: set[str] = set()
        self._error: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="msfilter-jobs", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping.set()
        self._system.commands.hurry()
        try:
            self._thread.join()
        finally:
            self._cancel_all()

    def check(self) -> None:
        """Raises ClusterError if no job will ever give a worker."""
        if self._error:
            raise self._error

    def advice(self) -> str:
        """Why there is no worker, and what to try."""
        jobs = [job for job in self._jobs if job.accepted]
        if self._trouble and not jobs:
            return self._trouble
        states = {job.status.state if job.status else None for job in jobs}
        parts = [self._describe_waiting()]
        if states != {"running"}:
            parts.append(diagnosis.ASK_FOR_LESS)
        if states != {"queued"}:
            parts.append(diagnosis.reaching(self._workers.address))
        if running := [job.id for job in jobs if job.id and job.status and job.status.state == "running"]:
            parts.append(f"{diagnosis.end_of_log(self._system, running[0])}\n")
        return " ".join(filter(None, parts))

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                wanted = self._count_workers()
                if self._submit_one(wanted):
                    continue  # no job is judged until all have had their chance
                if self._poll_is_due():
                    self._poll()
                self._drop_ended_jobs()
                self._shrink(wanted)
                self._cancel_dropped()
                self._report_waiting()
                self._stopping.wait(min(0.25, POLL_SECONDS))
        except Exception as error:
            self._error = error

    def _count_workers(self) -> int:
        """Returns the number of jobs that the work calls for."""
        census, now = self._workers.census(), time.monotonic()
        for job in self._jobs:
            before, job.workers = job.workers, census.jobs.get(job.label, {})
            if job.workers:
                job.last_alive = now
                if job.joined is None:
                    job.joined, job.accepted = now, True
                    self._any_joined, self._failures = True, 0
            elif before:
                self._last_change = now
        tasks = census.waiting_tasks + sum(sum(workers.values()) for workers in census.jobs.values())
        return min(self._most, max(self._least, math.ceil(tasks / self._system.cores)))

    def _poll_is_due(self) -> bool:
        now = time.monotonic()
        interval = min(POLL_SECONDS + (now - self._last_change) / 10, 15 * POLL_SECONDS)
        in_doubt = self._any_unanswered or any(not job.workers for job in self._jobs)
        return in_doubt and now - self._last_poll > interval

    def _poll(self) -> None:
        try:
            statuses = self._system.statuses([job.id for job in self._jobs if job.id])
        except CommandError as error:
            self._say_once(f"Cannot ask the queue about the jobs, so one that dies may go unnoticed: {error}")
            return
        finally:
            self._last_poll = time.monotonic()
        # Jobs with the sweep's name that were not heard of come from submissions that gave no id.
        ours = {id_ for id_, status in statuses.items() if status.name == self._system.name}
        strays = sorted(ours - self._known)
        self._known |= ours
        for job in self._jobs:
            if job.id is None and strays:
                job.id, job.accepted = strays.pop(0), True
                self._note_acceptance()
            if job.id in statuses:
                job.status, job.absences = statuses[job.id], 0
            elif job.accepted:
                job.absences += 1
                if job.absences > 1:
                    job.status = Status("ended", "no longer in the queue", self._system.name)
        self._to_cancel.update(strays)

    def _drop_ended_jobs(self) -> None:
        now, failure = time.monotonic(), ""
        for job in [job for job in self._jobs if not job.workers]:
            over = job.status if job.status and job.status.state in ("ended", "stuck") else None
            if job.joined is None and over:
                self._drop(job)
                self._failures += 1
                failure = diagnosis.failure(self._system, job.id, over, self._workers.address)
                if self._is_hopeless():
                    raise ClusterError(f"No {self._system.options['kind']} job gave a worker. {failure}")
                self._trouble = failure
            elif job.joined is None:
                continue
            elif job.last_alive - job.joined > 0.9 * lifetime(self._system.options):
                self._drop(job)  # its workers have retired
            elif over or now - job.last_alive > LOST_SECONDS:
                self._drop(job)
                reason = f" ({over.reason})" if over and over.reason else ""
                announce(f"Job {job.id or job.label} has lost its workers{reason}, and will be replaced.")
        if failure:
            announce(f"{failure}\nAnother job will be submitted.")
            self._pause(self._failures)

    def _is_hopeless(self) -> bool:
        if any(job.workers or not job.replaces_a_failure for job in self._jobs):
            return False
        return self._failures >= FAILURES_IN_A_ROW or not self._any_joined

    def _shrink(self, wanted: int) -> None:
        if wanted >= len(self._jobs):
            self._last_needed = time.monotonic()
        elif time.monotonic() - self._last_needed > SPARE_SECONDS:
            idle = [job for job in self._jobs if not any(job.workers.values())]
            spare = sorted(idle, key=lambda job: bool(job.workers))[
                : len(self._jobs) - wanted
            ]  # queued first
            if leaving := [address for job in spare for address in job.workers]:
                self._workers.retire(leaving)
            for job in spare:
                self._drop(job)

    def _drop(self, job: _Job) -> None:
        self._jobs.remove(job)
        if job.id:
            self._to_cancel.add(job.id)

    def _cancel_dropped(self) -> None:
        if self._to_cancel and time.monotonic() >= self._next_submission:
            try:
                self._system.cancel(self._to_cancel)
                self._to_cancel = set()
            except NoAnswerError:
                self._pause(self._setbacks + 1)

    def _submit_one(self, wanted: int) -> bool:
        """Whether a job was accepted. One that got no answer is settled before any other is sent."""
        job = next((job for job in self._jobs if not job.accepted), None)
        if time.monotonic() < self._next_submission or (job is None and len(self._jobs) >= wanted):
            return False
        if job is None:
            job = _Job(next(self._labels), replaces_a_failure=self._failures > 0)
            self._jobs.append(job)
        else:
            self._poll()
            if job.accepted:
                return True
        try:
            # If it was taken after all, the two have workers of one name, and the scheduler admits only one.
            job.id = self._system.submit(self._script(job.label))
        except CommandError as error:
            self._note_setback(job, error)
            return False
        job.accepted, job.submitted = True, time.monotonic()
        self._known.update([job.id] if job.id else [])
        self._note_acceptance()
        return True

    def _note_acceptance(self) -> None:
        self._any_accepted, self._setbacks, self._last_change = True, 0, time.monotonic()

    def _note_setback(self, job: _Job, error: CommandError) -> None:
        if isinstance(error, NoAnswerError):
            self._any_unanswered = True
            self._trouble = diagnosis.no_answer(self._system, error)
        else:
            self._jobs.remove(job)
            self._trouble = diagnosis.refusal(self._system, error)
            if not self._any_accepted:
                raise ClusterError(self._trouble)
        self._say_once(f"{self._trouble} It will be tried again.")
        self._setbacks += 1
        self._pause(self._setbacks)

    def _pause(self, setbacks: int) -> None:
        self._next_submission = time.monotonic() + RETRY_SECONDS * min(2 ** (setbacks - 1), 100)

    def _describe_waiting(self, at_least: float = 0.0) -> str:
        now = time.monotonic()
        waiting = [job for job in self._jobs if job.joined is None and now - job.submitted >= at_least]
        return diagnosis.waiting(Counter(job.status for job in waiting if job.status))

    def _report_waiting(self) -> None:
        """Each new reason for which jobs wait; and now and then, while there is no worker, the old ones."""
        now = time.monotonic()
        if now - self._last_report > REMINDER_SECONDS and not any(job.workers for job in self._jobs):
            self._said.clear()
        if report := self._describe_waiting(at_least=5 * POLL_SECONDS):
            self._say_once(report)

    def _say_once(self, message: str) -> None:
        if (gist := re.sub(r"\d+", "", message)) not in self._said and not self._stopping.is_set():
            self._said.add(gist)
            self._last_report = time.monotonic()
            announce(message)

    def _cancel_all(self) -> None:
        """By id, in case the site has renamed them; and by name, for those whose id never came."""
        system = self._system
        ids = self._to_cancel | {job.id for job in self._jobs if job.id}
        # A controller that was too busy to answer may take the job after it has been told to cancel it.
        system.cancel_refusal = ""
        for attempt in range(2):
            time.sleep(attempt * RETRY_SECONDS)
            silent = True
            with suppress(NoAnswerError):
                system.cancel(ids)
                system.cancel_by_name()
                silent = False
            if not silent and all(job.accepted for job in self._jobs):
                break
        if silent:
            cause = "The controller does not answer"
        elif system.cancel_refusal and self._jobs and self._any_still_queued(ids):
            cause = f"{system.cancel_command} failed ({system.cancel_refusal})"
        else:
            return
        announce(
            f"{cause}, so jobs named {system.name} may be left: cancel them with {system.cancel_command}. "
            "Any that starts will end by itself in about a minute."
        )

    def _any_still_queued(self, ids: set[JobId]) -> bool:
        """Running jobs do not count: they take a while to go, and end with the scheduler in any case."""
        try:
            statuses = self._system.statuses(ids)
        except CommandError:
            return True
        return any(
            status.state in ("queued", "stuck") and (id_ in ids or status.name == self._system.name)
            for id_, status in statuses.items()
        )
