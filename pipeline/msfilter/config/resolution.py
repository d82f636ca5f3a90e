"""Loads a request's model, and puts the model's own settings under the keys that were given."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msfilter.config.composition import Request
from msfilter.config.keys import FILTER_KEYS, Grid, Keys, under
from msfilter.config.overrides import as_grid
from msfilter_core.errors import InputError
from msfilter_core.models.base import Model
from msfilter_core.reading.loading import load_model
from msfilter_core.settings import Settings
from msfilter_core.tuning import settling

_TIME_KEYS = ("observations.start", "observations.until", "observations.every")


@dataclass(frozen=True)
class Resolved:
    keys: Keys
    model: Model
    grids: list[Grid]
    """Their keys that are not axes are the same in all."""
    name: str
    """The experiment's or the model's, fit for a file name."""
    ignored: list[str]
    """Keys for simulated data that were given along with a file."""

    @property
    def point(self) -> dict[str, Any]:
        """Each key that is set, with its value; of an axis, the first."""
        return {name: values[0] for name, values in self.grids[0].items()}

    def value(self, name: str) -> Any:
        """The value of a key that is not an axis, or its default."""
        return self.grids[0][name][0] if name in self.grids[0] else self.keys.find(name).default

    def filter_keys(self) -> dict[str, Any]:
        """The keys of one filter that are set."""
        return {name: value for name, value in self.point.items() if name in FILTER_KEYS}

    def store(self, suffix: str = "") -> Path:
        """The `store` that is set, or else one named after the experiment or the model."""
        return Path(self.value("store") or f"outputs/{self.name}{suffix}.zarr").expanduser()


def resolve(request: Request) -> Resolved:
    keys, first = request.keys, request.grids[0]
    for grid in request.grids[1:]:
        for name in first.keys() | grid.keys():
            ours, theirs = first.get(name, [None])[0], grid.get(name, [None])[0]
            if not keys.find(name).axis and ours is not theirs and ours != theirs:
                raise InputError(f"The chosen presets differ in {name}. Set it, or run one sweep for each.")
    model = _load(first.get("model", [None])[0] or keys.find("model").default, request.config_dir)
    defaults = _defaults_of(model, keys)
    ignored = []
    if (defaults | first).get("observations.file", [None])[0] is not None:
        ignored = [name for name in ("every", "noise", "method") if f"observations.{name}" in first]
        defaults = {name: values for name, values in defaults.items() if name not in _TIME_KEYS}
    grids = [_merge(defaults, grid, keys) for grid in request.grids]
    if not keys.grid:
        _check_single(grids, keys.command)
    name = re.sub(r"[^\w.+-]+", "_", request.experiment or model.name)
    return Resolved(keys, model, grids, name, [f"observations.{name}" for name in ignored])


def _check_single(grids: list[Grid], command: str) -> None:
    if len(grids) > 1:
        raise InputError(f"{command} takes one value for each key, but several presets are chosen. Give one.")
    for name, values in grids[0].items():
        if len(values) > 1:
            raise InputError(f"{command} takes one value for each key, but {name} has several. Give one.")


def _merge(defaults: Grid, given: Grid, keys: Keys) -> Grid:
    """null lifts a model's budget or file; on an axis, it brings the model's value back."""
    merged = defaults | {name: v for name, v in given.items() if v[0] is not None or not keys.find(name).axis}
    return {name: values for name, values in merged.items() if values[0] is not None}


def _load(source: Any, config_dir: Path | None) -> Model:
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | Path):
        raise InputError(
            "model takes one name, path or Model. A store holds one model: run a sweep for each."
        )
    if config_dir and (own := config_dir / "model" / f"{source}.yaml").is_file():
        return load_model(str(own))
    return load_model(str(source))


def _defaults_of(model: Model, keys: Keys) -> Grid:
    """The model's settings, less those that `Model.configure` applies by itself."""
    own = {name: v for name, v in model.settings.items() if name == "t0" or name not in FILTER_KEYS}
    try:
        for name in own:
            if name.partition(".")[0] in ("model", "experiment", "cluster", "store", "csv"):
                raise InputError(f"{name} belongs on the command line or in a preset.")
        grid = as_grid(keys, {name: None if value == "null" else value for name, value in own.items()})
        return keys.read({name: values for name, values in grid.items() if keys.find(name).from_model})
    except InputError as error:
        raise InputError(f"The settings of model {model.name}: {error}") from None


def with_parameters(model: Model, point: Mapping[str, Any]) -> Model:
    parameters = under("params.", point)
    return model.with_parameters(parameters) if parameters else model


def configure(model: Model, point: Mapping[str, Any], first_time: float) -> Settings:
    """The filter's settings at one point of a grid."""
    keys = {name: value for name, value in point.items() if name in FILTER_KEYS}
    return settling.configure(model, keys, first_time)
