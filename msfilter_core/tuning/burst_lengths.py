"""`M=auto`: the burst lengths that give the least error for the cost, judged from a small pilot filter."""

import math
import pickle
from dataclasses import replace
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.memo import remembered
from msfilter_core.dynamics.mixing import measure_mixing, pilot_settings
from msfilter_core.errors import FilterError
from msfilter_core.estimators.multiscale import Multiscale
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder
from msfilter_core.filtering.run import Run
from msfilter_core.filtering.step import Record, resampled
from msfilter_core.kernels import LANES
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream
from msfilter_core.tuning.pilots import BIAS_PER_EXTRA_VARIANCE, survey_of
from msfilter_core.tuning.scales import round_off

PILOT_BLOCKS = 4, 16  # for many variables, and for few. With 4, chance can move M by a factor of 2
MIXING_PARTICLES = 128
PILOT_TIMES = 16
LEAST_M = 8  # in relaxation times: about 4 independent samples, and so clear of the warning at 3

# Costs in micro steps, measured on the built-in SDEs.
_SAMPLE_COST, _MACRO_STEP_COST, _PARTICLE_COST = 7, 10, 500


def choose_burst_lengths(
    model: Model, settings: Settings, observations: Observations, relaxation: float
) -> Settings:
    """Minimise (variance + squared bias) x cost. `relaxation` is in micro steps."""
    relaxation = max(relaxation, 1.0)
    pilot = replace(
        pilot_settings(settings),
        particles=LANES * int(np.clip(32 // len(model.variables), *PILOT_BLOCKS)),  # whole, so never padded
        macro_step=settings.macro_step,
        jumps=settings.jumps,
        leap_step=settings.leap_step,
        M=math.ceil(40 * relaxation),
        M_drift=math.ceil(4 * relaxation),
    )
    times = observations.times[:PILOT_TIMES]
    head = [
        {key: column[:PILOT_TIMES].tolist() for key, column in one.items()}
        for one in (observations.values, observations.censored)
    ]
    base, noise, drift, slowest = _pilot_filter(model, pilot, pickle.dumps((times.tolist(), *head)))

    dynamics = Dynamics(model, pilot)
    gap = (times[-1] - settings.t0) / len(times) or 1.0
    macro_steps = max(dynamics.scheme("evolve_averaged").steps(gap), 1.0)
    micro_cost = dynamics.scheme("relax").burst_steps(1)

    def candidates(given: int | str, least: float) -> Array:
        return np.geomspace(least, 1e4 * least, 81) if given == "auto" else np.array([float(given)])

    weight_lengths = candidates(settings.M, LEAST_M * max(relaxation, slowest))[:, None]
    # Warm bursts carry on from one another, so their sum over a gap must let the fast part keep up.
    least = relaxation * (min(2, 4 / macro_steps) if settings.warm_start else 20)
    if model.is_driven:  # the fast part lags a moving target by relaxation / M_drift macro steps
        least = max(least, 4 * relaxation)
    drift_lengths = candidates(settings.M_drift, max(least, 1))[None, :]
    bias = BIAS_PER_EXTRA_VARIANCE * gap / macro_steps * drift / drift_lengths
    error = (base + noise / weight_lengths) / settings.particles + bias**2
    cost = macro_steps * (drift_lengths * micro_cost + _MACRO_STEP_COST) + _PARTICLE_COST
    cost = cost + weight_lengths * (micro_cost * (1 + settings.burn_in) + _SAMPLE_COST)
    row, column = np.unravel_index(np.argmin(error * cost), cost.shape)
    best: dict[str, Any] = {"M": weight_lengths[row, 0], "M_drift": drift_lengths[0, column]}
    best = {key: math.ceil(round_off(best[key])) for key in best if key in settings.undecided}
    return replace(settings, **best)


@remembered(256)
def _pilot_filter(model: Model, settings: Settings, pickled: bytes) -> tuple[float, float, float, float]:
    """n times the relative variance of an estimate is `base + noise / M`. Returns those two; and the drift
    noise and the relaxation time at the states that the data favour. These come pickled, to be hashable.
    """
    estimator = Multiscale(model, settings)
    recorder = _Variances(estimator, Outputs())
    run = Run(estimator, Stream(("pilot filter",)), [recorder], Observations(*pickle.loads(pickled)))
    run.advance()  # so few particles may lose track where a real run does not, so a failure only ends it
    variances, favoured, time = recorder.kept["variances"], recorder.kept["favoured"], run.cloud.time
    if not variances:
        raise FilterError("the pilot filter found no observation to learn from.")
    base, noise = np.mean(variances, axis=0)
    pooled = np.hstack(favoured)
    mixing = measure_mixing(
        estimator.dynamics, pooled[:, :: max(1, pooled.shape[1] // MIXING_PARTICLES)], time
    )
    drift = survey_of(model, settings).drift_noise(mixing, time)
    return max(float(base), 0.01), float(noise) * int(settings.M), drift, mixing.relaxation


class _Variances(Recorder):
    remembers = ("variances", "favoured")

    def record(self, record: Record) -> Entries:
        if record.move.end > record.move.start:
            self.kept["variances"].append(np.array(_split_variance(record)))
        self.kept["favoured"].append(resampled(self.estimator, record.cloud, record.move.stream)[0].states)
        return []


def _split_variance(record: Record) -> tuple[float, float]:
    """Weigh twice. What the two bursts share is variance that no M removes; the rest falls as 1/M."""
    move, chunk = record.move, Chunk(record.cloud.states, record.move.stream.child("again"))
    move.estimator.dynamics.relax(chunk, move.end, int(move.estimator.settings.M))
    pair = (record.moved.weights, move.weigh(chunk))
    log_weights = np.array([one.log_weight for one in pair])
    weights = np.exp(log_weights - log_weights.max())[:, None, :]
    weights /= weights.mean()
    means, within = np.array([one.mean for one in pair]), np.array([one.var for one in pair])
    offsets = means - (weights * means).mean(axis=(0, 2), keepdims=True)
    spread = (weights * (within + offsets**2)).mean(axis=(0, 2))
    varied = spread > 1e-20 * (means**2).mean(axis=(0, 2))
    if not varied.any():
        return 0.0, 0.0
    first, second = (weights * offsets)[:, varied] / np.sqrt(spread[varied, None])
    return float((first * second).mean()), float(0.5 * ((first - second) ** 2).mean())
