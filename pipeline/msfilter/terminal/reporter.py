"""What a command says on standard error while it works."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console

from msfilter.terminal.wording import duration
from msfilter_core.errors import Notice

MAX_LINES_OF_A_KIND = 20
LOG_SECONDS = 30.0


def plain_console(*, stderr: bool = False) -> Console:
    """Prints users' text as it is: no markup, no emoji, and no line breaks inside a path."""
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True, force_jupyter=False
    )


class Reporter:
    """Says each kind of warning once, each note once, and each failure at once."""

    def __init__(self) -> None:
        self._console = plain_console(stderr=True)
        self._warnings: Counter[str] = Counter()
        self._notes: set[str] = set()
        self._of_input: set[str] = set()
        self.failures, self.has_compiled = 0, False

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(text, style=style)

    def note(self, text: str) -> None:
        if text not in self._notes and len(self._notes) < MAX_LINES_OF_A_KIND:
            self._notes.add(text)
            self.say(text)

    def compiling(self) -> None:
        if not self.has_compiled:
            self.has_compiled = True
            self.say("Compiling. This takes some seconds, once for each model and machine.")

    def warn(self, text: str) -> None:
        """For a sentence about the input, which has no kind and is not repeated."""
        self.say(f"warning: {text}", "yellow")

    def about_input(self, notice: Notice) -> None:
        """Each is said, though several share a code; a run that finds the same again is not heard."""
        self._of_input.add(notice.code)
        text = str(notice)
        if notice.level == "note":
            self.note(f"note: {text}")
        else:
            self.warn(text)

    def notice(self, notice: Notice, where: str = "") -> None:
        if notice.code in self._of_input:
            return
        if notice.level == "note":
            self.note(f"note: {notice}")
            return
        self._warnings[notice.code] += 1
        if self._warnings[notice.code] == 1:
            self.warn(f"{where}: {notice}" if where else str(notice))

    def failure(self, where: str, message: str) -> None:
        self.failures += 1
        if self.failures <= MAX_LINES_OF_A_KIND:
            self.say(f"failed: {where}: {message}", "red")

    def conclude(self, *, stored: bool) -> None:
        repeated = [f"{code} ({times:,} times)" for code, times in self._warnings.items() if times > 1]
        if self.failures > MAX_LINES_OF_A_KIND:
            repeated.append(f"failures ({self.failures:,})")
        if repeated:
            self.say(f"Not all shown: {'; '.join(repeated)}." + " `msfilter status` lists them." * stored)

    @contextmanager
    def progress(self, title: str, total: float) -> Iterator["Progress"]:
        """A bar on a terminal; in a log file, a line now and then."""
        progress = Progress(self._console, title, total)
        try:
            yield progress
        finally:
            progress.close()


class Progress:
    """How far a stage of the work is, from guesses at the CPU seconds that it takes."""

    def __init__(self, console: Console, title: str, total: float) -> None:
        self._console, self._title, self._total = console, title, total
        self._started = self._logged = time.monotonic()
        self._bar = None
        if console.is_terminal and total:
            from rich import progress

            self._bar = progress.Progress(
                progress.TextColumn(title, markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                progress.TextColumn("{task.description}"),
                console=console,
                transient=True,
                refresh_per_second=4,
            )
            self._task = self._bar.add_task("", total=1)
            self._bar.start()

    def discount(self, seconds: float) -> None:
        """Work that will never be done says nothing of the pace."""
        self._total -= seconds

    def advance(self, remaining: float) -> None:
        now = time.monotonic()
        share = 1 - remaining / self._total if self._total > remaining else 0.0
        left = (
            f"about {duration((now - self._started) * (1 - share) / share)} left" if 1e-3 < share < 1 else ""
        )
        if self._bar:
            self._bar.update(self._task, completed=share, description=left)
        elif now - self._logged > LOG_SECONDS:
            self._logged = now
            self._console.print(f"{self._title}: {share:.0%} {left}".rstrip())

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
