"""What a sweep's store holds: the names, dimensions and meanings of format version 1."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.config.keys import FILTER_KEYS
from msfilter.store.arrays import CHUNK_VALUES, Arrays
from msfilter.store.layout import Layout, Variable, coordinate_name, model_attributes
from msfilter.studies.sweep import COMMAND
from msfilter.studies.sweep.cells import CELL, DATA, MARKERS, RUN, SERIES, repair
from msfilter.studies.sweep.plan import Plan, Run

RUNS_PER_CHUNK = 512
ESTIMATORS_PER_CHUNK = 4
UNTUNED = {"M": 0, "M_drift": 0, "macro_step": nan, "micro_step": nan, "leap_step": nan}
"""What stands for `auto` until its number is known."""


@dataclass(frozen=True)
class SweepLayout(Layout):
    plan: Plan
    content = "sweep"
    markers = MARKERS

    def attributes(self) -> dict[str, Any]:
        return model_attributes(self.plan.model, "sweep") | {"data_fingerprint": self.plan.data.fingerprint}

    def difference(self, arrays: Arrays) -> str | None:
        data = self.plan.data
        if ("observations_file" in arrays) != bool(data.series):
            return f"its observations {'are simulated' if data.series else 'came from a file'}"
        if arrays.attributes["data_fingerprint"] == data.fingerprint:
            return None
        if np.array_equal(times := arrays["time"][:], data.times):
            return "its observations have other values than this file"
        ours, theirs = (f"{len(t):,} from {t[0]:g} to {t[-1]:g}" for t in (data.times, times))
        return f"its observation times ({theirs}) are not this sweep's ({ours})"

    def repair(self, arrays: Arrays) -> list[Path]:
        return repair(arrays)

    def grow(self, arrays: Arrays) -> bool:
        """Adds the runs, estimators and variables that the store lacks."""
        plan = self.plan
        if "time" not in arrays:
            arrays.put("time", ("time",), "observation time", plan.data.times)
            if plan.data.dates is not None:
                arrays.put("date", ("time",), "date", plan.data.dates, coordinate=True)
        run_ids, labels = (
            list(arrays[name][:]) if name in arrays else [] for name in ("run_id", "estimator")
        )
        known = set(run_ids)
        runs = [run for run in plan.runs if run.id not in known]
        estimators = labels + [name for name in plan.estimators if name not in labels]
        sizes = {"run": len(run_ids) + len(runs), "time": len(plan.data.times), "estimator": len(estimators)}
        variables = {name: _chunked(variable, sizes) for name, variable in _variables(plan).items()}
        missing = variables.keys() - arrays.keys()
        if not arrays.declare(variables, sizes):
            return False
        for name in missing if run_ids else ():  # The store is from a release that lacked these.
            arrays[name][...] = variables[name].fill
        arrays["estimator"][:] = np.array(estimators, dtype=object)
        for start in range(0, len(runs), RUNS_PER_CHUNK):
            self._write_coordinates(arrays, runs[start : start + RUNS_PER_CHUNK], len(run_ids) + start)
        arrays.attributes["keys"] = [coordinate_name(name) for name in plan.runs[0].keys()]  # noqa: SIM118
        return True

    def _write_coordinates(self, arrays: Arrays, runs: list[Run], first_row: int) -> None:
        columns = defaultdict(list)
        for row, run in enumerate(runs, start=first_row):
            for name, value in (run_coordinates(self.plan, run) | {"run": row}).items():
                columns[name].append(value)
        for name, values in columns.items():
            arrays[name][first_row : first_row + len(runs)] = np.array(values, dtype=arrays[name].dtype)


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
        "estimator": Variable(("estimator",), "estimator", ""),
        "run_id": Variable(RUN, "hash of all that determines the run", ""),
        "data_id": Variable(RUN, "runs with equal ids saw the same observations", ""),
        "truth_method": Variable(RUN, "the system that the hidden path was simulated from", ""),
        "M_auto": Variable(RUN, "M was picked by auto", False),
    }
    for name, value in (plan.runs[0].keys() | plan.data.description).items():
        meaning = f"parameter {name[7:]}" if name.startswith("params.") else COMMAND.keys[name].help
        fill = UNTUNED.get(name, FILTER_KEYS[name].default) if name in FILTER_KEYS else type(value)()
        found[coordinate_name(name)] = Variable(RUN, meaning, fill)
    for name in model.observed:
        found[f"observed_{name}"] = Variable(DATA, f"observed {name}")
    for name in model.quantities:
        found[f"mean_{name}"] = Variable(SERIES, f"filtered mean of {name}")
        found[f"var_{name}"] = Variable(SERIES, f"filtered variance of {name}")
        if not plan.data.series:
            found[f"truth_{name}"] = Variable(DATA, f"hidden value of {name}")
    return found | {
        "ess": Variable(SERIES, "effective sample size before resampling"),
        "log_likelihood": Variable(SERIES, "log-likelihood of the observations up to this time"),
        "steps": Variable(
            SERIES, "Euler steps or reaction events since the previous time, over all particles"
        ),
        "cpu_seconds": Variable(SERIES, "CPU seconds since the previous time, without compiling or waiting"),
        "fast_samples": Variable(SERIES, "effective number of independent fast samples in a burst"),
        "projected_seconds": Variable(CELL, "projected CPU seconds of a skipped estimator"),
        "computation_id": Variable(CELL, "equal ids are one computation, stored under several runs", ""),
        "message": Variable(CELL, "why it was skipped or failed, or its warnings", ""),
        "status": Variable(CELL, "pending, done, skipped or failed", "pending"),
    }


def _chunked(variable: Variable, sizes: dict[str, int]) -> Variable:
    """Many runs to a chunk, so that a large sweep is a few files."""
    times = min(sizes["time"], CHUNK_VALUES // ESTIMATORS_PER_CHUNK)
    runs = min(RUNS_PER_CHUNK, CHUNK_VALUES // (times * ESTIMATORS_PER_CHUNK))
    chunks = {
        "run": runs if "time" in variable.dims else RUNS_PER_CHUNK,
        "time": times,
        "estimator": ESTIMATORS_PER_CHUNK,
    }
    return replace(variable, chunks=chunks, coordinate=variable.dims == RUN)
