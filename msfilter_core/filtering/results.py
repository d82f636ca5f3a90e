"""Filters a whole series in one call."""

import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.errors import FilterWarning, InputError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.online import Filter
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.tuning.pilots import tune


@dataclass(frozen=True, eq=False)
class FilterResult:
    """The fields of `Estimate` as arrays over time; the settings used, with `auto` decided; and warnings."""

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
    """Run one filter over all the observations. Keywords are those of `Settings`, and `t0` may be "first"."""
    if not isinstance(observations, Observations):
        raise InputError("run_filter takes a model, then Observations(times, {name: values}).")
    if settings.get("t0", getattr(model, "settings", {}).get("t0")) == "first":
        settings["t0"] = observations.times[0]
    running = Filter(model, estimator, **settings)
    model.check_observations(observations)
    doubts = []
    if running._estimator.averages or running._estimator.keys() & set(running.settings.undecided):
        tuning = tune(model, running.settings, observations)
        running, doubts = Filter(model, estimator, **asdict(tuning.settings)), list(tuning.warnings)
    for doubt in doubts:
        warnings.warn(doubt, FilterWarning, stacklevel=2)
    estimates = [
        running.update(time, observations.at(index)) for index, time in enumerate(observations.times)
    ]

    def over_time(field: str) -> Array:
        return np.array([getattr(estimate, field) for estimate in estimates])

    def by_quantity(field: str) -> dict[str, Array]:
        return {key: np.array([getattr(one, field)[key] for one in estimates]) for key in model.quantities}

    return FilterResult(
        times=observations.times,
        mean=by_quantity("mean"),
        var=by_quantity("var"),
        settings=running.settings,
        warnings=[*doubts, *running.warnings],
        **{key: over_time(key) for key in ("ess", "log_likelihood", "steps", "cpu_seconds", "fast_samples")},
    )
