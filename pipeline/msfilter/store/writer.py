"""The one writer of every store."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.store.arrays import Arrays, dims, sync
from msfilter.store.folder import check_format, locked, read_root, replacing, writing
from msfilter.store.layout import Layout
from msfilter_core.errors import InputError

FLUSH_SECONDS = 2.0
FLUSH_BYTES = 8_000_000

Place = Mapping[str, int | slice]
"""A position or a range along some dimensions. Those that a variable lacks do not concern it."""
Box = tuple[slice, ...]
Located = dict[Any, dict[int, Any]]
"""Where each place was found to lie, for the next variable of the same shape."""


@contextmanager
def open_writer(path: Path, layout: Layout, command: str, *, overwrite: bool) -> Iterator["Writer"]:
    """Creates, resumes or widens a store. Whatever ends the command, finished work is flushed."""
    with locked(path):
        with writing(path):
            if overwrite or read_root(path) is None:
                with replacing(path) as folder:
                    arrays = Arrays(folder)
                    arrays.attributes = layout.attributes()
                    layout.grow(arrays)
                    arrays.attributes["commands"].append(command)
                    arrays.commit()
                writer = Writer(Arrays(path), layout.markers, None, [])
            else:
                arrays = open_fitting(path, layout)
                arrays.roll_back()
                writer = Writer(arrays, layout.markers, command, layout.repair(arrays))
                if layout.grow(arrays):
                    writer.commit()
        try:
            yield writer
        finally:
            writer.flush()


def open_fitting(path: Path, layout: Layout) -> Arrays:
    """The arrays of an existing store, unless what the layout would add cannot join them."""
    stored, wanted = (read_root(path) or {})["attributes"], layout.attributes()
    check_format(path, stored)
    if stored["content"] != layout.content:
        difference = f"it holds a {stored['content']}"
    elif stored["model_fingerprint"] != wanted["model_fingerprint"]:
        same_name = stored["model_name"] == wanted["model_name"]
        difference = f"it holds {'another version of' if same_name else 'the'} model {stored['model_name']}"
    elif not (difference := layout.difference(arrays := Arrays(path)) or ""):
        return arrays
    raise InputError(
        f"This {layout.content} cannot be added to {path}: {difference}. "
        "Choose another store=, or replace it with --overwrite."
    )


class Writer:
    """Gathers results and writes them a chunk at a time, with the variables that mark them done last."""

    def __init__(
        self, arrays: Arrays, markers: Sequence[str], unrecorded_command: str | None, discarded: list[Path]
    ) -> None:
        self.arrays = arrays
        self.discarded = discarded
        """The damaged chunks that were found on opening."""
        self._markers, self._command = markers, unrecorded_command
        self._staged: dict[str, list[tuple[Place, Any]]] = defaultdict(list)
        self._staged_bytes = 0
        self._due = time.monotonic() + FLUSH_SECONDS

    def stage(self, place: Place, values: Mapping[str, Any]) -> None:
        # Markers come last here too, as Ctrl-C may fall between any two lines and is followed by a flush.
        for name in self._markers_last(values):
            self._staged[name].append((place, values[name]))
            self._staged_bytes += getattr(values[name], "nbytes", 0) + 150  # with Python's own share

    def copy(self, names: Sequence[str], pairs: Sequence[tuple[Place, Place]]) -> None:
        """Stores at the second place of each pair what the first holds."""
        for name in self._markers_last(names) if pairs else ():
            array = self.arrays[name]
            for box, entries in _by_chunk(array, pairs, {}):
                block = array[box]
                for index, target in entries:
                    self.stage(target, {name: np.array(block[index], dtype=block.dtype)})
                self.flush_if_full()
        if pairs:
            self.flush()

    def flush_if_full(self) -> None:
        if self._staged_bytes > FLUSH_BYTES:
            self.flush()

    @contextmanager
    def changing(self) -> Iterator[Arrays]:
        """For declaring or putting arrays, and setting attributes. Readers see all of it or none."""
        self.flush()
        with writing(self.arrays.path):
            yield self.arrays
            self.commit()

    def commit(self) -> None:
        """A command is recorded once it changes anything."""
        if self._command:
            self.arrays.attributes["commands"].append(self._command)
            self._command = None
        self.arrays.commit()

    @property
    def flush_is_due(self) -> bool:
        return time.monotonic() >= self._due or self._staged_bytes > FLUSH_BYTES

    def flush(self) -> None:
        started = time.monotonic()
        with writing(self.arrays.path):
            if self._staged and self._command:
                self.commit()
            written: list[Path] = []
            located: Located = {}
            for name in self._markers_last(self._staged):
                if name in self._markers:  # Not even a power cut may leave a marker without its results.
                    sync(written)
                    written = []
                written += self._write(name, located)
            sync(written)
        self._staged, self._staged_bytes = defaultdict(list), 0
        # On a slow file system, writing takes no more than a tenth of the driver's time.
        self._due = time.monotonic() + max(FLUSH_SECONDS, 10 * (time.monotonic() - started))

    def _write(self, name: str, located: Located) -> list[Path]:
        array, files = self.arrays[name], []
        for box, entries in _by_chunk(array, self._staged[name], located):
            block = np.array(array[box])
            for index, value in entries:
                block[index] = value
            array[box] = block
            files += [file for _, file in self.arrays.chunk_files(name, box)]
        return files

    def _markers_last(self, names: Any) -> list[str]:
        return [name for name in names if name not in self._markers] + [
            m for m in self._markers if m in names
        ]


def _by_chunk(array: Any, entries: Iterable[tuple[Place, Any]], known: Located) -> Iterator[tuple[Box, list]]:
    """Boxes of whole chunks, each with the entries that fall in it and their indexes there."""
    axes = tuple(zip(dims(array), array.shape, array.chunks, strict=True))
    located, boxes = known.setdefault(axes, {}), defaultdict(list)
    for place, value in entries:
        if id(place) not in located:
            located[id(place)] = _locate(place, axes)
        bounds, index = located[id(place)]
        boxes[bounds].append((index, value))
    for bounds, found in boxes.items():
        yield tuple(slice(*ends) for ends in bounds), found


def _locate(place: Place, axes: Iterable[tuple[str, int, int]]) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The ends of the chunks that hold a place, and its index in them."""
    bounds, index = [], list[int | slice]()
    for dim, size, step in axes:
        at = place.get(dim, slice(None))
        low, high = at.indices(size)[:2] if isinstance(at, slice) else (at, at + 1)
        first = low // step * step
        bounds.append((first, min(size, -(-high // step) * step)))
        index.append(slice(low - first, high - first) if isinstance(at, slice) else low - first)
    return tuple(bounds), tuple(index)
