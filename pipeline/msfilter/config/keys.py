"""The keys that commands share, each with its meaning, its default and its check.

The filter's keys come from `Settings` and a table's from `msfilter.tables`. `--help` imports this
module, so it must stay free of heavy imports.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from msfilter.tables.options import INPUT_OPTIONS, OPTIONS
from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.settings import (
    MAX_PARTICLES,
    READERS,
    Reader,
    Settings,
    choice,
    flag,
    number,
    or_auto,
    positive,
    whole,
)

MAX_RUNS = 100_000

Grid = dict[str, list[Any]]
"""The values given for each key. Only an axis may have more than one."""


@dataclass(frozen=True)
class Key:
    help: str
    default: Any
    read: Reader
    axis: bool = False
    """Several values make a grid. Any other key takes its text whole, commas and all."""
    from_model: bool = True
    """A model's own `settings` may replace the default."""


def as_given(key: str, value: Any) -> Any:
    """For values that the model loader, the table reader or the cluster checks."""
    return value


def path(key: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value).strip():
        raise InputError(f"{key} must be a path, not {str(value)[:60]!r}.")
    return str(os.fspath(value))


def names(key: str, value: Any) -> list[str]:
    if isinstance(value, str):
        value = [name.strip(" '\"") for name in value.strip("[] ").split(",") if name.strip()]
    if not isinstance(value, list | tuple) or not value or not all(isinstance(v, str) for v in value):
        raise InputError(f"{key} must be one or more names, such as {key}=a,b.")
    return list(dict.fromkeys(value))


def _time_of_prior(key: str, value: Any) -> Any:
    if isinstance(value, str) and value == "first":
        return value
    return number("a finite number, or first")(key, value)


MODEL_KEYS = {
    "experiment": Key("a preset; the command line replaces any of its keys or axes", None, as_given),
    "model": Key("a built-in name, or a path: .yaml, SBML .xml, or file.py:name", "double_well", as_given),
    "params.NAME": Key("a parameter of the model", None, number(), axis=True),
}
FILTER_KEYS = {
    key.name: Key(key.metadata["help"], key.default, READERS[key.name], axis=True) for key in fields(Settings)
}
FILTER_KEYS |= {
    "M_drift": replace(FILTER_KEYS["M_drift"], help=f"{FILTER_KEYS['M_drift'].help} [M]", default=None),
    "t0": Key("the time of the prior, or first: the first observation's", 0.0, _time_of_prior, axis=True),
}
OUTPUT_KEYS = {
    key.name: Key(key.metadata["help"], key.default, key.metadata["read"]) for key in fields(Outputs)
}
_WINDOW_KEYS = {
    "observations.start": Key("the first time; for a file, the first to keep", None, as_given),
    "observations.until": Key("the last time (10); for a file, the last to keep", None, as_given),
}
_TABLE_OPTIONS = {
    "time": "the time column, or row to count rows from 1",
    "columns.NAME": "the column for an observed name",
    "transform": "log_returns: 100 x the change in log between present values",
    **OPTIONS,
}
TABLE_KEYS = {
    "observations.file": Key("a table of observations", None, as_given),
    **{f"observations.{name}": Key(meaning, None, as_given) for name, meaning in _TABLE_OPTIONS.items()},
    **_WINDOW_KEYS,
}
INPUT_KEYS = {f"inputs.{name}": Key(meaning, None, as_given) for name, meaning in INPUT_OPTIONS.items()}
SIMULATED_KEYS = {
    **_WINDOW_KEYS,
    "observations.every": Key("with no file, the gap between simulated observations", 1.0, positive),
    "observations.noise": Key("false observes the simulated path itself", True, flag, axis=True),
    "observations.method": Key(
        "simulate the full or the averaged system, or auto",
        "auto",
        choice("auto", "full", "averaged"),
        axis=True,
    ),
}
CLUSTER_KEYS = {
    "cluster": Key("where the work is done", "local", as_given),
    "cluster.NAME": Key("an option of the cluster, such as workers or address", None, as_given),
}
EXECUTION_KEYS = {
    "chunk_size": Key(
        "particles in a Dask task; never changes a result", "auto", or_auto(whole(1, MAX_PARTICLES))
    ),
    "checkpoint_seconds": Key("seconds between the checkpoints of a long run", 30.0, positive),
    **CLUSTER_KEYS,
}


@dataclass(frozen=True)
class Keys:
    """One command's keys, among those of all commands: a preset or a model may set any of them."""

    command: str
    by_command: Mapping[str, Mapping[str, Key]]
    grid: bool
    """Whether the command takes several values for an axis."""

    @property
    def own(self) -> Mapping[str, Key]:
        return self.by_command[self.command]

    def takes(self, name: str) -> bool:
        return _look_up(name, self.own) is not None

    def find(self, name: str) -> Key:
        """The key of this name, which is another command's if this one has none."""
        for keys in (self.own, *self.by_command.values()):
            if key := _look_up(name, keys):
                return key
        known = self.own
        if f"{name}.NAME" in known:
            raise InputError(f"{name} needs a name after it, as in {name}.NAME=VALUE.")
        dotted = {key.rpartition(".")[2]: key for key in reversed(list(known))}
        dotted |= {key.replace(".", "_"): key for key in known}
        hint = f" Did you mean '{dotted[name]}'?" if name in dotted else did_you_mean(name, known)
        others = "A model's parameter is set as params.NAME, and a table of data as observations.file."
        raise InputError(f"Unknown key {name[:60]!r}.{hint} {others}")

    def check_taken(self, name: str) -> None:
        self.find(name)
        if not self.takes(name):
            owners = [f"`msfilter {one}`" for one, keys in self.by_command.items() if _look_up(name, keys)]
            hint = did_you_mean(name, self.own)
            raise InputError(
                f"{name} is a key of {' and '.join(owners)}, not of `msfilter {self.command}`."
                + (hint if hint.endswith("?") else "")
            )

    def read(self, given: Grid) -> Grid:
        """The checked values of each key, without repeats and without other commands' keys."""
        checked = {name: self._read(name, values) for name, values in given.items()}
        return {name: values for name, values in checked.items() if self.takes(name)}

    def _read(self, name: str, values: list[Any]) -> list[Any]:
        key = self.find(name)
        if not values:
            raise InputError(f"{name} has no values, so the grid is empty. A range stops before its end.")
        if len(values) == 1:  # None unsets a key.
            return [None if values[0] is None else key.read(name, values[0])]
        if not key.axis:
            raise InputError(f"{name} takes one value. Run one {self.command} for each.")
        return list(dict.fromkeys(key.read(name, value) for value in values))


def _look_up(name: str, keys: Mapping[str, Key]) -> Key | None:
    family = "cluster" if name.startswith("cluster.") else name.rpartition(".")[0]
    return keys.get(name) or keys.get(f"{family}.NAME")


def grid_size(grids: list[Grid]) -> int:
    return sum(math.prod(len(values) for values in grid.values()) for grid in grids)


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        size = f"{runs:,}" if runs < 10**15 else "over 1e15"
        raise InputError(f"The grid has {size} runs; the limit is {MAX_RUNS:,}. Split it into sweeps.")


def under(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of one family of keys, without their prefix."""
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
