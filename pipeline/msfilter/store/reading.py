"""Reads a store with xarray, while it is being written or after."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import xarray as xr

from msfilter.store.arrays import Arrays
from msfilter.store.attributes import Stored, exportable
from msfilter.store.damage import StoredChunk, damaged_chunks
from msfilter.store.folder import check_format, read_root
from msfilter_core.errors import InputError

LOAD_LIMIT_BYTES = 500_000_000

FindDamage = Callable[..., list[StoredChunk]]
"""Takes the arrays, and `read`: whether to try each chunk, or only to look for missing ones."""


def find_store(store: str | os.PathLike[str]) -> tuple[Path, str]:
    """A store's folder, and its content."""
    path = Path(store).expanduser()
    # The report's folder has the store's name but for its ending, and is easily given in its place.
    if not (path / "zarr.json").exists() and Path(f"{path}.zarr").is_dir():
        path = Path(f"{path}.zarr")
    root = read_root(path)
    if root is None:
        raise InputError(f"There is no store at {path}.")
    check_format(path, root["attributes"])
    return path, root["attributes"]["content"]


def read_dataset(
    path: Path, load: bool | None, markers: tuple[str, ...] = (), find_damage: FindDamage = damaged_chunks
) -> xr.Dataset:
    def opened() -> xr.Dataset:
        return xr.open_zarr(path, chunks=None, decode_timedelta=False)  # type: ignore[no-any-return]

    return _read(opened, path, load, markers, find_damage)


def read_tree(
    path: Path, load: bool | None, markers: tuple[str, ...] = (), find_damage: FindDamage = damaged_chunks
) -> xr.DataTree:
    def opened() -> xr.DataTree:
        return xr.open_datatree(path, engine="zarr", chunks=None, decode_timedelta=False)

    return _read(opened, path, load, markers, find_damage)


def _read(
    opened: Callable[[], Stored],
    path: Path,
    load: bool | None,
    markers: tuple[str, ...],
    find_damage: FindDamage,
) -> Stored:
    try:
        stored = opened()
        arrays = Arrays(path)
        for name in reversed(markers):  # They are written last, so they are read first.
            with suppress(KeyError):
                stored[name].load()
        if stored.nbytes <= LOAD_LIMIT_BYTES if load is None else load:
            stored.load()
        damage = find_damage(arrays, read=False)
    except Exception:
        if not (damage := find_damage(Arrays(path), read=True)):
            raise
    if damage:
        raise InputError(
            f"{damage[0].file} is damaged or missing. Repeat the store's command to recompute what it held."
        )
    return exportable(stored)
