"""Short seeded simulations that measure how fast a model's fast part is."""

import math
from dataclasses import dataclass

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.memo import remembered
from msfilter_core.errors import FilterError
from msfilter_core.kernels.cache import off_the_clock
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

PARTICLES = 32
RECORDS = 256
LONGEST_STRIDE = 4**6  # so the pilot gives up after about a million micro steps


@dataclass(frozen=True)
class Mixing:
    """A stretch of the fast part in equilibrium, at fixed slow states."""

    relaxation: float  # in micro steps: the integral of the slowest variable's autocorrelation
    stride: int  # micro steps between records
    trace: Array  # variables x records x particles


def measure_mixing(dynamics: Dynamics, states: Array, time: float) -> Mixing:
    """Record ever longer stretches, until one spans many relaxation times and stops spreading."""
    model, chunk = dynamics.model, Chunk(states, Stream(("mixing",)))
    fast = [model.variables.index(variable) for variable in model.fast_variables]
    stride, spread = 1, np.full(len(fast), -1.0)
    while True:
        trace = _record(dynamics, chunk, time, stride)
        with np.errstate(all="ignore"):
            earlier, spread = spread, np.median(trace[fast].var(axis=1), axis=1)
            times = np.array([_relaxation(series) for series in trace[fast]])
            growing = ~(spread <= 2.5 * earlier) & (earlier != 0)
        if not growing.any() and (times.max() < RECORDS / 40 or stride >= LONGEST_STRIDE):
            relaxation = float(times.max()) * stride
            stride = max(stride, math.ceil(2 * relaxation))  # a long stretch, which shows rare jumps too
            return Mixing(relaxation, stride, _record(dynamics, chunk, time, stride))
        if stride >= LONGEST_STRIDE or chunk.lost.any():
            raise FilterError(
                f"{model.fast_variables[int(growing.argmax())]} keeps spreading with the slow variables "
                f"frozen, even after {RECORDS * stride:,} micro steps: it seems to have no stationary law, "
                "so it cannot be averaged. Something must pull it back; else make it slow, or use standard."
            )
        stride *= 4


def _record(dynamics: Dynamics, chunk: Chunk, time: float, stride: int) -> Array:
    rows, size = chunk.states.shape
    out = dynamics.scheme("relax").trace(chunk, time, stride, RECORDS)
    return out.reshape(RECORDS, rows, size).swapaxes(0, 1)


def _relaxation(series: Array) -> float:
    """In records: the autocorrelation summed until it has died down, for the median particle that moves.

    A mean would be ruled by the odd particle behind a high barrier, for which no burst is long enough.
    """
    centred = series - series.mean(axis=0)
    power = np.abs(np.fft.rfft(centred, 2 * len(series), axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(series)]
    if not (moving := covariance[0] > 1e-20 * (series**2).sum(axis=0)).any():
        return 0.0
    correlation = covariance[:, moving] / covariance[0, moving]

    def summed(lift: float) -> float:
        lifted = (correlation + lift) / (1 + lift)
        return float(np.median((lifted * (lifted >= 0.02).cumprod(axis=0)).sum(axis=0)) - 0.5)

    # Centring took the variance of the record's mean off every covariance. Put it back, if it is small.
    return summed(min(2 * summed(0.0) / len(series), 0.05))


def pilot_settings(settings: Settings) -> Settings:
    """Only what the fast part reads, so that runs which differ in anything else share one pilot."""
    kept = {key: getattr(settings, key) for key in ("micro_step", "integrator", "increments", "t0")}
    return Settings(**kept)


@remembered(8)
def prior_mixing(model: Model, settings: Settings) -> Mixing:
    """At draws from the prior. Raises FilterError if the fast part has no stationary law there."""
    dynamics = Dynamics(model, settings)
    # Mixing may differ much between slow states, so a small model affords more of them.
    size = int(np.clip(256 // len(model.variables), PARTICLES, 128))
    with off_the_clock():
        return measure_mixing(dynamics, model.draw_prior(Stream(("pilot",)), size, settings.t0), settings.t0)
