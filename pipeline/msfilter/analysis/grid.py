"""Which keys a sweep varies, and its runs laid out along them."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msfilter_core.errors import InputError

REPEATS = ("replicate", "seed")
"""Keys that draw another sample of a setting, and do not make another setting."""

MAX_CELLS = 250_000

# Keys that can be worked out from others: M_drift follows M, and a pilot picks whatever is `auto`.
_DERIVED = ("M_auto", "M_drift", "micro_step", "macro_step")


def plain(values: xr.DataArray) -> np.ndarray:
    """The values, with text as Python strings, which pandas and xarray handle in every operation."""
    array = values.to_numpy()
    return array.astype(object) if array.dtype.kind in "TU" else array


def run_table(ds: xr.Dataset) -> pd.DataFrame:
    """One row for each run: its keys, then its ids."""
    if not ds.sizes.get("run") or "keys" not in ds.attrs:
        raise InputError(
            "This needs a sweep's dataset with its `run` dimension and at least one run, as open_store "
            "returns it. To narrow it, keep that dimension: ds.isel(run=ds.eps == 0.01)."
        )
    names = dict.fromkeys([*ds.attrs["keys"], *{"series"} & set(ds.coords), "M_auto", "data_id", "run_id"])
    return pd.DataFrame({name: plain(ds[name]) for name in names})


def has(ds: xr.Dataset, name: str) -> bool:
    """Whether a variable is there, with any value. An output that was asked for later is NaN in some runs."""
    return name in ds and not np.isnan(ds[name].to_numpy()).all()


def observed_names(ds: xr.Dataset) -> list[str]:
    return [str(name).removeprefix("observed_") for name in ds.data_vars if str(name).startswith("observed_")]


def observations_of(ds: xr.Dataset, quantity: str) -> list[str]:
    """The observed names that are centred on a quantity."""
    centred = entries(ds, "observed_quantity")
    return [name for name in observed_names(ds) if centred.get(name) == quantity]


def entries(ds: xr.Dataset, attribute: str) -> dict[str, Any]:
    """An attribute that maps names to values. Older stores lack some."""
    value = ds.attrs.get(attribute, {})
    return dict(json.loads(value) if isinstance(value, str) else value.items())


def forecast_rows(ds: xr.Dataset) -> np.ndarray:
    return (
        ds["is_forecast"].to_numpy().astype(bool) if "is_forecast" in ds else np.zeros(ds.sizes["time"], bool)
    )


def without_forecast(ds: xr.Dataset) -> xr.Dataset:
    return ds.isel(time=~ahead) if (ahead := forecast_rows(ds)).any() else ds


def group_numbers(runs: pd.DataFrame, keys: Iterable[str]) -> np.ndarray:
    """For each run, the rank of its combination of these keys."""
    keys = list(keys)
    return runs.groupby(keys, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(runs), int)


def _any_alike(runs: pd.DataFrame, keys: Iterable[str]) -> bool:
    return group_numbers(runs, keys).max() + 1 < len(runs)


def varying_keys(runs: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The axes, which tell the runs apart, and the keys that only follow them, as M_drift follows M."""
    keys = runs.columns.drop(["data_id", "run_id"])
    axes = [key for key in keys if runs[key].nunique(dropna=False) > 1]
    followers = []
    if "series" in axes:  # t0=first, for one, is each series' own
        own = runs.groupby("series")[axes].nunique(dropna=False).max() == 1
        followers = [key for key in axes if own[key] and key not in ("series", *REPEATS)]
        axes = [key for key in axes if key not in followers]
    for key in [*_DERIVED, *(["M"] if runs["M_auto"].all() else [])]:
        if key not in axes:
            continue
        others = [axis for axis in axes if axis != key]
        decided = runs if key == "M_auto" else runs[runs[key] > 0]  # `auto` is 0 or NaN while pending
        settings = group_numbers(decided, (axis for axis in others if axis not in REPEATS))
        if (decided[key].groupby(settings).nunique() <= 1).all() and not _any_alike(runs, others):
            axes.remove(key)
            followers.append(key)
    # An edited data file leaves every key as it was.
    for label in ("data_id", "run_id"):
        if _any_alike(runs, axes) and runs[label].nunique() > 1:
            axes.append(label)
    return axes, followers


def check_cells(sizes: dict[str, int]) -> None:
    if (cells := math.prod(sizes.values())) > MAX_CELLS:
        shape = " x ".join(f"{size} {name}" for name, size in sizes.items())
        raise InputError(
            f"These runs are scattered over a grid of {cells:,} cells ({shape}), and the limit is "
            f"{MAX_CELLS:,}. Select some runs first, as in ds.isel(run=ds.particles == 1000)."
        )


def to_grid(ds: xr.Dataset) -> xr.Dataset:
    """The dataset with one dimension for each key that varies, in place of `run`.

    A key that never varies becomes a scalar coordinate, and one that only follows others (M_drift after M)
    stays a coordinate. Combinations that were never run hold NaN, or "" for text.
    """
    runs = run_table(ds)
    axes, _ = varying_keys(runs)
    if not axes:
        return ds.isel(run=0, drop=False).drop_vars("run", errors="ignore")
    check_cells({axis: runs[axis].nunique(dropna=False) for axis in axes})

    flat = ds.drop_vars("run", errors="ignore")
    fill: dict[Any, Any] = {}
    has_holes = math.prod(runs[axis].nunique(dropna=False) for axis in axes) > len(runs)
    for name, variable in list(flat.variables.items()):
        if name in runs and name != "run_id" and runs[name].nunique(dropna=False) == 1:
            flat = flat.assign_coords({name: variable[0]})
        elif "run" in variable.dims and variable.dtype.kind in "OTU":
            flat[name] = (variable.dims, plain(flat[name]), variable.attrs)
            fill[name] = ""
        elif "run" in variable.dims and variable.dtype.kind in "iub" and name not in axes:
            if has_holes:
                flat[name] = variable.astype(float)
            else:
                fill[name] = variable.dtype.type(0)  # never used, but NaN would be cast to this type
    if len(axes) == 1:
        return flat.swap_dims(run=axes[0]).sortby(axes[0])
    grid = flat.set_index(run=axes).unstack("run", fill_value=dict.fromkeys(flat.variables, np.nan) | fill)
    return grid.sortby(axes).transpose(*axes, ...)
