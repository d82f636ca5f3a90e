"""The one filter loop: move, weigh, record, resample."""

import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.base import Weights
from msfilter_core.errors import FilterError, FilterWarning, InputError, UnsupportedError
from msfilter_core.estimators import estimator_class
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import InPlace, Moved, Spread, Step, join
from msfilter_core.filtering.resampling import RESAMPLERS
from msfilter_core.kernels.cache import work_clock
from msfilter_core.kernels.simd.moments import BATCHES
from msfilter_core.models.base import Model
from msfilter_core.streams import Stream
from msfilter_core.tuning.costs import project_seconds
from msfilter_core.tuning.pilots import tune

__all__ = ["Estimate", "Filter", "Spread"]

LOW_ESS = 5  # and under a twentieth of the particles
FEW_FAST_SAMPLES = 3


@dataclass(frozen=True)
class Estimate:
    """What a filter knows at one time. `steps` and `cpu_seconds` are the work since the time before."""

    time: float
    mean: dict[str, float]
    var: dict[str, float]
    ess: float
    log_likelihood: float
    steps: float
    cpu_seconds: float
    fast_samples: float


class Filter:
    """A particle filter that takes observations one at a time. Keywords are those of `Settings`."""

    def __init__(
        self, model: Model, estimator: str | type[Estimator] = "multiscale", **settings: Any
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Filter takes a model, not {str(model)[:60]!r}. Use load_model to read one.")
        self.model, self.settings = model, model.configure(**settings)
        self._estimator = estimator_class(model, estimator)(model, self.settings)
        if not self._estimator.is_offered():
            raise UnsupportedError(self._estimator.dynamics.lacks)
        self._stream = Stream((self.settings.seed, self.settings.replicate, self._estimator.name))
        self.time, self.log_likelihood = self.settings.t0, 0.0
        self._index = 0
        seen = set().union(*(term.names for term in model.log_density_terms))
        self._seen_fast = [row for row, variable in enumerate(model.fast_variables) if variable in seen]
        self._cloud: tuple[Array, Array] | None = None  # states, and normalised log weights
        self._doubts: dict[str, str] = {}
        self._pace = 0.0  # CPU seconds for one particle over unit time, once known

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result, at most one of each kind."""
        return [f"{label}: {text}" for label, text in self._doubts.items()]

    @property
    def particles(self) -> dict[str, Array]:
        """Each variable's values now, ahead of any resampling: use them with `weights`."""
        return dict(zip(self.model.variables, self._current()[0].copy(), strict=False))

    @property
    def weights(self) -> Array:
        return np.exp(self._current()[1])

    def _current(self) -> tuple[Array, Array]:
        if self._cloud is None:
            self._decide(Observations([self.time + 1], {}))
            self._cloud = self._estimator.start(self._stream.child("prior"))
        return self._cloud

    def _decide(self, observations: Observations) -> None:
        """Settle any `auto` that the estimator reads, from the observations known so far."""
        if self._estimator.keys() & set(self.settings.undecided):
            self.settings = tune(self.model, self.settings, observations).settings
            self._estimator = type(self._estimator)(self.model, self.settings)

    def update(
        self, time: float, values: Mapping[str, float] | None = None, spread: Spread | None = None
    ) -> Estimate:
        """Move to `time` and weigh by `values`; a name that is left out or NaN is missing.

        After an error the filter is as it was before the call.
        """
        given = Observations([time], {key: [value] for key, value in (values or {}).items()})
        self.model.check_observations(given)
        time = float(given.times[0])
        if time < self.time or (time == self.time and self._index):
            advice = "Times must rise." if self._index else "Set t0 at or before the first observation."
            raise InputError(f"An observation at t={time:g} cannot follow t={self.time:g}. {advice}")
        self._decide(given)
        observed = {**dict.fromkeys(self.model.observed, math.nan), **given.at(0)}

        began = work_clock()
        states, log_weights = self._estimator.carry(*self._resampled(), self.time, time)
        step = Step(self._estimator, self._stream.child(self._index), self.time, time, observed)
        overhead = work_clock() - began
        moved = self._run(step, states, spread or InPlace())
        began = work_clock()
        log_weights, increment = self._reweigh(log_weights, moved, step)
        weights = np.exp(log_weights)
        mean, var = self._moments(weights, moved.weights, time)
        ess = (
            float(np.clip(1 / (weights**2).sum(), 1, len(weights))) if self._estimator.resamples else math.nan
        )
        fast_samples = self._fast_samples(moved.weights)
        self._review(step, weights, ess, fast_samples, int(moved.lost.sum()))

        moved.states[:, moved.lost] = moved.states[:, [weights.argmax()]]  # or they would run away again
        self._cloud, self.time, self._index = (moved.states, log_weights), time, self._index + 1
        self.log_likelihood += increment
        seconds = moved.cpu_seconds + overhead + work_clock() - began
        return Estimate(time, mean, var, ess, self.log_likelihood, float(moved.steps), seconds, fast_samples)

    def _resampled(self) -> tuple[Array, Array]:
        """Resampling waits for the next step, so that `particles` and `weights` show the better sample."""
        states, log_weights = self._current()
        weights, size = np.exp(log_weights), len(log_weights)
        due = 1 / (weights**2).sum() <= self.settings.resample_below * size * (1 + 1e-12)
        if not (
            due and self._estimator.resamples and np.ptp(log_weights)
        ):  # equal weights could only lose by it
            return states, log_weights
        ancestors = RESAMPLERS[self.settings.resampling](
            weights, self._stream.child(self._index, "resample").generator()
        )
        return states[:, ancestors], np.full(size, -math.log(size))

    def _run(self, step: Step, states: Array, spread: Spread) -> Moved:
        block, total, gap = self._estimator.dynamics.block, states.shape[1], step.end - step.start
        pieces, done = [], 0
        if gap and not self._pace:  # one block shows what the others will cost
            pieces, done = [step((0, states[:, :block]))], min(block, total)
            self._pace = pieces[0].cpu_seconds / done / gap
        if done < total:
            size = block * max(1, math.ceil(spread.chunk_size(total - done, self._pace * gap) / block))
            parts = [(first, states[:, first : first + size]) for first in range(done, total, size)]
            pieces += spread.map(step, parts) if len(parts) > 1 else [step(parts[0])]
        moved = join(pieces)
        if gap:
            self._pace = moved.cpu_seconds / total / gap
        return moved

    def _reweigh(self, carried: Array, moved: Moved, step: Step) -> tuple[Array, float]:
        """The new normalised log weights, and the log-likelihood of this observation."""
        present = ", ".join(f"{key}={z:g}" for key, z in step.observed.items() if not math.isnan(z))
        if moved.lost.mean() > 0.5:
            raise FilterError(
                f"{moved.lost.sum()} of {len(carried)} particles passed the limit on events before "
                f"t={step.end:g}. Raise max_events, unless the counts explode."
            )
        gained = np.where(
            moved.lost | (carried == -np.inf), -np.inf, moved.weights.log_weight if present else 0.0
        )
        if len(wrong := np.flatnonzero(~(gained < np.inf))):
            at = self.model.describe_state(moved.states[:, wrong[0]], self.model.variables)
            raise FilterError(
                f"the density of {present} at t={step.end:g} is undefined in {len(wrong)} of {len(carried)} "
                f"particles, such as {at}. Keep the law's arguments in range: an sd above 0, a mean of "
                "counts at 0 or more."
            )
        log_weights = carried + gained
        if (peak := log_weights.max()) == -np.inf:
            raise FilterError(
                f"no particle can explain {present} at t={step.end:g}. Use more particles, or a law that "
                "allows it, such as poisson(mean + 1e-6).",
                log_likelihood=-math.inf,
            )
        log_total = math.log(np.exp(log_weights - peak).sum())
        return log_weights - peak - log_total, float(peak + log_total) if present else 0.0

    def _moments(
        self, weights: Array, within: Weights, time: float
    ) -> tuple[dict[str, float], dict[str, float]]:
        counted = np.flatnonzero(weights) if not weights.all() else slice(None)
        means, variances = {}, {}
        for quantity, mean, var in zip(self.model.quantities, within.mean, within.var, strict=True):
            with np.errstate(all="ignore"):
                means[quantity] = centre = float((weights[counted] * mean[counted]).sum())
                variances[quantity] = float(
                    (weights[counted] * (var[counted] + (mean[counted] - centre) ** 2)).sum()
                )
            if not math.isfinite(centre + variances[quantity]):
                advice = "Guard its formula." if quantity in self.model.reports else "Try smaller steps."
                raise FilterError(
                    f"{quantity} is undefined or too large in some particles at t={time:g}. {advice}"
                )
        return means, variances

    def _fast_samples(self, within: Weights) -> float:
        """Parts of a burst differ as the means of so many independent samples would.

        The worst of the fast variables counts: of those that the observation sees, if it sees any.
        """
        if within.unmixed is None:
            return math.nan
        most = float(self.settings.M)
        rows = within.unmixed[self._seen_fast] if self._seen_fast else within.unmixed
        shares = [row[varied].mean() for row in rows if (varied := ~np.isnan(row)).any()]
        if not shares:
            return 1.0 if most == 1 else math.nan
        return float(np.clip((BATCHES - 1) * (1 / max(*shares, 1e-300) - 1), 1, most))

    def _review(self, step: Step, weights: Array, ess: float, fast_samples: float, lost: int) -> None:
        found, size = self._estimator.review(weights, step.start, step.end), len(weights)
        if ess < min(LOW_ESS, size / 20):
            found["low ESS"] = (
                f"{ess:.1f} of {size} particles count at t={step.end:g}, so the estimates there are rough. "
                "Use more particles or averaged weights, and check that observation and its noise."
            )
        if fast_samples < FEW_FAST_SAMPLES and self._seen_fast:
            found["bursts do not mix"] = (
                f"a burst of M={self.settings.M} holds about {fast_samples:.1f} independent samples at "
                f"t={step.end:g}, so averaging gains little and may be biased. Raise M, or set M=auto."
            )
        if lost:
            found["runaway particles"] = (
                f"{lost} of {size} passed the limit on events before t={step.end:g} and were given no "
                "weight. Raise max_events if such paths are plausible."
            )

        for label, text in found.items():
            if label not in self._doubts:
                self._doubts[label] = text
                warnings.warn(f"{label}: {text}", FilterWarning, stacklevel=3)

    def snapshot(self) -> dict[str, np.ndarray]:
        """The filter's state as arrays that `numpy.savez` can keep."""
        states, log_weights = self._current()
        progress = np.array([self.time, self.log_likelihood, self._index, self._pace])
        return {
            "states": states,
            "log_weights": log_weights,
            "progress": progress,
            "doubts": np.array(json.dumps(self._doubts)),
        }

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Go on, bit for bit, from the snapshot of a filter with the same model and settings."""
        self._cloud = np.array(snapshot["states"]), np.array(snapshot["log_weights"])
        self.time, self.log_likelihood, index, self._pace = map(float, snapshot["progress"])
        self._index, self._doubts = int(index), json.loads(str(snapshot["doubts"]))

    def project_seconds(self, observations: Observations) -> float:
        """About how many CPU seconds these observations will take, from timing one block of particles."""
        self._decide(observations)
        return project_seconds(self._estimator, self._current()[0], observations)
