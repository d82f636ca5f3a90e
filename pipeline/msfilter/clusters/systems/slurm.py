"""Slurm: sbatch, squeue and scancel."""

import re
import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob

from msfilter.clusters.config import Options
from msfilter.clusters.systems.base import BatchSystem, JobId, Status, quoted, with_unit

_ENDED = re.compile("BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT")
# Not PartitionConfig, PartitionNodeLimit or InvalidAccount, which show while nodes or accounting are down.
_NEVER_STARTS = re.compile(
    r"PartitionTimeLimit|BadConstraints|DependencyNeverSatisfied|InvalidQOS|(Account|QOS)NotAllowed"
    r"|MaxMemPerLimit|(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+|launch.failed.requeued.held"
)
_MEMORY_VARIABLES = ("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU")
# sbatch puts its environment before the script. These would override the key beside them.
_RIVALS = {
    "SBATCH_TIMELIMIT": "walltime",
    "SBATCH_PARTITION": "queue",
    "SBATCH_ACCOUNT": "account",
    "SBATCH_OUTPUT": "log_directory",
    "SBATCH_ERROR": "log_directory",
    **dict.fromkeys(_MEMORY_VARIABLES, "memory"),
}
# These would rename or multiply a job, keep sbatch waiting, or hide jobs from squeue and scancel.
_DISRUPTIVE = ("SBATCH_JOB_NAME", "SBATCH_ARRAY_INX", "SBATCH_WAIT")
_FILTERS = ("SQUEUE_", "SCANCEL_")


class Slurm(BatchSystem):
    script_writer = SLURMJob
    submit_command, cancel_command = "sbatch", "scancel"
    id_patterns = (
        r".*Submitted batch job (?P<number>\d+)(?: on cluster (?P<cluster>[\w.-]+))?.*",
        r"(?P<number>\d+)(?:;(?P<cluster>[\w.-]+))?",  # --parsable
    )
    name_flags, joins_values = ("-J", "--job-name"), True
    time_limit_pattern = r"-t[ \d]|--time[= ]"

    def __init__(self, options: Options, name: str) -> None:
        super().__init__(options, name)
        environment = self.commands.environment
        for variable in list(environment):
            if variable in _DISRUPTIVE or variable.startswith(_FILTERS):
                del environment[variable]
            elif variable in _RIVALS and options[key := _RIVALS[variable]] is not None:
                self.notes.append(
                    f"{variable}={environment.pop(variable)} is ignored: cluster.{key} decides."
                )
            elif variable in _RIVALS:
                self.notes.append(f"{variable}={environment[variable]} applies: cluster.{key} is not set.")
        named = environment.get("SBATCH_CLUSTERS") or environment.get("SLURM_CLUSTERS")
        self._clusters = set((named or self.directed("-M", "--clusters", "--cluster") or "").split(","))
        """Where jobs may be. The local cluster is the empty name."""
        self._sent_elsewhere = "" not in self._clusters

    def request(self) -> dict[str, Any]:
        directives = []
        mebibytes = self.mebibytes(directed=self.directs(r"--mem(-per-[cg]pu)?[= ]"))
        if mebibytes and not self.commands.environment.keys() & _MEMORY_VARIABLES:
            directives.append(f"--mem={with_unit(mebibytes)}")
        if self.options["log_directory"]:
            directives.append(f"-o {shlex.quote(self._own_log())}")
        return {
            "account": quoted(self.options["account"]),
            "walltime": self.clock(),
            "job_directives_skip": ["#SBATCH --mem="],
            "job_extra_directives": directives,
        }

    def submit(self, script: str) -> JobId | None:
        job = super().submit(script)
        if job and not job.cluster and self._sent_elsewhere:
            # A wrapper has left out the cluster, and here the same number may be another job.
            self._clusters = self._clusters | {""}
            return None
        if job:
            self._clusters = (self._clusters | {job.cluster}) - ({""} if job.cluster else set())
        return job

    def statuses(self, jobs: Collection[JobId]) -> dict[JobId, Status]:
        found = {}
        question = ["--noheader", "--all", "--states=all", f"--user={self.user}", "--format=%i|%T|%P|%r|%j"]
        for cluster in sorted(self._clusters):
            listing = self.commands.run(["squeue", *_on(cluster), *question])
            for number, *fields in re.findall(r"(?m)^ *(\d+)\|(\w+)\|(.*?)\|(.*?)\|(.*)$", listing):
                found[JobId(int(number), cluster)] = _status(*fields)
        return found

    def cancel(self, jobs: Collection[JobId]) -> None:
        for cluster in {job.cluster for job in jobs}:
            self._cancel(*_on(cluster), *(str(job.number) for job in sorted(jobs) if job.cluster == cluster))

    def cancel_by_name(self) -> None:
        for cluster in sorted(self._clusters):
            self._cancel(*_on(cluster), f"--name={self.name}", f"--user={self.user}")

    def logs(self, job: JobId) -> list[Path]:
        environment = self.commands.environment
        errors = environment.get("SBATCH_ERROR") or self.directed("-e", "--error")
        output = environment.get("SBATCH_OUTPUT") or self.directed("-o", "--output") or self._own_log()
        meanings = {"j": str(job.number), "J": str(job.number), "x": self.name, "u": self.user, "%": "%"}
        return [
            self.folder / re.sub("%([jJxu%])", lambda match: meanings[match[1]], pattern)
            for pattern in (errors, output)
            if pattern
        ]

    def _own_log(self) -> str:
        if not self.options["log_directory"]:
            return "slurm-%j.out"
        return f"{str(self.log_folder()).replace('%', '%%')}/msfilter-%j.log"


def _on(cluster: str) -> list[str]:
    return ["-M", cluster] if cluster else []


def _status(state: str, partitions: str, reason: str, name: str) -> Status:
    reason = "" if reason == "None" else reason
    if _ENDED.fullmatch(state):
        return Status("ended", f"{state}, {reason}" if reason else state, name)
    if state != "PENDING":
        return Status("running", state, name)
    # Of several partitions, the reason may hold for one alone.
    return Status(
        "stuck" if _NEVER_STARTS.fullmatch(reason) and "," not in partitions else "queued", reason, name
    )
