"""Putting into words why a batch job gives no worker, and what to try."""

import os
import re
from collections import Counter
from contextlib import suppress

from msfilter.clusters.systems.base import BatchSystem, JobId, Status
from msfilter.clusters.systems.commands import CommandError

_LOG_LINES = 12
_LOG_BYTES = 4000

ASK_FOR_LESS = "Jobs that ask for less start sooner (cluster.walltime, cluster.cores, cluster.memory)."
_CHECK_THE_REQUEST = (
    "Check cluster.queue, cluster.account, cluster.walltime, cluster.cores and cluster.memory; "
    "--dry-run prints the job script."
)


def reaching(address: str) -> str:
    return (
        f"The compute nodes must reach {address} (set cluster.interface, such as ib0, or cluster.host) "
        "and find msfilter (set cluster.python or cluster.prologue)."
    )


def refusal(system: BatchSystem, error: CommandError) -> str:
    return f"{system.submit_command} refused the job: {error}\n{_CHECK_THE_REQUEST}"


def no_answer(system: BatchSystem, error: CommandError) -> str:
    return f"The controller is slow or down, and did not answer {system.submit_command} ({error})."


def failure(system: BatchSystem, job: JobId | None, status: Status, address: str) -> str:
    if status.state == "stuck":
        return f"Job {job} can never start: {status.reason}. {_CHECK_THE_REQUEST}"
    ending = f"ended before any worker connected ({status.reason or 'no reason given'})."
    if job is None:
        return f"A job named {system.name} {ending} {reaching(address)}"
    return f"Job {job} {ending} {end_of_log(system, job)}\n{reaching(address)}"


def waiting(statuses: Counter[Status]) -> str:
    phrases: Counter[str] = Counter()
    for status, jobs in statuses.items():
        if status.state == "queued":
            phrases[f"queued ({status.reason or 'no reason given'})"] += jobs
        elif status.state == "running":
            phrases["started, with no worker yet"] += jobs
    listed = "; ".join(f"{jobs} {phrase}" for phrase, jobs in phrases.most_common(3))
    return f"Jobs: {listed}." if listed else ""


def end_of_log(system: BatchSystem, job: JobId) -> str:
    logs = system.logs(job)
    for log in logs:
        with suppress(OSError), log.open("rb") as stream:
            stream.seek(max(0, stream.seek(0, os.SEEK_END) - _LOG_BYTES))
            text = re.sub(r"\x1b\[[\d;]*\w|[\x00-\x08\x0e-\x1f]", "", stream.read().decode(errors="replace"))
            if lines := text.strip().splitlines()[-_LOG_LINES:]:
                return "\n    ".join([f"Its log, {log}, ends:", *lines])
    return f"Its log, in {logs[-1].parent}, is empty or cannot be read from here."
