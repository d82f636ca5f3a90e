"""A model's inputs, as every store holds them."""

import numpy as np

from msfilter.store.arrays import Arrays
from msfilter.studies.series import Data
from msfilter_core.errors import InputError

Described = tuple[tuple[str, ...], str, np.ndarray]
"""An array's dimensions, its long name and its values."""


def input_arrays(data: Data) -> dict[str, Described]:
    """Each input on an axis of its own. Series that differ get a row each, with NaN off their times."""
    if not (tables := data.input_tables):
        return {}
    times = np.unique(np.concatenate([table.times for table in tables.values()]))
    found: dict[str, Described] = {"input_time": (("input_time",), "time", times)}
    if None not in tables:
        found["input_series"] = (("input_series",), "series", np.array(list(tables)))
    dims = tuple(reversed(found))
    for name in next(iter(tables.values())).kinds:
        if f"input_{name}" in dims:
            raise InputError(f"A store needs the name input_{name} for itself. Rename the input '{name}'.")
        values = np.full((len(tables), len(times)), np.nan)
        for row, table in zip(values, tables.values(), strict=True):
            row[np.searchsorted(times, table.times)] = table.values[name]
        found[f"input_{name}"] = (dims, f"input {name}", values[0] if None in tables else values)
    return found


def put_inputs(arrays: Arrays, data: Data, group: str = "") -> None:
    for name, (dims, long_name, values) in input_arrays(data).items():
        arrays.put(f"{group}/{name}".lstrip("/"), dims, long_name, values)
