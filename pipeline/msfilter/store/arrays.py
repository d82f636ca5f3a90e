"""The Zarr arrays of a store, and the one step that makes a change in their shapes visible."""

import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from msfilter.store.folder import read_root, write_atomically
from msfilter.store.layout import Variable
from msfilter_core.errors import InputError

CHUNK_VALUES = 2**17
# With empty chunks written too, a missing file is known to be a lost one.
_CONFIG: Any = {"write_empty_chunks": True}


class Arrays(dict[str, Any]):
    """A store's arrays by name, as of its last commit.

    Readers take every shape from the consolidated metadata in the root file. So arrays may be added
    and resized one by one, and a process killed before `commit` has changed nothing that they see.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        root = read_root(path)
        self.attributes: dict[str, Any] = root["attributes"] if root else {}
        self.group_attributes: dict[str, dict[str, Any]] = {}
        self._committed: dict[str, Any] = root["consolidated_metadata"]["metadata"] if root else {}
        self._unsynced: set[str] = set()
        store = zarr.storage.LocalStore(path)
        for name, metadata in self._committed.items():
            if metadata["node_type"] == "group":
                self.group_attributes[name] = dict(metadata["attributes"])
            else:
                location = zarr.storage.StorePath(store, name)
                self[name] = zarr.Array(zarr.AsyncArray(dict(metadata), location, config=_CONFIG))  # type: ignore[call-overload]

    def roll_back(self) -> None:
        """Undoes what a killed writer did to the arrays' own metadata after its last commit."""
        for name in self:
            self._write_metadata(name, self._committed[name])

    def declare(self, variables: Mapping[str, Variable], sizes: Mapping[str, int]) -> bool:
        """Creates those that are missing and lengthens those that are too short; says if there were any."""
        changed = False
        for name, variable in variables.items():
            shape = tuple(sizes[dim] for dim in variable.dims)
            if name not in self:
                self._create(name, variable, shape)
            elif (longer := tuple(map(max, shape, self[name].shape))) != self[name].shape:
                self[name].resize(longer)
            else:
                continue
            changed = True
            self._unsynced.add(name)
        return changed

    def put(
        self,
        name: str,
        dims: tuple[str, ...],
        long_name: str,
        values: Any,
        *,
        coordinate: bool = False,
        chunks: Mapping[str, int] | None = None,
        **attributes: Any,
    ) -> None:
        """Adds a whole array, in place of any of that name."""
        values = np.asarray(values)
        fill = {"f": np.nan, "i": 0, "b": False}.get(values.dtype.kind, "")
        variable = Variable(dims, long_name, fill, chunks or {}, coordinate, attributes)
        if values.dtype.kind == "M":
            variable, values = _encode_dates(variable, values)
        if name in self and self[name].ndim == values.ndim:
            self[name].resize(values.shape)  # Its chunks stay as they are for those who are reading it.
        else:
            self._create(name, variable, values.shape)
        self[name][...] = values.astype(object) if values.dtype.kind == "U" else values
        self._unsynced.add(name)

    def _create(self, name: str, variable: Variable, shape: tuple[int, ...]) -> None:
        group, _, own_name = name.rpartition("/")
        twins = [other for other in self if other.lower() == name.lower()]
        if twins and (self.path / name).exists():
            raise InputError(
                f"'{name}' and '{twins[0]}' would be one folder on this file system. Rename one in the model."
            )
        if own_name in ("", ".", "..", "zarr.json"):
            raise InputError(f"'{own_name}' cannot be a folder of a store. Rename it in the model.")
        self[name] = zarr.create_array(
            self.path / name,
            shape=shape,
            chunks=_chunk_shape(variable, shape),
            dtype={float: "float64", int: "int64", bool: "bool", str: str}[type(variable.fill)],  # type: ignore[arg-type]
            fill_value=variable.fill,
            compressors=ZstdCodec(level=1, checksum=True),
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=variable.dims,
            attributes={"long_name": variable.long_name, **variable.attributes},
            config=_CONFIG,
            overwrite=True,
        )
        attributes = self.group_attributes.setdefault(group, {}) if group else self.attributes
        if variable.coordinate and variable.dims != (own_name,):
            attributes["coordinates"] = " ".join(
                sorted({*attributes.get("coordinates", "").split(), own_name})
            )

    def chunk_files(
        self, name: str, region: tuple[slice, ...] = ()
    ) -> Iterator[tuple[tuple[int, ...], Path]]:
        """The index and the file of each chunk of an array, or of each that meets a region."""
        array = self[name]
        region = region or (slice(None),) * array.ndim
        bounds = (part.indices(size)[:2] for part, size in zip(region, array.shape, strict=True))
        spans = (
            range(low // step, -(-high // step))
            for (low, high), step in zip(bounds, array.chunks, strict=True)
        )
        for index in itertools.product(*spans):
            yield index, self.path / name / array.metadata.encode_chunk_key(index)

    def commit(self) -> None:
        """Shows readers all changes at once, when these are on the disk."""
        for name in self._unsynced:
            sync([self.path / name / "zarr.json", *(file for _, file in self.chunk_files(name))])
        self._unsynced = set()
        # Zarr's own calls write the attributes and the consolidated metadata in two steps.
        self._committed = {name: json.loads((self.path / name / "zarr.json").read_bytes()) for name in self}
        for name, attributes in self.group_attributes.items():
            self._write_metadata(name, {"zarr_format": 3, "node_type": "group", "attributes": attributes})
            self._committed[name] = _group(attributes, {})
        # Zarr expects the members of one group to be listed together.
        listed = dict(sorted(self._committed.items(), key=lambda entry: entry[0].rpartition("/")[0]))
        write_atomically(self.path / "zarr.json", json.dumps(_group(self.attributes, listed)).encode())

    def _write_metadata(self, name: str, metadata: dict[str, Any]) -> None:
        file, content = self.path / name / "zarr.json", json.dumps(metadata)
        if not file.is_file() or _canonical(file.read_bytes()) != content:
            file.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(file, content.encode())


def dims(array: Any) -> tuple[str, ...]:
    return tuple(array.metadata.dimension_names or ())


def sync(files: Iterable[Path]) -> None:
    """Waits until these files, and their names, are on the disk. Zarr renames into place, and no more."""
    present = [file for file in files if file.exists()]
    for file in present:
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
    for folder in {file.parent for file in present}:
        with suppress(OSError):  # Windows and some network file systems cannot sync a folder.
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _chunk_shape(variable: Variable, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The lengths that were declared; the others as long as fits in a chunk, from the last backwards."""
    lengths = dict(variable.chunks)
    room = CHUNK_VALUES // int(np.prod([lengths.get(dim, 1) for dim in variable.dims]))
    for dim, size in reversed(list(zip(variable.dims, shape, strict=True))):
        if dim not in lengths:
            lengths[dim] = max(1, min(size, room))
            room //= lengths[dim]
    return tuple(lengths[dim] for dim in variable.dims)


def _encode_dates(variable: Variable, dates: np.ndarray) -> tuple[Variable, np.ndarray]:
    # xarray decodes dates to nanoseconds, which span only these years.
    if np.datetime64("1678") < dates.min().astype("M8[s]") and dates.max().astype("M8[s]") < np.datetime64(
        "2262"
    ):
        units = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
        return replace(variable, fill=0, attributes=units), dates.astype("M8[us]").astype(np.int64)
    return variable, np.datetime_as_string(dates)


def _group(attributes: dict[str, Any], members: dict[str, Any]) -> dict[str, Any]:
    listing = {"kind": "inline", "must_understand": False, "metadata": members}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attributes,
        "consolidated_metadata": listing,
    }


def _canonical(content: bytes) -> str | None:
    try:
        return json.dumps(json.loads(content))
    except ValueError:
        return None
