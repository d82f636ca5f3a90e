"""Filters a whole series in one call."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.errors import warn
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.problem import Problem
from msfilter_core.filtering.recorders import Outputs, WithOutputs, by_field
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings


@dataclass(frozen=True, eq=False)
class FilterResult(WithOutputs):
    """The fields of `Estimate` as arrays over time; the settings used, with `auto` decided; and warnings.

    Any further outputs that were asked for are attributes too.
    """

    times: Array
    mean: dict[str, Array]
    var: dict[str, Array]
    ess: Array
    log_likelihood: Array
    steps: Array
    cpu_seconds: Array
    fast_samples: Array
    settings: Settings
    warnings: list[str]

    def __repr__(self) -> str:
        return (
            f"<FilterResult: {len(self.times)} times, log-likelihood {self.log_likelihood[-1]:.2f}, "
            f"mean ESS {self.ess.mean():.0f} of {self.settings.particles}>"
        )


def run_filter(
    model: Model, observations: Observations, estimator: str | type[Estimator] = "multiscale", **settings: Any
) -> FilterResult:
    """Run one filter over all the observations.

    Keywords are those of `Settings`, where `t0` may be "first"; the further outputs; and `inputs`.
    """
    outputs = Outputs.taken_from(settings)
    problem = Problem(model, observations, estimator, outputs, **settings)
    doubts = warn(problem.notices)
    run = problem.start()
    run.advance()
    doubts += warn(run.notices)
    if run.failure:
        raise run.failure
    times = problem.rows.times
    found = by_field(problem.variables, run.values, time_last=True)
    found["is_forecast"] = np.arange(len(times)) >= len(observations.times)
    return FilterResult.from_fields(times=times, settings=problem.settings, warnings=doubts, **found)
