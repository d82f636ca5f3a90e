"""Observations as a filter takes them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msfilter_core.errors import InputError

Array = NDArray[np.float64]


@dataclass(frozen=True, init=False, eq=False)
class Observations:
    """Rising times, and one series for each observed name, with NaN where a value is missing."""

    times: Array
    values: dict[str, Array]

    def __init__(self, times: ArrayLike, values: Mapping[str, ArrayLike]) -> None:
        try:
            instants = np.array(times, dtype=float)
            series = {name: np.array(column, dtype=float) for name, column in values.items()}
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"Observations take a list of times and a dict from names to lists of numbers ({error})."
            ) from None
        if instants.ndim != 1 or not len(instants) or not np.isfinite(instants).all():
            raise InputError("Observation times must be a list of one or more finite numbers.")
        if len(stalls := np.flatnonzero(np.diff(instants) <= 0)):
            before, after = instants[stalls[0] : stalls[0] + 2]
            raise InputError(f"Observation times must rise, but {after:g} follows {before:g}. Sort them.")
        for name, column in series.items():
            if column.shape != instants.shape:
                raise InputError(f"'{name}' has {column.size} values for {len(instants)} times.")
            if np.isinf(column).any():
                raise InputError(f"'{name}' holds an infinite value. Use NaN for a missing one.")
        object.__setattr__(self, "times", instants)
        object.__setattr__(self, "values", series)

    def at(self, index: int) -> dict[str, float]:
        """The values at the time with this index."""
        return {name: float(column[index]) for name, column in self.values.items()}
