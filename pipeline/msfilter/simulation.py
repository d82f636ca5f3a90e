"""`simulate`: paths and observations of a model, without filtering."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from msfilter.config.composition import Request
from msfilter.config.keys import FILTER_KEYS, single
from msfilter.config.resolution import configure, resolve, with_parameters
from msfilter.console import Reporter
from msfilter.data import simulated_times
from msfilter.store.folder import locked, read_root, replacing, write_atomically, writing
from msfilter.store.layout import coordinate_name, model_attributes
from msfilter.tables import write_observations
from msfilter_core.data import Observations
from msfilter_core.errors import InputError
from msfilter_core.simulation.paths import simulate

MAX_VALUES = 500_000_000


@dataclass(frozen=True)
class Simulated:
    dataset: xr.Dataset
    store: Path | None
    csv: Path | None


def run_simulation(request: Request, command: str, *, overwrite: bool, always_store: bool) -> Simulated:
    resolved = resolve(request)
    grid = resolved.grids[0]
    for name, values in grid.items():
        if len(values) > 1 or len(resolved.grids) > 1:
            raise InputError(f"simulate takes one value for each key, but {name} has several. Give one.")
    point = {name: values[0] for name, values in grid.items()}
    model = with_parameters(resolved.model, point)
    times, paths = simulated_times(grid).times, single(grid, "paths")
    if paths * len(times) * (len(model.quantities) + len(model.observed)) > MAX_VALUES:
        raise InputError(
            f"{paths:,} paths of {len(times):,} times are past the limit of {MAX_VALUES:,} values."
        )
    if clashes := {"path", "time", *(f"observed_{name}" for name in model.observed)} & set(model.quantities):
        raise InputError(f"The dataset needs the name '{min(clashes)}' for itself. Rename it in the model.")
    store = _as_path(point.get("store", f"outputs/{resolved.name}_paths.zarr" if always_store else None))
    csv = _as_path(point.get("csv"))
    if store:
        _check_replaceable(store, overwrite)
    if csv and not model.observed:
        raise InputError(f"csv holds observations, but model {model.name} has no `observe`.")

    reporter = Reporter()
    for note in model.notes:
        reporter.warn(note)
    settings = configure(model, point, float(times[0]))
    given = {name: getattr(settings, name) for name in point if name in FILTER_KEYS}
    noise, method = single(grid, "observations.noise"), single(grid, "observations.method")
    result = simulate(model, times, paths=paths, noise=noise, method=method, **given)
    for warning in result.warnings:
        reporter.warn(warning)

    series = {name: (values, name) for name, values in result.states.items()}
    series |= {f"observed_{name}": (values, f"observed {name}") for name, values in result.observed.items()}
    keys = {"eps": settings.eps, "seed": settings.seed, "t0": settings.t0, "observations.noise": noise}
    keys |= given | {f"params.{name}": value for name, value in model.parameters.items()}
    dataset = xr.Dataset(
        {name: (("path", "time"), values, {"long_name": text}) for name, (values, text) in series.items()},
        coords={
            "path": ("path", range(paths), {"long_name": "path"}),
            "time": ("time", times, {"long_name": "time"}),
        },
        # Attributes, not coordinates: a model is free to call a variable `eps` or `seed`.
        attrs=model_attributes(model, "simulation")
        | {"commands": [command], "truth_method": result.method}
        | {"settings": {coordinate_name(name): value for name, value in keys.items()}},
    )
    if csv:
        _write_csv(csv, result.observations, overwrite)
    if store:
        _write_store(store, dataset, overwrite)
    return Simulated(dataset, store, csv)


def _as_path(text: str | None) -> Path | None:
    return Path(text).expanduser() if text else None


def _check_replaceable(store: Path, overwrite: bool) -> None:
    """An earlier simulation is replaced, as its command repeats it; a sweep is not."""
    root = read_root(store)
    if root and root["attributes"].get("content") != "simulation" and not overwrite:
        raise InputError(f"{store} holds a sweep. Choose another store=, or replace it with --overwrite.")


def _write_store(store: Path, dataset: xr.Dataset, overwrite: bool) -> None:
    with locked(store), writing(store), warnings.catch_warnings():
        _check_replaceable(store, overwrite)
        warnings.filterwarnings("ignore", "Consolidated metadata")
        with replacing(store) as folder:
            try:
                dataset.to_zarr(folder, mode="w", zarr_format=3, consolidated=True)
            except ValueError as error:
                raise InputError(f"The model's names cannot all be folders of {store}: {error}") from None


def _write_csv(file: Path, observations: Observations, overwrite: bool) -> None:
    with writing(file), tempfile.TemporaryDirectory() as folder:
        write_observations(draft := Path(folder) / "observations.csv", observations)
        content = draft.read_bytes()
        # It may be somebody's only copy of real data.
        if file.is_dir() or (file.exists() and not overwrite and file.read_bytes() != content):
            raise InputError(f"{file} exists. Choose another csv=, or replace it with --overwrite.")
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, content)
