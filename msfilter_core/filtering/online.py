"""A filter that takes observations one at a time."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError, warn
from msfilter_core.estimators import build_estimator
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import InPlace, Spread
from msfilter_core.filtering.problem import Problem
from msfilter_core.filtering.recorders import Outputs, WithOutputs, by_field, declared, recorders_for
from msfilter_core.filtering.run import Cost, Run
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.tuning.settling import settle


@dataclass(frozen=True)
class Estimate(WithOutputs):
    """What a filter knows at one time. `steps` and `cpu_seconds` are the work since the time before.

    Any further outputs that were asked for are attributes too.
    """

    time: float
    mean: dict[str, float]
    var: dict[str, float]
    ess: float
    log_likelihood: float
    steps: float
    cpu_seconds: float
    fast_samples: float


class Filter:
    """A particle filter that takes observations one at a time.

    Keywords are those of `Settings`; `quantiles`, `errors` and `predict`; and `inputs`.
    """

    def __init__(
        self, model: Model, estimator: str | type[Estimator] = "multiscale", **settings: Any
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Filter takes a model, not {str(model)[:60]!r}. Use load_model to read one.")
        self._outputs, inputs = Outputs.taken_from(settings), settings.pop("inputs", None)
        self._outputs.check_online()
        self.model = model if inputs is None else model.with_inputs(inputs)
        self._given = build_estimator(self.model, estimator, self.model.configure(**settings))
        self._variables = declared(self.model, self._outputs)
        # The prior needs no setting that can be `auto`, so those wait for the first observation.
        self._run = self._new_run(self._given, Cost(0.0, 1.0))
        self._drawn: Array | None = None

    def _new_run(self, estimator: Estimator, cost: Cost | None = None) -> Run:
        return Run(estimator, estimator.stream(), recorders_for(estimator, self._outputs), cost=cost)

    @property
    def settings(self) -> Settings:
        return self._run.estimator.settings

    @property
    def time(self) -> float:
        return self._run.cloud.time if self._run.index else self.settings.t0

    @property
    def log_likelihood(self) -> float:
        return self._run.log_likelihood

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result, at most one of each kind."""
        return [str(notice) for notice in self._run.notices]

    @property
    def particles(self) -> dict[str, Array]:
        """Each variable's values now, ahead of any resampling: use them with `weights`."""
        states = self._run.cloud.states if self._drawn is None else self._drawn
        return dict(zip(self.model.variables, states.copy(), strict=False))

    @property
    def weights(self) -> Array:
        return self._run.cloud.weights.copy()

    def update(
        self, time: float, values: Mapping[str, float] | None = None, spread: Spread | None = None
    ) -> Estimate:
        """Move to `time` and weigh by `values`; a name that is left out or NaN is missing.

        After an error the filter is as it was before the call.
        """
        given = Observations([time], {key: [value] for key, value in (values or {}).items()})
        self.model.check_observations(given)
        time, run = float(given.times[0]), self._run
        if time < self.time or (time == self.time and run.index):
            advice = "Times must rise." if run.index else "Set t0 at or before the first observation."
            raise InputError(f"An observation at t={time:g} cannot follow t={self.time:g}. {advice}")
        self.model.check_cover(self.time, time)
        if not run.index and self.model.accumulators:
            self.model.check_times(given, self.time)
        if run.estimator is self._given:
            run = self._settled_run(settle(self._given, given)[0].settings)
            run.restore(self._run.snapshot())
        known = len(run.notices)
        record, entries = run.take(time, given.at(0), spread or InPlace())
        self._run, self._drawn = run, record.drawn
        warn(run.notices[known:])
        found = {name: np.asarray(value)[0] for _, values in entries for name, value in values.items()}
        found = {name: value if value.ndim else float(value) for name, value in found.items()}
        return Estimate.from_fields(time=time, **by_field(self._variables, found))

    def _settled_run(self, settings: Settings) -> Run:
        estimator = type(self._given)(self.model, settings)
        estimator.check()
        return self._new_run(estimator)

    def project_seconds(self, observations: Observations) -> float:
        """About how many CPU seconds these observations will take, from timing one block of particles."""
        return Problem(self.model, observations, type(self._given), **vars(self.settings)).project_seconds()

    def snapshot(self) -> dict[str, np.ndarray]:
        """The filter's state as arrays that `numpy.savez` can keep."""
        arrays = self._run.snapshot()
        if self._drawn is not None:
            settled = {key: getattr(self.settings, key) for key in self._given.settings.undecided}
            arrays |= {"drawn": self._drawn, "settled": np.array(json.dumps(settled))}
        return {name: array.copy() for name, array in arrays.items()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Go on, bit for bit, from the snapshot of a filter with the same model and settings."""
        run, drawn = self._new_run(self._given, Cost(0.0, 1.0)), None
        if "settled" in snapshot:
            given, settled = self._given.settings, json.loads(str(snapshot["settled"]))
            chosen = {key: value for key, value in settled.items() if key in given.undecided}
            run, drawn = self._settled_run(replace(given, **chosen)), np.array(snapshot["drawn"])
        run.restore(snapshot)
        self._run, self._drawn = run, drawn
