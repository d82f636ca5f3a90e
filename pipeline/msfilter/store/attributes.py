"""Attributes that netCDF can hold. A store's own are JSON, with dicts, for which netCDF has no type."""

import json
import numbers
from typing import Any, TypeVar

import numpy as np
import xarray as xr

Stored = TypeVar("Stored", xr.Dataset, xr.DataTree)


def exportable(result: Stored) -> Stored:
    """The same, changed in place so that `to_netcdf` can write it."""
    for node in result.subtree if isinstance(result, xr.DataTree) else [result]:
        for name, value in node.attrs.items():
            if isinstance(value, dict):
                node.attrs[name] = Entries(value)
    return result


class Entries(dict[str, Any]):
    """A dict, as released programs expect, which netCDF's writers take as its JSON text."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(json.dumps(self).encode())


# xarray lets only a few types through to those writers. This is the one that a dict can be declared to be.
numbers.Number.register(Entries)
