"""A model, its data, an estimator and settled settings: prepared once, and then run often."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError, Notice, did_you_mean
from msfilter_core.estimators import build_estimator
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering import forecasts
from msfilter_core.filtering.compiled import TAPE_ROWS, CompiledLoop
from msfilter_core.filtering.recorders import Outputs, declared, recorders_for
from msfilter_core.filtering.rehearsal import compile_ahead
from msfilter_core.filtering.run import Cost, Run
from msfilter_core.models.base import Model
from msfilter_core.streams import Address
from msfilter_core.tuning.costs import project_seconds
from msfilter_core.tuning.settling import configure, notices_for, settle


class Problem:
    """Keywords are those of `Settings`, and `t0` may be "first".

    What is `auto` is settled to suit each `plausible` value of the parameters, or else the model's own.
    """

    def __init__(
        self,
        model: Model,
        observations: Observations,
        estimator: str | type[Estimator] = "multiscale",
        outputs: Outputs | None = None,
        plausible: Sequence[Mapping[str, float]] = (),
        forecast_times: Array | None = None,
        inputs: Any = None,
        **keys: Any,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"A filter takes a model, not {str(model)[:60]!r}. Use load_model to read one.")
        if not isinstance(observations, Observations):
            raise InputError("A filter takes a model, then Observations(times, {name: values}).")
        model = model if inputs is None else model.with_inputs(inputs)
        settings = configure(model, keys, float(observations.times[0]))
        model.check_observations(observations)
        if observations.times[0] < settings.t0:
            raise InputError(
                f"An observation at t={observations.times[0]:g} cannot follow t={settings.t0:g}. "
                "Set t0 at or before the first observation."
            )
        self.model, self.observations = model.censoring(observations.censored), observations
        self.outputs = outputs or Outputs()
        if forecast_times is None:
            forecast_times = forecasts.forecast_times(observations.times, settings.t0, self.outputs.forecast)
        self.rows = forecasts.with_empty_rows(observations, forecast_times)
        """The observations, then an empty row for each forecast."""
        self._time_notices = self.model.check_times(observations, settings.t0)
        self.model.check_cover(settings.t0, float(self.rows.times[-1]))
        self._given = build_estimator(self.model, estimator, settings)
        self.estimator, self._tuning = settle(self._given, observations, plausible)
        self.settings = self.estimator.settings
        self.variables = declared(self.model, self.outputs)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_loop"}  # tapes hold addresses

    @functools.cached_property
    def notices(self) -> list[Notice]:
        """What was chosen, and any reasons to distrust averaging. It may take a pilot to find those."""
        if self.estimator.averages and not self._tuning:
            compile_ahead(self.estimator)
        return [*self._time_notices, *notices_for(self._given, self.observations, self._tuning)]

    @functools.cached_property
    def _cost(self) -> Cost:
        compile_ahead(self.estimator)
        self.estimator.check()
        return Cost.of(self.estimator)

    @functools.cached_property
    def _loop(self) -> CompiledLoop:
        return CompiledLoop(self.estimator, self.rows)

    @functools.cached_property
    def _domains(self) -> dict[str, tuple[float, float]]:
        return {key: self.model.scope.domain(key) for key in self.model.parameters}

    def prepare(self) -> None:
        """Check and compile now, and not in the first run."""
        _ = self._cost
        self._loop.keeps_tapes = True
        for number in range(math.ceil(len(self.rows.times) / TAPE_ROWS)):
            self._loop.tape(number)

    def start(self, parameters: Mapping[str, float] | None = None, address: Address = ()) -> Run:
        """A run that records the outputs. An `address`, such as ("chain", 0, 17), gives it new streams."""
        estimator = self._estimator_at(parameters)
        return self._run(estimator, address, None, recorders_for(estimator, self.outputs))

    def log_likelihood(
        self,
        parameters: Mapping[str, float] | None = None,
        address: Address = (),
        replicate: int | None = None,
    ) -> float:
        """One estimate: -inf outside the parameters' domain or for impossible data. A failure raises."""
        values = {
            key: _as_real(key, value, self.model.parameters) for key, value in (parameters or {}).items()
        }
        if not all(self._domains[key][0] <= value <= self._domains[key][1] for key, value in values.items()):
            return -math.inf
        self._loop.keeps_tapes, _ = True, self._cost
        try:
            run = self._run(self._estimator_at(values), address, replicate, ())
            _ = run.cloud
        except InputError as error:
            if type(error) is not InputError:
                raise
            return -math.inf  # the names are known, so a value is at fault
        run.advance()
        if run.failure and run.failure.log_likelihood != -math.inf:
            at = ", ".join(f"{key}={value:.6g}" for key, value in values.items())
            raise type(run.failure)(f"{run.failure}{f' The parameters were {at}.' if at else ''}")
        return -math.inf if run.failure else run.log_likelihood

    def project_seconds(self) -> float:
        """About how many CPU seconds a run will take, from timing one block of particles."""
        return project_seconds(self.estimator, self.start().cloud.states, self.rows)

    def _estimator_at(self, parameters: Mapping[str, float] | None) -> Estimator:
        if not parameters:
            return self.estimator
        return type(self.estimator)(self.model.with_parameters(parameters), self.settings)

    def _run(self, estimator: Estimator, address: Address, replicate: int | None, recorders: Any) -> Run:
        stream, data_rows = estimator.stream(replicate).child(*address), len(self.observations.times)
        return Run(
            estimator, stream, recorders, self.rows, data_rows=data_rows, loop=self._loop, cost=self._cost
        )


def _as_real(key: str, value: Any, known: Mapping[str, float]) -> float:
    if key not in known:
        raise InputError(f"There is no parameter {str(key)[:60]!r} to set.{did_you_mean(str(key), known)}")
    if not isinstance(value, float) and (isinstance(value, str | bool) or np.ndim(value)):
        raise InputError(f"{key} must be one number, not {str(value)[:60]!r}.")
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be one number, not {str(value)[:60]!r}.") from None
