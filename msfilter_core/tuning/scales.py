"""A model's time scales, as short seeded simulations measure them. Each kind of model has its own survey."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.mixing import RECORDS, Mixing
from msfilter_core.settings import Settings


@dataclass(frozen=True)
class Scales:
    """In units of eps, where it concerns the fast part."""

    micro_step: float
    relaxation: float
    drift_noise: float  # see Survey.drift_noise
    slow_rate: float = 0.0  # at which the quickest slow variable forgets its value
    event_rates: tuple[float, float] | None = None  # fast and slow
    longest_macro_step: float = math.inf  # that still follows how rates vary in time


def round_off(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits - 1}e}") if math.isfinite(value) else value


class Survey:
    """That of a model which cannot be taken apart finds nothing."""

    def __init__(self, model: Any, settings: Settings) -> None:
        self.model, self.settings = model, settings

    def measure(self, duration: float) -> Scales | None:
        return None

    def structure(self) -> list[str]:
        """Lines for `--dry-run`."""
        return []

    def slow_terms(self, states: Array, time: float) -> tuple[Array, Array]:
        """What the multiscale integrator averages, and the variance that slow noise adds in unit time."""
        raise NotImplementedError

    def noiseless_scale(self, terms: Array) -> Array:
        """With no noise of its own to compare with, a drift is compared with its size over unit time."""
        return (terms**2).mean(axis=(1, 2))

    def drift_noise(self, mixing: Mixing, time: float) -> float:
        """Holding a burst's average for a time h adds a share `h * this / M_drift` to a slow variance."""
        parts = 8
        terms, variance = self.slow_terms(mixing.trace, time)
        if not len(terms):
            return 0.0
        means = terms.reshape(len(terms), parts, RECORDS // parts, -1).mean(axis=2)
        noise = means.var(axis=1, ddof=1).mean(axis=1) * mixing.stride * RECORDS / parts
        noise[np.ptp(terms, axis=1).max(axis=1) == 0] = 0.0
        scale = variance.mean(axis=(1, 2))
        scale = np.where(scale > 0, scale, self.noiseless_scale(terms))
        return float(np.nan_to_num(noise / np.where(scale > 0, scale, 1.0)).max())
