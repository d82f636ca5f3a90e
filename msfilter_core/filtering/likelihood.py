"""The likelihood as a function of the parameters, for those who bring their own sampler."""

from collections.abc import Mapping
from typing import Any

import cloudpickle

from msfilter_core.data import Observations
from msfilter_core.errors import InputError, warn
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.problem import Problem
from msfilter_core.models.base import Model
from msfilter_core.settings import READERS, Settings
from msfilter_core.tuning.settling import plausible_parameters


class Likelihood:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def settings(self) -> Settings:
        return self.problem.settings

    def __call__(self, parameters: Mapping[str, float] | None = None, *, replicate: int) -> float:
        if not isinstance(parameters, Mapping | None):
            raise InputError(
                f"Give the parameters by name, as in {{'k': 0.2}}, not {str(parameters)[:60]!r}."
            )
        return self.problem.log_likelihood(parameters, replicate=READERS["replicate"]("replicate", replicate))

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self.problem)  # a black box's functions may have no module to be found in

    def __setstate__(self, pickled: bytes) -> None:
        self.problem = cloudpickle.loads(pickled)

    def __repr__(self) -> str:
        problem = self.problem
        return f"<likelihood of {problem.model.name}: {problem.estimator.name}>"


def likelihood(
    model: Model, observations: Observations, estimator: str | type[Estimator] = "multiscale", **settings: Any
) -> Likelihood:
    """A function `f(parameters, replicate=r)` that gives one estimate of the log-likelihood.

    It is checked, tuned and compiled once, and can be pickled. Give each call a `replicate` of its own.
    """
    if "replicate" in settings:
        raise InputError("Give `replicate` to each call of the likelihood, and not here.")
    plausible = plausible_parameters(model) if isinstance(model, Model) else []
    problem = Problem(model, observations, estimator, plausible=plausible, **settings)
    problem.prepare()
    warn(problem.notices)
    return Likelihood(problem)
