"""What a sweep's store holds: the names, dimensions and meanings of format version 1."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.config.keys import FILTER_KEYS
from msfilter.store.arrays import CHUNK_VALUES, Arrays, dims
from msfilter.store.layout import Layout, Variable, coordinate_name, model_attributes
from msfilter.studies.inputs import put_inputs
from msfilter.studies.sweep import COMMAND
from msfilter.studies.sweep.cells import CELL, CUMULATIVE, DATA, MARKERS, RUN, SERIES, repair
from msfilter.studies.sweep.plan import Plan, Run
from msfilter_core.data import Array
from msfilter_core.filtering.recorders import declared

RUNS_PER_CHUNK = 512
ESTIMATORS_PER_CHUNK = 4
FURTHER_PER_CHUNK = 32
UNTUNED = {"M": 0, "M_drift": 0, "macro_step": math.nan, "micro_step": math.nan, "leap_step": math.nan}
"""What stands for `auto` until its number is known."""


@dataclass(frozen=True)
class SweepLayout(Layout):
    plan: Plan
    content = "sweep"
    markers = MARKERS

    def attributes(self) -> dict[str, Any]:
        data = self.plan.data
        fingerprints = {"data_fingerprint": data.fingerprint, "inputs_fingerprint": data.inputs_fingerprint}
        return model_attributes(self.plan.model, "sweep") | fingerprints

    def difference(self, arrays: Arrays) -> str | None:
        data = self.plan.data
        if ("observations_file" in arrays) != bool(data.series):
            return f"its observations {'are simulated' if data.series else 'came from a file'}"
        if arrays.attributes["data_fingerprint"] == data.fingerprint:
            return None
        if ("series" in arrays) != data.is_panel:
            return f"it holds {'one series' if data.is_panel else 'many series'}"
        if data.input_tables and arrays.attributes["inputs_fingerprint"] != data.inputs_fingerprint:
            return "its inputs have other values"
        if np.array_equal(times := observed_times(arrays), data.times):
            return "its observations have other values than this file"
        ours, theirs = (f"{len(t):,} from {t[0]:g} to {t[-1]:g}" for t in (data.times, times))
        return f"its observation times ({theirs}) are not this sweep's ({ours})"

    def repair(self, arrays: Arrays) -> list[Path]:
        return repair(arrays)

    def grow(self, arrays: Arrays) -> bool:
        """Adds the runs, estimators, variables, levels, draws and forecast rows that the store lacks."""
        plan = self.plan
        if "time" not in arrays:
            self._put_times(arrays, plan.data.times[:0])
            put_inputs(arrays, plan.data)
        known = set(arrays["run_id"][:]) if "run_id" in arrays else set()
        runs = [run for run in plan.runs if run.id not in known]
        before = {name: array.shape for name, array in arrays.items()}
        sizes = {"run": len(known) + len(runs), **self._grow_axes(arrays)}
        # Outputs that only an earlier sweep asked for must grow with the rest.
        stored = {name: Variable(dims(arrays[name]), "") for name in before if "run" in dims(arrays[name])}
        variables = stored | {name: _chunked(variable, sizes) for name, variable in _variables(plan).items()}
        if not arrays.declare(variables, sizes):
            return False
        for name in variables if known else ():
            _fill_new_part(arrays[name], before.get(name), before["status"], carries=name in CUMULATIVE)
        for start in range(0, len(runs), RUNS_PER_CHUNK):
            self._write_coordinates(arrays, runs[start : start + RUNS_PER_CHUNK], len(known) + start)
        keys = map(coordinate_name, plan.runs[0].keys())
        arrays.attributes["keys"] = list(dict.fromkeys([*keys, *arrays.attributes.get("keys", [])]))
        return True

    def _grow_axes(self, arrays: Arrays) -> dict[str, int]:
        """Appends what is new to each axis but `run`, and returns their lengths."""
        plan = self.plan
        later = plan.forecast_times(plan.outputs.forecast)
        if len(later) > (stored := arrays["time"].size - len(plan.data.times)):
            self._put_times(arrays, np.concatenate([arrays["time"][len(plan.data.times) :], later[stored:]]))
        sizes = {"time": arrays["time"].size}
        wanted: dict[str, tuple[str, Sequence[Any]]] = {
            **{dim: (dim, range(size)) for dim, size in plan.outputs.sizes.items()},
            "quantile": ("level of a quantile", plan.outputs.quantiles),
            "estimator": ("estimator", plan.estimators),
        }
        for dim, (long_name, values) in wanted.items():
            old = arrays[dim][:].tolist() if dim in arrays else []
            if len(labels := list(dict.fromkeys([*old, *values]))) > len(old):
                arrays.put(dim, (dim,), long_name, labels, chunks={dim: 4096})
            sizes[dim] = len(labels)
        return sizes

    def _put_times(self, arrays: Arrays, later: Array) -> None:
        data = self.plan.data
        times = np.concatenate([data.times, later])
        arrays.put("time", ("time",), "observation time", times)
        if data.dates is not None:
            arrays.put("date", ("time",), "date", data.dates_with(later), coordinate=True)
        if len(later):
            arrays.put(
                "is_forecast", ("time",), "past the last row of data", times > data.times[-1], coordinate=True
            )

    def _write_coordinates(self, arrays: Arrays, runs: list[Run], first_row: int) -> None:
        columns = defaultdict(list)
        for row, run in enumerate(runs, start=first_row):
            for name, value in (run_coordinates(self.plan, run) | {"run": row}).items():
                columns[name].append(value)
        for name, values in columns.items():
            arrays[name][first_row : first_row + len(runs)] = np.array(values, dtype=arrays[name].dtype)


def observed_times(arrays: Arrays) -> Array:
    times: Array = arrays["time"][:]
    return times[~arrays["is_forecast"][:]] if "is_forecast" in arrays else times


def run_coordinates(plan: Plan, run: Run) -> dict[str, Any]:
    keys = run.keys() | plan.data.description
    keys |= {name: stand_in for name, stand_in in UNTUNED.items() if keys.get(name) == "auto"}
    return {
        **{coordinate_name(name): value for name, value in keys.items()},
        "run_id": run.id,
        "data_id": run.data_id,
        "truth_method": "",
        "M_auto": run.settings.M == "auto",
    }


def _variables(plan: Plan) -> dict[str, Variable]:
    """Everything that grows with the runs or the estimators."""
    model = plan.model
    found = {
        "run": Variable(RUN, "position in the store", 0),
        "run_id": Variable(RUN, "hash of all that determines the run", ""),
        "data_id": Variable(RUN, "runs with equal ids saw the same observations", ""),
        "truth_method": Variable(RUN, "the system that the hidden path was simulated from", ""),
        "M_auto": Variable(RUN, "M was picked by auto", False),
    }
    for name, value in (plan.runs[0].keys() | plan.data.description).items():
        meaning = COMMAND.keys[name].help if name in COMMAND.keys else name.replace("params.", "parameter ")
        fill = UNTUNED.get(name, FILTER_KEYS[name].default) if name in FILTER_KEYS else type(value)()
        found[coordinate_name(name)] = Variable(RUN, meaning, fill)
    for name in model.observed:
        found[f"observed_{name}"] = Variable(DATA, f"observed {name}")
        if any(name in series.observations.censored for series in plan.data.series):
            found[f"censored_{name}"] = Variable(
                DATA, f"-1 or 1 where {name} is under or over what is stored", 0
            )
    for name in () if plan.data.series else model.quantities:
        found[f"truth_{name}"] = Variable(DATA, f"hidden value of {name}")
    for output in declared(model, plan.outputs):
        found[output.name] = Variable((*SERIES, *output.dims[1:]), output.long_name)
    return found | {
        "projected_seconds": Variable(CELL, "projected CPU seconds of a skipped estimator"),
        "computation_id": Variable(CELL, "equal ids are one computation, stored under several runs", ""),
        "message": Variable(CELL, "why it was skipped or failed, or its warnings", ""),
        "revision": Variable(CELL, "the revision of msfilter's methods that computed it", 0),
        "outputs": Variable(CELL, "the further outputs that it has, as JSON", ""),
        "status": Variable(CELL, "pending, done, skipped or failed", "pending"),
    }


def _chunked(variable: Variable, sizes: dict[str, int]) -> Variable:
    """Many runs to a chunk, so that a large sweep is a few files."""
    chunks = {dim: min(sizes[dim], FURTHER_PER_CHUNK) for dim in variable.dims[len(SERIES) :]}
    room = CHUNK_VALUES // (ESTIMATORS_PER_CHUNK * math.prod(chunks.values()))
    times = min(sizes["time"], room)
    runs = min(RUNS_PER_CHUNK, room // times) if "time" in variable.dims else RUNS_PER_CHUNK
    chunks |= {"run": runs, "time": times, "estimator": ESTIMATORS_PER_CHUNK}
    return replace(variable, chunks=chunks, coordinate=variable.dims == RUN)


def _fill_new_part(array: Any, old: tuple[int, ...] | None, cells: tuple[int, int], *, carries: bool) -> None:
    """Writes a variable's new part for the stored `cells`, where a missing chunk would count as damage."""
    ends = dict(zip(CELL, cells, strict=True))
    stored = [slice(ends.get(dim)) for dim in dims(array)]
    if old is None:
        array[tuple(stored)] = array.fill_value
        return
    for axis, (dim, length) in enumerate(zip(dims(array), old, strict=True)):
        if dim not in ends and length < array.shape[axis]:
            new_part = (*stored[:axis], slice(length, None), *stored[axis + 1 :])
            if carries:
                last = array[stored[0], length - 1 : length, stored[2]]
                array[new_part] = np.repeat(last, array.shape[axis] - length, axis)
            else:
                array[new_part] = array.fill_value
