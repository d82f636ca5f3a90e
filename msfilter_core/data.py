"""Numbers and series as users pass them, and observations as a filter takes them."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msfilter_core.errors import InputError

Array = NDArray[np.float64]

# How far roundoff may have moved a whole number x: ROUNDOFF[0] + ROUNDOFF[1] |x|, but at most ROUNDOFF[2].
ROUNDOFF = (1e-10, 1e-13, 1e-3)


def snap_to_whole(x: Any) -> Any:
    """The whole number from which roundoff has moved x, as 29 for 100*0.29; else x as it is."""
    if isinstance(x, float) and x.is_integer():
        return x + 0.0
    with np.errstate(invalid="ignore"):
        nearest = np.rint(x) + 0.0
        near = np.abs(x - nearest) <= np.minimum(ROUNDOFF[0] + ROUNDOFF[1] * np.abs(x), ROUNDOFF[2])
    return np.where(near, nearest, x)[()]


def as_numbers(source: Any, what: str) -> Array:
    """A list, array, Series or DataArray as one row of floats, with NaN for any mark of a missing value."""
    try:
        given = np.ma.asarray(source if np.ma.isMaskedArray(source) else np.asarray(source))
        if given.ndim == 2 and 1 in given.shape:  # a table of one column, or of one row
            given = given.ravel()
        kind, present = given.dtype.kind, ~np.ma.getmaskarray(given)
        if kind == "O":
            blank = [type(item).__name__ in ("NoneType", "NAType") for item in given.data.flat]
            present &= ~np.reshape(blank, given.shape).astype(bool)
        items = np.asarray(given.data)[present]
        # NumPy would turn a date into a count of nanoseconds, and drop an imaginary part.
        if kind in "Mm" or (kind == "O" and any(map(_is_a_time, items))):
            raise InputError(
                f"{what} are dates or durations. Give numbers in the model's unit of time, such as "
                "(dates - dates[0]) / numpy.timedelta64(1, 'D')."
            )
        if kind == "c" or (kind == "O" and any(isinstance(item, np.complexfloating) for item in items)):
            raise TypeError("they are complex")
        result = np.full(given.shape, np.nan)
        result[present] = items.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be a list of numbers ({str(error)[:100]}).") from None
    if result.ndim != 1:
        raise InputError(f"{what} must be one list of numbers, not an array of shape {result.shape}.")
    return result


def _is_a_time(item: Any) -> bool:
    if isinstance(item, np.datetime64 | np.timedelta64):
        return True
    return not isinstance(item, numbers.Number) and any(
        hasattr(item, attribute) for attribute in ("strftime", "total_seconds")
    )


def _labels(series: Any) -> Any:
    """The index of a pandas Series or of a DataArray, or None."""
    if hasattr(series, "indexes"):
        return next(iter(series.indexes.values()), None)
    return series.index if hasattr(getattr(series, "index", None), "equals") else None


def as_series(times: Any, values: Any, noun: str) -> tuple[Array, dict[str, Array]]:
    """Rising times, and a column of as many values for each name. `noun` starts any message."""
    instants = as_numbers(times, f"{noun} times")
    if not len(instants) or not np.isfinite(instants).all():
        raise InputError(f"{noun} times must be a list of one or more finite numbers, with none missing.")
    if len(stalls := np.flatnonzero(np.diff(instants) <= 0)):
        before, after = instants[stalls[0] : stalls[0] + 2]
        if before == after:
            cure = "Keep one row for each time"
            if noun == "Observation":
                cure += ", and give repeated measurements names of their own under `observe`"
            raise InputError(f"{noun} times must rise, but {after:.15g} is repeated. {cure}.")
        raise InputError(f"{noun} times must rise, but {after:.15g} follows {before:.15g}. Sort them.")
    if not hasattr(values, "items") or getattr(values, "ndim", 2) != 2:
        raise InputError(f"{noun} values must be a dict from names to lists of numbers, or a DataFrame.")
    series = {}
    for name, source in values.items():
        if name in series:
            raise InputError(f"'{name}' names two columns. Keep one.")
        series[name] = column = as_numbers(source, f"The values of '{name}'")
        if column.shape != instants.shape:
            raise InputError(f"'{name}' has {column.size} values for {len(instants)} times.")
        if np.isinf(column).any():
            raise InputError(f"'{name}' holds an infinite value. Use NaN for a missing one.")
        if _is_shuffled(_labels(source), _labels(times), instants):
            raise InputError(
                f"The index of '{name}' is in another order than the times. Sort both alike, or pass plain "
                "arrays to pair them by position."
            )
    return instants, series


def _is_shuffled(labels: Any, labels_of_times: Any, instants: Array) -> bool:
    """Whether pairing values with times by label and by position would differ."""
    if labels is None:
        return False
    own, wanted = list(labels), instants.tolist() if labels_of_times is None else list(labels_of_times)
    return own != wanted and set(own) == set(wanted)


def censoring_key(observed: str) -> str:
    """The key under which a row of observations says on which side of its limit a censored value lies."""
    return f"side of {observed}"


@dataclass(frozen=True, init=False, eq=False)
class Observations:
    """Rising times, and one series for each observed name, with NaN where a value is missing.

    `censored` marks values that are only limits: -1 where the true value is under it, 1 where over, else 0.
    """

    times: Array
    values: dict[str, Array]
    censored: dict[str, NDArray[np.int8]]  # only for names that have a censored value

    def __init__(
        self,
        times: ArrayLike,
        values: Mapping[str, ArrayLike],
        censored: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        instants, series = as_series(times, values, "Observation")
        marks = {} if censored is None else as_series(times, censored, "Censoring")[1]
        sides = {}
        for name, column in marks.items():
            if name not in series:
                raise InputError(f"censored: there are no values of '{name}'.")
            side = np.where(np.isnan(column + series[name]), 0, column)
            if not np.isin(side, (-1, 0, 1)).all() or np.asarray(censored[name]).dtype == bool:  # type: ignore[index]
                raise InputError(f"censored: mark '{name}' with -1 under a limit, 1 over one, and else 0.")
            if side.any():
                sides[name] = side.astype(np.int8)
        object.__setattr__(self, "times", instants)
        object.__setattr__(self, "values", series)
        object.__setattr__(self, "censored", sides)

    def at(self, index: int) -> dict[str, float]:
        """The values at the time with this index, and under `censoring_key` the side of any censored one."""
        row = {name: float(column[index]) for name, column in self.values.items()}
        sides = {censoring_key(name): float(side[index]) for name, side in self.censored.items()}
        return row | {key: side for key, side in sides.items() if side}
