"""Attributes that netCDF can hold. A store's own are JSON, with dicts, for which netCDF has no type."""

import json
from typing import Any, TypeVar

import xarray as xr

Stored = TypeVar("Stored", xr.Dataset, xr.DataTree)

_WITH_ENTRIES = ("versions", "observed_quantity", "settings", "inputs")
"""A copy that was saved with `to_zarr` holds these as lines."""


def exportable(result: Stored) -> Stored:
    """The same, changed in place so that `to_netcdf` can write it."""
    for node in result.subtree if isinstance(result, xr.DataTree) else [result]:
        for name, value in node.attrs.items():
            if isinstance(value, dict):
                node.attrs[name] = Entries(f"{key}: {json.dumps(entry)}" for key, entry in value.items())
            elif name in _WITH_ENTRIES and isinstance(value, list):
                node.attrs[name] = Entries(value)
    return result


class Entries(list[str]):
    """Lines of `name: value`, with each value in JSON, that are looked up and shown as a dict is."""

    def _as_dict(self) -> dict[str, Any]:
        return {name: json.loads(value) for name, _, value in (line.partition(": ") for line in self)}

    def __getattr__(self, name: str) -> Any:
        if name in ("get", "items", "keys", "values"):
            return getattr(self._as_dict(), name)
        raise AttributeError(name)

    def __getitem__(self, key: Any) -> Any:
        return self._as_dict()[key] if isinstance(key, str) else super().__getitem__(key)

    def __contains__(self, key: object) -> bool:
        return key in self._as_dict()

    def __eq__(self, other: object) -> bool:
        return self._as_dict() == other if isinstance(other, dict) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(self._as_dict())
