"""How a study declares what its store holds, and what every store says about itself."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from math import isfinite, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msfilter.store.arrays import Arrays
    from msfilter_core.models.base import Model

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    long_name: str
    fill: float | int | bool | str = nan
    """What is read where nothing was written. Its type is the variable's."""
    chunks: Mapping[str, int] = field(default_factory=dict)
    """A chunk's length along each dimension. Give it for any that may grow."""
    coordinate: bool = False
    """For a coordinate that is not named after its dimension."""
    attributes: Mapping[str, Any] = field(default_factory=dict)


class Layout:
    """What one command puts in a store. A name with a slash, `group/name`, lies in a group."""

    content: str
    markers: tuple[str, ...] = ()
    """Variables that say that others are whole. They are written last, in this order."""

    def attributes(self) -> dict[str, Any]:
        """Those of a new store: `model_attributes`, and any of the study's own."""
        raise NotImplementedError

    def grow(self, arrays: Arrays) -> bool:
        """Adds what a new or an existing store lacks, and says whether there was anything."""
        raise NotImplementedError

    def difference(self, arrays: Arrays) -> str | None:
        """Why the command cannot join a store of the same content and model, as in "its data differ"."""
        return None

    def repair(self, arrays: Arrays) -> list[Path]:
        """Marks what damaged chunks held as still to do, removes them, and returns their files."""
        return []


def coordinate_name(key: str) -> str:
    return key.replace(".", "_")


def model_attributes(model: Model, content: str) -> dict[str, Any]:
    packages = ("msfilter", "numpy", "numba", "scipy", "xarray", "zarr", "distributed")
    return {
        "format_version": FORMAT_VERSION,
        "content": content,
        "msfilter_version": version("msfilter"),
        "versions": {package: version(package) for package in packages},
        "commands": [],
        "model_name": model.name,
        "model_kind": model.kind,
        "model_text": model.text,
        "model_fingerprint": model.fingerprint,
        "slow_variables": list(model.slow_variables),
        "fast_variables": list(model.fast_variables),
        "reports": [name for name in model.quantities if name not in model.variables],
        "observed_quantity": dict(model.observed_quantity),
        "inputs": dict(model.inputs),
        "supports": json.dumps(_supports(model)),
    }


def _supports(model: Model) -> dict[str, list[float | None]]:
    """The ends of each quantity's range, so that figures can keep within them."""
    from msfilter_core.models.ranges import quantity_ranges  # A reader of stores needs no model.

    return {
        name: [end if isfinite(end) else None for end in ends]
        for name, ends in quantity_ranges(model).items()
    }
