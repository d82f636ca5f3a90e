"""Running a batch system's commands, which may hang, and telling a busy controller from a refusal."""

import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

ANSWER_SECONDS = 120.0
"""How long a command may take."""
HURRIED_SECONDS = 15.0
"""The same, once the sweep is ending."""

_NO_ANSWER = re.compile(
    r"timed? ?out|temporarily|try again|not responding|connection (refused|reset)|communication"
    r"|(unable to|cannot|can't|could not) (contact|connect|send)"
    r"|zero bytes were transmitted"  # Slurm
    r"|end of file"  # PBS
    r"|commlib|gdi request"  # Grid Engine
    r"|lsf is down|lsf library call",
    re.IGNORECASE,
)


class CommandError(Exception):
    """A command failed. The message has its own words, and `output` whatever it printed as a result."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


class NoAnswerError(CommandError):
    """The controller did not answer, so what was asked of it may have been done, or may yet be."""


class Commands:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self.environment = dict(environment)
        self._hurried = threading.Event()

    def hurry(self) -> None:
        """Applies to a command that another thread is waiting for, too."""
        self._hurried.set()

    def run(self, words: Sequence[str], stdin: Path | None = None) -> str:
        """What the command prints."""
        try:
            with (stdin or Path(os.devnull)).open("rb") as source:
                process = subprocess.Popen(
                    words,
                    stdin=source,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    env=self.environment,
                    encoding="utf-8",
                    errors="replace",
                    start_new_session=True,  # a second Ctrl-C must not stop the cancelling of jobs
                )
        except OSError as error:
            raise CommandError(f"cannot run {words[0]}: {error.strerror}") from None
        output, errors = self._wait(process)
        if process.returncode == 0:
            return output
        said = f"{errors.strip()}\n{output.strip()[-1000:]}".strip() or f"exit status {process.returncode}"
        raise (NoAnswerError if _NO_ANSWER.search(errors or output) else CommandError)(said, output)

    def _wait(self, process: subprocess.Popen[str]) -> tuple[str, str]:
        started = time.monotonic()
        while True:
            with suppress(subprocess.TimeoutExpired):
                return process.communicate(timeout=0.25)
            limit = min(HURRIED_SECONDS, ANSWER_SECONDS) if self._hurried.is_set() else ANSWER_SECONDS
            if time.monotonic() - started > limit:
                with process, suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)  # a site's wrapper, and the command inside it
                raise NoAnswerError(f"no answer in {limit:g} s")
