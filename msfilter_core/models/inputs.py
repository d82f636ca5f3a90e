"""Inputs: known functions of time, given as a table."""

import functools
import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array, as_series
from msfilter_core.errors import InputError, Notice, did_you_mean
from msfilter_core.models.sections import name_list, section
from msfilter_core.settings import choice

MAX_INPUTS = 500
_ROUNDED = 1e-3  # of the gap between rows: how far a time that was rounded when saved may lie beyond an end


def read_inputs(source: Any) -> dict[str, str]:
    """The section `inputs`, as the way to read between the rows of each."""
    if isinstance(source, list) and any(isinstance(item, Mapping) for item in source):
        raise InputError("inputs: write {rain: step, heat: linear}, with no dashes or square brackets.")
    if not isinstance(source, Mapping):
        source = dict.fromkeys(name_list(source, "inputs"), "linear")
    if len(source) > MAX_INPUTS:
        raise InputError(f"inputs: a model may have up to {MAX_INPUTS}.")
    kind = choice("linear", "step")
    return {key: kind(f"inputs.{key}", way or "linear") for key, way in section(source, "inputs").items()}


class InputTable:
    """The values of a model's inputs at rising times.

    `values` has no gaps: within a column they are bridged as that input is read, and at its ends they repeat
    the nearest value, which `check_cover` keeps any run from using.
    """

    def __init__(self, kinds: Mapping[str, str], times: Any, values: Any = None) -> None:
        if values is None:
            times, values = _split_frame(times, kinds)
        if not hasattr(values, "keys"):
            raise InputError("Input values must be a dict from names to lists of numbers, or a DataFrame.")
        if missing := [key for key in kinds if key not in values]:
            hint = did_you_mean(missing[0], map(str, values.keys()))
            raise InputError(f"The inputs have no column '{missing[0]}'.{hint}")
        self.kinds = dict(kinds)
        self.times, given = as_series(times, {key: values[key] for key in kinds}, "Input")
        self._known = {key: np.flatnonzero(~np.isnan(column)) for key, column in given.items()}
        self.values = {key: self._bridged(key, column) for key, column in given.items()}
        content = np.nan_to_num([self.times, *given.values()], nan=math.inf) + 0.0
        self.packed = self._pack()  # made now, since kernels on other threads may hold its address
        self.digest = hashlib.sha256(content.astype("<f8").tobytes()).hexdigest()[:32]

    def _bridged(self, key: str, column: Array) -> Array:
        if not len(known := self._known[key]):
            raise InputError(f"The input '{key}' has no value at all. Fill in its column.")
        if self.kinds[key] == "linear":
            return np.interp(self.times, self.times[known], column[known])
        return column[known[(np.searchsorted(known, np.arange(len(column)), "right") - 1).clip(0)]]

    @functools.cached_property
    def edges(self) -> Array:
        """From when each row holds: a hair before its time, so that 0.3 finds the row at 0.1 + 0.2."""
        gaps = np.diff(self.times, prepend=-math.inf)
        return self.times - np.minimum(1e-15 * np.abs(self.times), 0.25 * gaps)

    @functools.cached_property
    def slopes(self) -> dict[str, Array]:
        """Of each input from each row to the next; 0 for a step, and past the last row."""
        return {
            key: np.append(np.diff(column) / np.diff(self.times), 0.0) * (self.kinds[key] == "linear")
            for key, column in self.values.items()
        }

    @functools.cached_property
    def jumps(self) -> Array:
        """The times at which a step input changes."""
        steps = [np.diff(column) != 0 for key, column in self.values.items() if self.kinds[key] == "step"]
        return self.times[1:][np.any(steps, axis=0)] if steps else np.empty(0)

    def _pack(self) -> Array:
        """For `kernels.simd.timetable`: the counts of rows and of inputs, which are steps, then the rows."""
        columns = [array for key in self.kinds for array in (self.values[key], self.slopes[key])]
        head = [len(self.times), len(self.kinds), *(kind == "step" for kind in self.kinds.values())]
        return np.concatenate(
            [head, np.column_stack([self.edges, self.times, *columns]).ravel()], dtype=float
        )

    def at(self, time: Any) -> dict[str, Any]:
        """Each input at a time, or at an array of them."""
        row = np.maximum(np.searchsorted(self.edges, time, "right") - 1, 0)
        since = np.maximum(time - self.times[row], 0.0)
        return {key: column[row] + self.slopes[key][row] * since for key, column in self.values.items()}

    def check_cover(self, start: float, end: float) -> None:
        """Refuse a run for which any input would have to be extrapolated."""
        gaps = np.diff(self.times) if len(self.times) > 1 else np.zeros(1)
        for key, known in self._known.items():
            first, last = known[0], known[-1]
            if start < self.times[first] - _ROUNDED * gaps[min(first, len(gaps) - 1)]:
                cure = "Fill in its first rows" if first else "Add an earlier row"
                raise InputError(
                    f"The input '{key}' starts at t={self.times[first]:.10g}, after the run does, at "
                    f"t={start:.10g}. {cure}, or set a later t0."
                )
            blank = last + 1 < len(self.times)
            if self.kinds[key] == "step":  # it is held past the last row, but not into blank rows at the end
                covered = not blank or end < self.edges[last + 1]
            else:
                covered = end <= self.times[last] + _ROUNDED * gaps[last - 1]
            if not covered:
                cure = "Fill in its last rows" if blank else "Add later rows"
                raise InputError(
                    f"The input '{key}' ends at t={self.times[last]:.10g}, before the run does, at "
                    f"t={end:.10g}. {cure}, or end the run sooner."
                )

    def notices(self, start: float, end: float) -> list[Notice]:
        """Of blank cells within a run, which a user may have meant as zeros."""
        within = (self.times >= start) & (self.times <= end)
        blanks = {key: int(within.sum() - within[known].sum()) for key, known in self._known.items()}
        read = {"linear": "interpolated", "step": "given the value above"}
        found = [f"{count} of {key} ({read[self.kinds[key]]})" for key, count in blanks.items() if count]
        text = f"cells are blank: {', '.join(found[:8])}. Write 0 where you mean none."
        return [Notice("gaps in inputs", text, level="note")] if found else []


def _split_frame(frame: Any, kinds: Mapping[str, str]) -> tuple[Any, Any]:
    """The times of a DataFrame are its column `time` or `t`, or else an index that someone has set."""
    if hasattr(frame, "keys"):
        for key in frame:
            if str(key).lower() in ("time", "t") and key not in kinds:
                return frame[key], frame
        if len(indexes := list(getattr(frame, "indexes", {}).values())) == 1:  # an xarray Dataset
            return indexes[0], frame
        index = getattr(frame, "index", None)
        # Row numbers, even what a selection has left of them, are not times.
        if index is not None and (index.name is not None or index.dtype.kind not in "iu"):
            return index, frame
    raise InputError(
        "Give the inputs as with_inputs(times, {name: values}), or as a DataFrame whose times are a column "
        "called time, or its named index."
    )
