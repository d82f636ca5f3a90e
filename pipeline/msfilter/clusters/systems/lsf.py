"""LSF 10.1: bsub, bjobs and bkill."""

import math
import re
import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Any

import dask
from dask_jobqueue.lsf import LSFJob

from msfilter.clusters.systems.base import BatchSystem, JobId, Status
from msfilter.clusters.systems.commands import CommandError


class LSF(BatchSystem):
    script_writer = LSFJob
    submit_command, cancel_command = "bsub", "bkill"
    id_patterns = (r".*Job <(?P<number>\d+)> is submitted.*",)
    name_flags = ("-J",)
    time_limit_pattern = "-W "
    script_is_public = True  # `bjobs -l` shows it, and the job's log quotes it

    def request(self) -> dict[str, Any]:
        directives = []
        # With their units, the amounts mean the same whatever LSF_UNIT_FOR_LIMITS is.
        if mebibytes := self.mebibytes(directed=self.directs(r"rusage\[[^]]*\bmem=")):
            per_host = "/host" if self.cores > 1 else ""  # or some sites would reserve it for each core
            directives.append(f'-R "rusage[mem={mebibytes}MB{per_host}]"')
            if not self.directed("-M"):
                directives.append(f"-M {mebibytes}MB")
        # Without these, the output is sent by mail. They are apart because LSF adds a report to the first.
        for flag, ending in (("-o", "log"), ("-e", "err")):
            if not self.directed(flag, f"{flag}o"):
                directives.append(f"{flag} {shlex.quote(f'{self.log_folder()}/msfilter-%J.{ending}')}")
        minutes = math.ceil(self.options["walltime"] / 60)
        return {
            "project": self.options["account"],  # here alone dask-jobqueue adds quotes
            "walltime": f"{minutes // 60:02}:{minutes % 60:02}",
            "lsf_units": "mb",  # keeps dask-jobqueue from reading lsf.conf, for a line that is then skipped
            "job_directives_skip": ["#BSUB -M "],
            "job_extra_directives": directives,
        }

    def statuses(self, jobs: Collection[JobId]) -> dict[JobId, Status]:
        fields = "jobid stat exit_code job_name pend_reason delimiter='|'"
        try:
            listing = self.commands.run(["bjobs", "-a", "-noheader", "-o", fields])
        except CommandError as error:
            if not re.search(r"No (\w+ )?job found", str(error)):
                raise
            listing = ""
        rows = re.findall(r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*?)\|(.*)$", listing)
        return {JobId(int(number)): _status(*rest) for number, *rest in rows}

    def cancel_by_name(self) -> None:
        self._cancel("-J", self.name, "0")  # without the 0, only the last job of that name

    def logs(self, job: JobId) -> list[Path]:
        patterns = (
            self.directed(flag, f"{flag}o") or f"{self.log_folder()}/msfilter-%J.{ending}"
            for flag, ending in (("-e", "err"), ("-o", "log"))
        )
        return [self.folder / pattern.replace("%J", str(job)) for pattern in patterns]

    def _submit_file(self, file: Path) -> str:
        # Given a file's name, bsub reads no directives from it, unless the site has changed that.
        if dask.config.get("jobqueue.lsf.use-stdin", True):
            return self.commands.run([self.submit_command], stdin=file)
        return super()._submit_file(file)


def _status(state: str, exit_code: str, name: str, reason: str) -> Status:
    if state in ("DONE", "EXIT", "ZOMBI"):
        return Status("ended", f"{state}, exit status {exit_code}" if exit_code.isdigit() else state, name)
    if state in ("PEND", "PSUSP", "WAIT", "PROV"):
        return Status("queued", reason.strip("-; "), name)
    return Status("running", state, name)
