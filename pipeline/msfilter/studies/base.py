"""What a command provides. `--help` imports this module, so it must stay free of heavy imports."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

from msfilter.config.keys import Key

if TYPE_CHECKING:
    from distributed import Client

    from msfilter.config.composition import Request
    from msfilter.config.resolution import Resolved
    from msfilter.execution.driver import Driver, Execution
    from msfilter.terminal.reporter import Reporter


@dataclass(frozen=True)
class Command:
    """All that the command line needs to know before any work starts."""

    name: str
    purpose: str
    example: str
    keys: Mapping[str, Key]
    content: str | None = None
    """The `content` attribute of its store, if it writes one."""
    flags: tuple[str, ...] = ()
    """Its options, from `terminal.help.FLAGS`, besides those of every command."""
    positional: str | None = None
    """The key whose value may be given as a bare word."""
    grid: bool = False
    resumes: bool = False
    needs_workers: Callable[[Request], bool] = lambda request: True
    """A guess, before the model is read: if so, local workers do their imports meanwhile."""

    @property
    def study(self) -> type[Study]:
        return cast("type[Study]", import_module(f"msfilter.studies.{self.name}.study").STUDY)

    @property
    def views(self) -> Views:
        return cast("Views", import_module(f"msfilter.studies.{self.name}.views"))


class Study:
    """One command's work. Making one checks all of its input, and starts and writes nothing."""

    resolved: Resolved
    store: Path | None = None

    def __init__(self, request: Request) -> None:
        raise NotImplementedError

    def introduce(self, reporter: Reporter) -> None:
        """Says what is about to be done."""

    def preview(self, overwrite: bool) -> Iterable[str]:
        """The lines of `--dry-run`."""
        raise NotImplementedError

    def conduct(self, driver: Driver) -> None:
        """Gives the driver its jobs, and takes their results."""
        raise NotImplementedError

    def result(self) -> Any:
        from msfilter.studies.results import open_store

        assert self.store is not None
        return open_store(self.store)

    def result_to_show(self) -> Any:
        """What the summary and the figures are made of. A large store is better left on disk."""
        return self.result()

    def complaint(self, result: Any) -> str | None:
        """A closing line, if the exit status should be 1."""
        return None

    @property
    def outputs(self) -> dict[str, Path]:
        """What was written, under the label by which it is announced."""
        return {"Store": self.store} if self.store else {}

    @property
    def figure_folder(self) -> Path:
        from msfilter.store.folder import report_folder

        assert self.store is not None
        return report_folder(self.store)

    @property
    def execution(self) -> Execution:
        from msfilter.execution.driver import Execution

        return Execution.from_keys(self.resolved.point)

    def perform(
        self,
        command: str,
        reporter: Reporter,
        *,
        overwrite: bool = False,
        fail_fast: bool = False,
        client: Client | None = None,
    ) -> None:
        from msfilter.execution.driver import Driver

        options: dict[str, Any] = {"overwrite": overwrite, "fail_fast": fail_fast, "client": client}
        driver = Driver(self.execution, self.store, command, reporter, **options)
        self.introduce(reporter)
        with driver:
            self.conduct(driver)
        reporter.conclude(stored=self.store is not None)


class Views(Protocol):
    """The functions of a `views` module. A command without a store needs only `summary` and `draw`."""

    def read(self, path: Path, load: bool | None) -> Any: ...

    def status(self, result: Any) -> Iterable[str]: ...

    def summary(self, result: Any) -> Any:
        """Text, or anything else that Rich can print."""

    def draw(self, result: Any, folder: Path) -> list[Path]: ...
