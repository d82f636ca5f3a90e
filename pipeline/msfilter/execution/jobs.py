"""What workers do. A job is pure, so doing it again after a lost worker is safe."""

import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from msfilter.execution.compiling import report_from_this_process
from msfilter_core.errors import FilterError, InputError


class Spread(Protocol):
    """Lets a job share its work with the other workers."""

    def chunk_size(self, particles: int, seconds_per_particle: float) -> int: ...

    def map(self, task: Callable[[Any], Any], chunks: list[Any]) -> Iterable[Any]: ...


class ChunkLostError(Exception):
    """The cluster's failure and not the job's, so it is left for the driver, which tries again."""


class Job(Protocol):
    """Any picklable object. One that holds a user's classes lists them as `plugins`, to travel as code."""

    @property
    def seconds(self) -> float:
        """A rough guess at the CPU time that is left, with that of the jobs that will continue it."""

    def perform(self, spread: Spread) -> Any: ...


@dataclass(frozen=True)
class Failure:
    """What a job gives in place of its result, when it raised or its worker died."""

    message: str
    bad_input: bool = False

    def as_error(self) -> Exception:
        """For a command that cannot go on without the job."""
        return InputError(self.message) if self.bad_input else FilterError(self.message)


def attempt(job: Job, spread: Spread) -> Any:
    report_from_this_process()
    try:
        return job.perform(spread)
    except ChunkLostError:
        raise
    except (Exception, SystemExit) as error:
        return Failure(explain(error), isinstance(error, InputError))


def explain(error: BaseException) -> str:
    if isinstance(error, FilterError | InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The worker ran out of memory. Use fewer particles, or workers with more memory."
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno}, in {place.name})"
