"""`M=auto`: the burst lengths that give the least error for the cost, judged from a small pilot filter."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.base import Chunk, Dynamics, remembered
from msfilter_core.dynamics.compiled import CompiledDynamics
from msfilter_core.dynamics.pilot import RECORDS, Mixing, measure_mixing, pilot_settings
from msfilter_core.errors import FilterError
from msfilter_core.estimators.multiscale import Multiscale
from msfilter_core.filtering.chunks import Moved, Step
from msfilter_core.filtering.resampling import systematic
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

PILOT_PARTICLES = 64
PILOT_TIMES = 16
LEAST_M = 8  # in relaxation times: about 4 independent samples, and so clear of the warning at 3

# Costs in micro steps, measured on the built-in SDEs.
_SAMPLE_COST, _MACRO_STEP_COST, _PARTICLE_COST = 7, 10, 500
BIAS_PER_EXTRA_VARIANCE = 0.5
"""The bias, in filtered standard deviations, when noise in the drift adds 100% to a slow variance."""


def round_off(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits - 1}e}")


def drift_noise(dynamics: Dynamics, mixing: Mixing, time: float) -> float:
    """Holding a burst's average for a time h adds a share `h * this / M_drift` to a slow variance."""
    parts = 8
    terms, variance = dynamics._slow_terms(mixing.trace, time)
    if not len(terms):
        return 0.0
    means = terms.reshape(len(terms), parts, RECORDS // parts, -1).mean(axis=2)
    noise = means.var(axis=1, ddof=1).mean(axis=1) * mixing.stride * RECORDS / parts
    noise[np.ptp(terms, axis=1).max(axis=1) == 0] = 0.0
    # With no noise of its own to compare with, a drift is compared with its size over unit time.
    scale = variance.mean(axis=(1, 2))
    scale = np.where(scale > 0, scale, (terms**2).mean(axis=(1, 2)))
    return float(np.nan_to_num(noise / np.where(scale > 0, scale, 1.0)).max())


def choose_burst_lengths(
    model: Model, settings: Settings, observations: Observations, relaxation: float
) -> Settings:
    """Minimise (variance + squared bias) x cost. `relaxation` is in micro steps."""
    relaxation = max(relaxation, 1.0)
    pilot = replace(
        pilot_settings(settings),
        particles=PILOT_PARTICLES,
        macro_step=settings.macro_step,
        M=math.ceil(40 * relaxation),
        M_drift=math.ceil(4 * relaxation),
    )
    times = observations.times[:PILOT_TIMES]
    data = tuple((float(time), tuple(observations.at(index).items())) for index, time in enumerate(times))
    # NaN is not equal to itself, so missing values are left out of what is remembered.
    data = tuple((time, tuple(pair for pair in pairs if not math.isnan(pair[1]))) for time, pairs in data)
    base, noise, drift, slowest = _pilot_filter(model, pilot, data)

    dynamics = Multiscale(model, pilot).dynamics
    gap = (times[-1] - settings.t0) / len(times) or 1.0
    macro_steps, micro_cost = max(dynamics._macro_steps(gap), 1.0), dynamics._burst_steps(1)

    def candidates(given: int | str, least: float) -> Array:
        return np.geomspace(least, 1e4 * least, 81) if given == "auto" else np.array([float(given)])

    weight_lengths = candidates(settings.M, LEAST_M * max(relaxation, slowest))[:, None]
    # Warm bursts carry on from one another, so their sum over a gap must let the fast part keep up.
    least = relaxation * (min(2, 4 / macro_steps) if settings.warm_start else 20)
    drift_lengths = candidates(settings.M_drift, max(least, 1))[None, :]
    bias = BIAS_PER_EXTRA_VARIANCE * gap / macro_steps * drift / drift_lengths
    error = (base + noise / weight_lengths) / settings.particles + bias**2
    cost = macro_steps * (drift_lengths * micro_cost + _MACRO_STEP_COST) + _PARTICLE_COST
    cost = cost + weight_lengths * (micro_cost * (1 + settings.burn_in) + _SAMPLE_COST)
    row, column = np.unravel_index(np.argmin(error * cost), cost.shape)
    best: dict[str, Any] = {"M": weight_lengths[row, 0], "M_drift": drift_lengths[0, column]}
    best = {key: math.ceil(round_off(best[key])) for key in settings.undecided}
    return replace(settings, **best)


@remembered(256)
def _pilot_filter(
    model: Model, settings: Settings, data: tuple[tuple[float, tuple[tuple[str, float], ...]], ...]
) -> tuple[float, float, float, float]:
    """n times the relative variance of an estimate is `base + noise / M`. Returns those two; and the drift
    noise and the relaxation time at the states that the data favour.
    """
    estimator, stream = Multiscale(model, settings), Stream(("pilot filter",))
    states, start = estimator.dynamics._start(stream, settings.particles), settings.t0
    variances, favoured = [], []
    for index, (time, present) in enumerate(data):
        observed = dict.fromkeys(model.observed, math.nan) | dict(present)
        moved = Step(estimator, stream.child(index), start, time, observed)((0, states))
        if not np.isfinite(moved.weights.log_weight.max()):
            break  # so few particles may lose track where a real run does not
        if time > start:
            variances.append(_split_variance(estimator, moved, stream.child(index, "again"), time, observed))
        weights = np.exp(moved.weights.log_weight - moved.weights.log_weight.max())
        states, start = (
            moved.states[:, systematic(weights / weights.sum(), stream.child(index).generator())],
            time,
        )
        favoured.append(states)
    if not variances:
        raise FilterError("the pilot filter found no observation to learn from.")
    base, noise = np.mean(variances, axis=0)
    pooled = np.hstack(favoured)[:, :: max(1, len(favoured) // 2)]
    assert isinstance(estimator.dynamics, CompiledDynamics)
    mixing = measure_mixing(estimator.dynamics, pooled, start)
    drift = drift_noise(estimator.dynamics, mixing, start)
    return max(float(base), 0.01), float(noise) * int(settings.M), drift, mixing.relaxation


def _split_variance(
    estimator: Multiscale, moved: Moved, stream: Stream, time: float, observed: dict[str, float]
) -> tuple[float, float]:
    """Weigh twice. What the two bursts share is variance that no M removes; the rest falls as 1/M."""
    chunk = Chunk(moved.states, stream)
    estimator.dynamics.relax(chunk, time, int(estimator.settings.M))
    pair = (moved.weights, estimator.weigh(chunk, time, time, observed))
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
