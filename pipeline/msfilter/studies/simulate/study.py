"""Simulates in one job, and writes the whole result at once."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from msfilter.config.composition import Request
from msfilter.config.resolution import configure, resolve, with_parameters
from msfilter.execution.driver import Driver
from msfilter.execution.jobs import Failure
from msfilter.store.arrays import Arrays
from msfilter.store.attributes import exportable
from msfilter.store.folder import read_root, write_atomically, writing
from msfilter.store.layout import Layout, coordinate_name, model_attributes
from msfilter.studies.base import Study
from msfilter.studies.data import SimulationJob, introduce_model, read_data
from msfilter.studies.inputs import Described, input_arrays
from msfilter.tables import write_observations
from msfilter.terminal.reporter import Reporter
from msfilter_core.data import Observations
from msfilter_core.errors import InputError
from msfilter_core.simulation.paths import MAX_VALUES, Simulation


class Simulate(Study):
    def __init__(self, request: Request) -> None:
        self.resolved = resolved = resolve(request)
        self.model = model = with_parameters(resolved.model, resolved.point)
        self.data = read_data(resolved)
        times, paths = self.data.times, resolved.value("paths")
        if paths * len(times) * (len(model.quantities) + len(model.observed)) > MAX_VALUES:
            raise InputError(
                f"{paths:,} paths of {len(times):,} times are past the limit of {MAX_VALUES:,} values."
            )
        self.inputs = input_arrays(self.data)
        needed = {"path", "time", *self.inputs, *(f"observed_{name}" for name in model.observed)}
        if clashes := needed & set(model.quantities):
            raise InputError(
                f"The dataset needs the name '{min(clashes)}' for itself. Rename it in the model."
            )
        if resolved.value("store") or not request.from_python:
            self.store = resolved.store("_paths")
        self.csv = Path(csv).expanduser() if (csv := resolved.value("csv")) else None
        if self.csv and not model.observed:
            raise InputError(f"csv holds observations, but model {model.name} has no `observe`.")
        self.settings = configure(model, resolved.point, float(times[0]))
        self.given = {name: getattr(self.settings, name) for name in resolved.filter_keys()}

    def introduce(self, reporter: Reporter) -> None:
        introduce_model(reporter, self.model, self.data)

    def conduct(self, driver: Driver) -> None:
        self._check_replaceable(driver.overwrite)
        options = {name: self.resolved.value(f"observations.{name}") for name in ("noise", "method")}
        options |= {"paths": self.resolved.value("paths"), **self.given}
        job = SimulationJob(self.data.attach(self.model), self.data.times, options)
        driver.in_process = True  # One job gains nothing from local workers.
        ((_, simulation),) = driver.results("Simulating", [job])
        if isinstance(simulation, Failure):
            raise simulation.as_error()
        for notice in simulation.notices:
            driver.reporter.notice(notice)
        self.dataset = self._as_dataset(simulation)
        if self.csv:
            _write_csv(self.csv, simulation.observations, driver.overwrite)
        if self.store:
            self._check_replaceable(driver.overwrite)
            driver.open_store(_WholeDataset(self.dataset), replace=True)
        self.dataset.attrs["commands"] = [driver.command]

    def result(self) -> xr.Dataset:
        return exportable(self.dataset)

    @property
    def outputs(self) -> dict[str, Path]:
        return super().outputs | ({"Observations": self.csv} if self.csv else {})

    def _check_replaceable(self, overwrite: bool) -> None:
        """An earlier simulation is replaced, as its command repeats it; other results are not."""
        root = read_root(self.store) if self.store else None
        if root and (content := root["attributes"].get("content")) != "simulation" and not overwrite:
            raise InputError(
                f"{self.store} holds a {content}. Choose another store=, or replace it with --overwrite."
            )

    def _as_dataset(self, simulation: Simulation) -> xr.Dataset:
        dims = ("path", "time")
        arrays: dict[str, Described] = {
            name: (dims, name, values) for name, values in simulation.states.items()
        }
        for name, values in simulation.observed.items():
            arrays[f"observed_{name}"] = (dims, f"observed {name}", values)
        arrays |= self.inputs
        keys = {name: getattr(self.settings, name) for name in ("eps", "seed", "t0")}
        keys |= {"observations.noise": self.resolved.value("observations.noise"), **self.given}
        keys |= {f"params.{name}": value for name, value in self.model.parameters.items()}
        return xr.Dataset(
            {name: (along, values, {"long_name": text}) for name, (along, text, values) in arrays.items()},
            coords={
                "path": ("path", range(self.resolved.value("paths")), {"long_name": "path"}),
                "time": ("time", simulation.times, {"long_name": "time"}),
            },
            # Attributes, not coordinates: a model is free to call a variable `eps` or `seed`.
            attrs=model_attributes(self.model, "simulation")
            | {"truth_method": simulation.method}
            | {"settings": {coordinate_name(name): value for name, value in keys.items()}},
        )


@dataclass
class _WholeDataset(Layout):
    dataset: xr.Dataset
    content = "simulation"

    def attributes(self) -> dict[str, Any]:
        return self.dataset.attrs | {"commands": []}

    def grow(self, arrays: Arrays) -> bool:
        for name, variable in self.dataset.variables.items():
            if "/" in str(name):
                raise InputError(f"'{name}' cannot be a folder of a store. Rename it in the model.")
            dims, long_name = tuple(map(str, variable.dims)), variable.attrs["long_name"]
            arrays.put(str(name), dims, long_name, variable.values, coordinate=name in self.dataset.coords)
        return True


def _write_csv(file: Path, observations: Observations, overwrite: bool) -> None:
    with writing(file), tempfile.TemporaryDirectory() as folder:
        write_observations(draft := Path(folder) / "observations.csv", observations)
        content = draft.read_bytes()
        # It may be somebody's only copy of real data.
        if file.is_dir() or (file.exists() and not overwrite and file.read_bytes() != content):
            raise InputError(f"{file} exists. Choose another csv=, or replace it with --overwrite.")
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, content)


STUDY = Simulate
