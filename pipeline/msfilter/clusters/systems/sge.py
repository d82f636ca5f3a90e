"""Grid Engine: qsub, qstat and qdel."""

import math
import re
import shlex
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from dask_jobqueue.sge import SGEJob

from msfilter.clusters.systems.base import BatchSystem, JobId, Status, quoted
from msfilter.clusters.systems.commands import CommandError


class GridEngine(BatchSystem):
    script_writer = SGEJob
    submit_command, cancel_command = "qsub", "qdel"
    id_patterns = (r".*Your job (?P<number>\d+) \(.*\) has been submitted.*", r"(?P<number>\d+)")  # -terse
    name_flags = ("-N",)
    time_limit_pattern = "[hs]_rt="

    def request(self) -> dict[str, Any]:
        resources = quoted(self.options["resources"])
        if not resources and (mebibytes := self.mebibytes(directed=self.directs("mem_free="))):
            resources = f"mem_free={math.ceil(mebibytes / self.cores)}M"  # for each slot
        directives = ["-S /bin/bash"]  # Grid Engine may ignore the script's first line
        if self.cores > 1:
            directives.append(f"-pe {quoted(self.options['parallel_environment'])} {self.cores}")
        if self.options["log_directory"]:
            directives.append(f"-o {shlex.quote(f'{self.log_folder()}/')}")
        return {
            "project": quoted(self.options["account"]),
            "walltime": self.clock(),
            "resource_spec": resources,
            "job_extra_directives": directives,
        }

    def statuses(self, jobs: Collection[JobId]) -> dict[JobId, Status]:
        listing = self.commands.run(["qstat", "-xml", "-u", self.user])
        try:
            entries = ElementTree.fromstring(listing[listing.index("<job_info") :]).iter("job_list")
        except (ValueError, ElementTree.ParseError):
            raise CommandError(f"qstat -xml printed {listing.strip()[:200]!r}") from None
        found, reasons = {}, dict[str, str]()
        for entry in entries:
            job = JobId(int(entry.findtext("JB_job_number", "0")))
            state, name = entry.findtext("state", ""), entry.findtext("JB_name", "")
            if job not in jobs and name != self.name:
                continue
            if "q" in state or "E" in state:
                if state not in reasons:  # the jobs are alike, so one question serves for all
                    reasons[state] = self._reason(job) or f"state {state}"
                found[job] = Status("stuck" if "E" in state else "queued", reasons[state], name)
            else:
                found[job] = Status("running", state, name)
        return found

    def cancel_by_name(self) -> None:
        self._cancel(self.name)

    def logs(self, job: JobId) -> list[Path]:
        given = self.directed("-o") or str(self.log_folder())
        path = self.folder / given.replace("$JOB_ID", str(job)).replace("$JOB_NAME", self.name)
        return [path, path / f"{self.name}.o{job}"]  # it may be a folder

    def _reason(self, job: JobId) -> str:
        with suppress(CommandError):
            details = self.commands.run(["qstat", "-j", str(job)])
            for heading in (r"error reason\s+\d*", "scheduling info"):
                if match := re.search(rf"(?m)^{heading}:\s*(.+)", details):
                    return "" if "is turned off" in match[1] else match[1].strip()
        return ""
