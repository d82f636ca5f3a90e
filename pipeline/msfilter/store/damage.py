"""Finds chunks that are missing or cannot be read. What follows from that is for each layout to say."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from msfilter.store.arrays import Arrays, dims


@dataclass(frozen=True)
class StoredChunk:
    array: str
    file: Path
    region: dict[str, slice]


def damaged_chunks(
    arrays: Arrays,
    expected: Callable[[StoredChunk], bool] = lambda chunk: False,
    *,
    read: bool = True,
    names: Iterable[str] | None = None,
) -> list[StoredChunk]:
    """The chunks that are missing though `expected` and, if `read`, those that cannot be read."""
    found = []
    for name in arrays if names is None else names:
        array = arrays[name]
        for index, file in arrays.chunk_files(name):
            places = zip(dims(array), index, array.chunks, strict=True)
            chunk = StoredChunk(
                name, file, {dim: slice(at * size, (at + 1) * size) for dim, at, size in places}
            )
            if (read and _unreadable(arrays, chunk)) if file.exists() else expected(chunk):
                found.append(chunk)
    return found


def _unreadable(arrays: Arrays, chunk: StoredChunk) -> bool:
    try:
        arrays[chunk.array][tuple(chunk.region.values())]
    except OSError:
        raise  # The disk's trouble, not the chunk's: nothing may be discarded for it.
    except Exception:  # Each codec fails in its own way.
        return True
    return False
