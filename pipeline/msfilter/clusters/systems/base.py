"""What msfilter needs of a batch system: to describe a job, submit it, ask after it and cancel it."""

import math
import os
import re
import shlex
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

import psutil

from msfilter.clusters.config import NO_MEMORY_REQUEST, Options
from msfilter.clusters.systems.commands import CommandError, Commands, NoAnswerError

MEMORY_PER_CORE = 2 * 1024**3
_QUOTED = "\"[^\"]*\"|'[^']*'"


@dataclass(frozen=True, order=True)
class JobId:
    number: int
    cluster: str = ""
    """Of Slurm's `--clusters`. The same number may be another job on another one."""
    text: str = field(default="", compare=False)
    """The id in full, where it is more than the number."""

    def __str__(self) -> str:
        return self.text or f"{self.number}{f' on {self.cluster}' if self.cluster else ''}"


@dataclass(frozen=True)
class Status:
    state: Literal["queued", "stuck", "running", "ended"]
    """A job that is stuck is queued, and will never start."""
    reason: str
    """In the batch system's words."""
    name: str


class BatchSystem(ABC):
    """One sweep's dealings with a batch system. All of its jobs have one `name`, which no others have."""

    script_writer: ClassVar[Any]
    """dask-jobqueue's class of job."""
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]
    id_patterns: ClassVar[tuple[str, ...]]
    """The lines by which a submission may give its id, surest first. Sites' wrappers print other numbers."""
    name_flags: ClassVar[tuple[str, ...]]
    joins_values: ClassVar[bool] = False
    """Whether -Jname means -J name."""
    time_limit_pattern: ClassVar[str]
    script_is_public: ClassVar[bool] = False

    def __init__(self, options: Options, name: str) -> None:
        self.options, self.name = options, name
        self.commands = Commands(os.environ)
        self.folder = Path.cwd()
        self.cores = min(options["cores"], options["workers"])
        self.notes: list[str] = []
        """Where something other than the `cluster.*` keys decides, or would have."""
        self.cancel_refusal = ""
        """The last words with which a cancellation failed. Most often, its job had ended already."""
        self.directives = [rest for line in options["directives"] if (rest := self._without_name(line))]
        if self.directives != options["directives"]:
            self.notes.append(
                "A job name in cluster.directives is left out: a sweep finds its jobs by its own."
            )
        if self.directs(self.time_limit_pattern):
            self.notes.append(
                "cluster.directives sets a time limit, but workers retire by cluster.walltime: set that."
            )

    @abstractmethod
    def request(self) -> dict[str, Any]:
        """This system's own arguments to `script_writer`."""

    @abstractmethod
    def statuses(self, jobs: Collection[JobId]) -> dict[JobId, Status]:
        """Of at least these jobs and all with the sweep's name. One that has ended may be missing."""

    @abstractmethod
    def cancel_by_name(self) -> None: ...

    @abstractmethod
    def logs(self, job: JobId) -> list[Path]:
        """Where the job's output may be, errors first."""

    def submit(self, script: str) -> JobId | None:
        """None if the job was accepted, but its id was not given plainly."""
        with tempfile.TemporaryDirectory(prefix="msfilter-") as private:
            file = Path(private, "job.sh")
            file.write_text(script, encoding="utf-8")
            output = self._submit_file(file)
        job, lines = self.read_id(output), [line.strip() for line in output.strip().splitlines()]
        # A bare number among a wrapper's lines could be anything, even the id of another job.
        bare = job and len(lines) > 1 and self.read_id("\n".join(x for x in lines if not x.isdigit())) is None
        return None if bare else job

    def read_id(self, output: str) -> JobId | None:
        lines = [line.strip() for line in output.splitlines()]
        for pattern in self.id_patterns:
            found = [match.groupdict("") for line in lines if (match := re.fullmatch(pattern, line))]
            ids = {JobId(int(one["number"]), one.get("cluster", ""), one.get("text", "")) for one in found}
            if ids:
                return ids.pop() if len(ids) == 1 else None
        return None

    def cancel(self, jobs: Collection[JobId]) -> None:
        if jobs:
            self._cancel(*map(str, sorted(jobs)))

    def _submit_file(self, file: Path) -> str:
        return self.commands.run([self.submit_command, str(file)])

    def _cancel(self, *arguments: str) -> None:
        try:
            self.commands.run([self.cancel_command, *arguments])
        except NoAnswerError:
            raise
        except CommandError as error:
            self.cancel_refusal = str(error)

    @property
    def user(self) -> str:
        return str(psutil.Process().username())

    def mebibytes(self, directed: bool = False) -> int | None:
        """The memory of a whole job. None if it is left to the site, or `directed` by the user."""
        memory = self.options["memory"]
        if directed and memory:
            self.notes.append("cluster.memory is not used, since cluster.directives asks for memory.")
        if directed or memory == NO_MEMORY_REQUEST:
            return None
        return math.ceil((memory or self.cores * MEMORY_PER_CORE) / 1024**2)

    def clock(self) -> str:
        minutes, seconds = divmod(math.ceil(self.options["walltime"]), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

    def log_folder(self) -> Path:
        """As directives name it: relative, if the working folder's own path could be misread there."""
        plain = re.fullmatch(r"[\w ./+-]+", str(self.folder))
        return (self.folder if plain else Path()) / (self.options["log_directory"] or "")

    def directs(self, pattern: str) -> bool:
        """Whether one of the user's directives has a word that starts with this."""
        return any(re.search(rf"(?<![\w-])(?:{pattern})", line) for line in self.directives)

    def directed(self, *flags: str) -> str | None:
        """The last value that the user's directives give to an option with these spellings."""
        found = (option for line in self.directives for option in re.finditer(self._option(flags), line))
        values = [" ".join(_words(option["value"])) for option in found if option["value"]]
        return values[-1] if values else None

    def _without_name(self, line: str) -> str:
        rest = re.sub(self._option(self.name_flags), lambda found: "" if found["value"] else found[0], line)
        return line if rest == line else rest.strip()

    def _option(self, flags: tuple[str, ...]) -> str:
        """A pattern for any of these options with its `value`; or for quoted text, in which there is none."""
        starts = [rf"{flag}(?:=|\s+{'|' * (self.joins_values and len(flag) == 2)})" for flag in flags]
        return rf"(?<!\S)(?:{'|'.join(starts)})(?P<value>(?:{_QUOTED}|\S)+)|{_QUOTED}"


def quoted(text: str | None) -> str | None:
    """dask-jobqueue quotes next to nothing."""
    return None if text is None else shlex.quote(text)


def with_unit(mebibytes: int, suffix: str = "") -> str:
    return f"{mebibytes}M{suffix}" if mebibytes % 1024 else f"{mebibytes // 1024}G{suffix}"


def _words(line: str) -> list[str]:
    with suppress(ValueError):
        return shlex.split(line)
    return line.split()
