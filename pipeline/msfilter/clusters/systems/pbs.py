"""PBS Professional, OpenPBS and Torque: qsub, qstat, qselect and qdel."""

import re
import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dask_jobqueue.pbs import PBSJob

from msfilter.clusters.systems.base import BatchSystem, JobId, Status, quoted, with_unit
from msfilter.clusters.systems.commands import CommandError, NoAnswerError

_NEVER_STARTS = re.compile("can never run|too many failed attempts", re.IGNORECASE)
_GONE = re.compile("unknown job id|job has finished", re.IGNORECASE)
# A server's name has a letter, or is an address: "16.5" is no job.
_FULL_ID = r"(?P<text>(?P<number>\d+)\.(?:[\w.-]*[A-Za-z][\w.-]*|\d+(?:\.\d+){3})(?::\d+)?(?:@[\w.:-]+)?)"


class PBS(BatchSystem):
    script_writer = PBSJob
    submit_command, cancel_command = "qsub", "qdel"
    id_patterns = (_FULL_ID, r"(?P<number>\d+)")
    name_flags, joins_values = ("-N",), True
    time_limit_pattern = "walltime="

    def request(self) -> dict[str, Any]:
        resources = quoted(self.options["resources"])
        if not resources:
            mebibytes = self.mebibytes(directed=self.directs("p?v?mem="))
            resources = f"select=1:ncpus={self.cores}" + (
                f":mem={with_unit(mebibytes, 'B')}" if mebibytes else ""
            )
        directives = [] if self.directed("-e", "-j") else ["-j oe"]
        if self.options["log_directory"]:
            directives.append(f"-o {shlex.quote(f'{self.log_folder()}/')}")
        return {
            "account": quoted(self.options["account"]),
            "walltime": self.clock(),
            "resource_spec": resources,
            "job_extra_directives": directives,
        }

    def statuses(self, jobs: Collection[JobId]) -> dict[JobId, Status]:
        try:
            asked = {*jobs, *self._named()}
        except NoAnswerError:
            raise
        except CommandError:  # not every site offers qselect
            asked = set(jobs)
        if not asked:
            return {}
        try:
            listing = self.commands.run(["qstat", "-f", *map(str, sorted(asked))])
        except CommandError as error:
            # It fails if any of the jobs has ended, and still lists the others.
            if isinstance(error, NoAnswerError) or not _GONE.search(str(error)):
                raise
            listing = error.output
        found = {}
        for record in re.split(r"(?m)^Job Id: *", listing.replace("\n\t", ""))[1:]:  # a tab continues a line
            if job := self.read_id(record.partition("\n")[0]):
                found[job] = _status(dict(re.findall(r"(?m)^ +(\S+) = (.*)$", record)))
        return found

    def cancel_by_name(self) -> None:
        try:
            self.cancel(self._named())
        except CommandError as error:
            if isinstance(error, NoAnswerError):
                raise

    def logs(self, job: JobId) -> list[Path]:
        paths = []
        for flag, letter, ending in (("-e", "e", "ER"), ("-o", "o", "OU")):
            path = self.folder / (self.directed(flag) or self.log_folder())
            # The path may be a folder, in which PBS names the file in one of two ways.
            paths += [path, path / f"{job}.{ending}", path / f"{self.name}.{letter}{job.number}"]
        return paths

    def _named(self) -> list[JobId]:
        _, at, server = (self.options["queue"] or "").partition("@")
        where = ["-q", at + server] if at else []
        lines = self.commands.run(["qselect", *where, "-N", self.name, "-u", self.user]).splitlines()
        return [job for line in lines if (job := self.read_id(line))]


def _status(attributes: dict[str, str]) -> Status:
    state, name, comment = (attributes.get(key, "") for key in ("job_state", "Job_Name", "comment"))
    if state in ("C", "F"):
        code = attributes.get("Exit_status", attributes.get("exit_status"))
        return Status("ended", f"exit status {code}" if code else comment, name)
    if state in ("Q", "H", "W", "T", "M"):
        reason = comment or ("held" if state == "H" else "")
        return Status("stuck" if _NEVER_STARTS.search(comment) else "queued", reason, name)
    return Status("running", state, name)
