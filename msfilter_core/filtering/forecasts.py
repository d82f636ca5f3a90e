"""Forecasts, which are further rows with nothing observed."""

import math
from collections.abc import Mapping

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError

MAX_FORECAST_ROWS = 100_000


def forecast_times(times: Array, t0: float, span: float) -> Array:
    """Times at the usual gap after the last of these, until they cover the span."""
    if not span:
        return times[:0]
    gaps = np.diff(times) if len(times) > 1 else times - t0
    # Of times that were rounded when saved, the mean of the like gaps is truer than any one.
    middle = np.sort(gaps)[(len(gaps) - 1) // 2]
    gap = float(gaps[np.abs(gaps - middle) <= 1e-3 * middle].mean()) or span
    if (count := math.ceil(min(span / gap, 1e18) - 1e-3)) > MAX_FORECAST_ROWS:
        raise InputError(
            f"forecast={span:g} at the usual gap of {gap:g} is past the limit of "
            f"{MAX_FORECAST_ROWS:,} rows. Ask for a shorter one."
        )
    digits = 9 - math.floor(math.log10(gap))  # so that 0.1 + 0.2 is the 0.3 that a user will select
    return np.round(times[-1] + gap * np.arange(1, max(count, 1) + 1), digits)


def with_empty_rows(observations: Observations, later: Array) -> Observations:
    def padded(columns: Mapping[str, np.ndarray], fill: float) -> dict[str, np.ndarray]:
        return {key: np.pad(column, (0, len(later)), constant_values=fill) for key, column in columns.items()}

    if not len(later):
        return observations
    times = np.concatenate([observations.times, later])
    return Observations(times, padded(observations.values, math.nan), padded(observations.censored, 0))
