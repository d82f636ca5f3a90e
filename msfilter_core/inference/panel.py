"""The likelihood of independent series that share their parameters. One series is a panel of one."""

import math
import threading
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cachetools

from msfilter_core.data import Observations
from msfilter_core.errors import FilterError, InputError, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import Spread
from msfilter_core.filtering.problem import Problem
from msfilter_core.filtering.recorders import Outputs
from msfilter_core.kernels.cache import work_clock
from msfilter_core.models.base import Model
from msfilter_core.streams import Stream

_REMEMBERED_PROBLEMS = 1024
_thread = threading.local()


@dataclass(frozen=True, eq=False)
class Series:
    label: str | None
    model: Model  # with this series' inputs
    observations: Observations
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # by which a worker knows it again

    @property
    def where(self) -> str:
        """The start of a message about it."""
        return "" if self.label is None else f"in series {self.label}, "


@dataclass(eq=False)
class Panel:
    """A `Likelihood`: the sum of its series' estimates, each from streams of its own."""

    series: Sequence[Series]
    estimator: type[Estimator]
    keys: Mapping[str, Any]  # of the filter, but for particles
    centre: Mapping[str, float] = field(default_factory=dict)
    """Typical parameters, for the checks that are made once."""
    spread: Any = None
    pace: float = 0.0
    """CPU seconds of the last estimate."""
    _problems: dict[tuple[int, int], Problem] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"spread": None, "_problems": {}}

    def over(self, spread: Spread) -> "Panel":
        """The same, sharing its series out to other workers once they prove worth it."""
        return replace(self, spread=spread)

    def only(self, first: int, count: int = 1) -> "Panel":
        return replace(self, series=self.series[first : first + count])

    def build(self, index: int, particles: int, outputs: Outputs | None = None, **more: Any) -> Problem:
        one = self.series[index]
        model = one.model.with_parameters(self.centre)
        return Problem(
            model, one.observations, self.estimator, outputs, **self.keys, particles=particles, **more
        )

    def problem(self, index: int, particles: int) -> Problem:
        """Prepared once by each thread of a worker, though every job brings a panel of its own."""
        if (index, particles) not in self._problems:
            known = vars(_thread).setdefault("problems", cachetools.LRUCache(_REMEMBERED_PROBLEMS))
            key = (
                self.series[index].token,
                self.estimator,
                particles,
                *self.keys.items(),
                *self.centre.items(),
            )
            known[key] = self._problems[index, particles] = known.get(key) or self.build(index, particles)
        return self._problems[index, particles]

    def __call__(self, values: Mapping[str, float], stream: Stream, particles: int) -> float:
        count = len(self.series)
        size = self.spread.chunk_size(count, self.pace / count) if self.spread and count > 1 else count
        work = partial(_estimate, values=values, stream=stream, particles=particles)
        if size >= count:
            parts = [work((0, self))]
        else:
            parts = list(
                self.spread.map(work, [(first, self.only(first, size)) for first in range(0, count, size)])
            )
        self.pace, total = sum(seconds for _, seconds in parts), 0.0
        # In the series' order, and no further than one worker would have gone: so spreading changes no bit.
        for estimate in (estimate for estimates, _ in parts for estimate in estimates):
            if isinstance(estimate, FilterError):
                raise estimate
            if (total := total + estimate) == -math.inf:
                break
        return total

    def explain(self, values: Mapping[str, float], particles: int) -> str:
        """Why these parameters do not explain the data."""
        for index, one in enumerate(self.series):
            try:
                run = self.build(index, particles).start(values)
                run.advance()
            except (InputError, FilterError) as error:
                return f"{one.where}{error}"
            if run.failure:
                return f"{one.where}{run.failure}"
        return "the data are only just possible. Use more particles."


def _estimate(
    part: tuple[int, Panel], values: Mapping[str, float], stream: Stream, particles: int
) -> tuple[list[float | FilterError], float]:
    """Of each series from the index `first` on, until one is impossible or fails; and the CPU seconds."""
    (first, panel), began = part, work_clock()
    estimates: list[float | FilterError] = []
    for index, one in enumerate(panel.series):
        problem = panel.problem(index, particles)
        try:
            estimates.append(estimate := problem.log_likelihood(values, (*stream.address, first + index)))
        except (FilterError, UnsupportedError) as error:  # exact averages may outgrow their limits
            estimates.append(FilterError(f"{one.where}{error}"))
            break
        if estimate == -math.inf:
            break
    return estimates, work_clock() - began
