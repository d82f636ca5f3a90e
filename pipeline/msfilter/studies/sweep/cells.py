"""The shapes of a sweep's results, the markers that say which are whole, and what damage does to them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from msfilter.store.arrays import Arrays, dims
from msfilter.store.damage import StoredChunk, damaged_chunks
from msfilter_core.errors import InputError, Notice

STATUSES = ("done", "pending", "skipped", "failed")
RUN, CELL, DATA, SERIES = ("run",), ("run", "estimator"), ("run", "time"), ("run", "time", "estimator")

CUMULATIVE = ("log_likelihood", "se_log_likelihood")
"""Carried over the rows at which a run has no data, so that the last time holds its total."""

# These say that the rest of a run's data, or of an estimator's results, is there. They are written last.
MARKERS = ("truth_method", "outputs", "status")


def names_along(arrays: Arrays, shape: tuple[str, ...]) -> list[str]:
    """The variables of this shape. A series may have further dimensions."""
    length = len(SERIES) if shape == SERIES else None
    return [name for name, array in arrays.items() if dims(array)[:length] == shape]


def as_message(notices: Iterable[Notice]) -> str:
    """A result's warnings as they are stored: a line for each, with its code before a colon."""
    return "\n".join(str(notice) for notice in notices if notice.level == "warning")


def notices_in(message: str) -> list[Notice]:
    return [Notice(*line.partition(": ")[::2]) for line in message.splitlines()]


def find_damage(arrays: Arrays, *, read: bool) -> list[StoredChunk]:
    """The missing chunks and, if `read`, the unreadable ones."""
    if read and (broken := damaged_chunks(arrays, names=["status"])):
        return broken
    done = arrays["status"][:] == "done"

    def expected(chunk: StoredChunk) -> bool:
        return not _holds_results(chunk) or bool(np.any(done[_cells(chunk)]))

    return damaged_chunks(arrays, expected, read=read)


def repair(arrays: Arrays) -> list[Path]:
    """Discards the damaged chunks of results, whose runs become pending, and returns their files."""
    discarded = []
    # Damage to `status` hides any other, so it takes a second look.
    for _ in range(2):
        damage = find_damage(arrays, read=True)
        for chunk in damage:
            if not _holds_results(chunk):
                raise InputError(
                    f"{chunk.file} is damaged or missing, and cannot be recomputed. "
                    "Restore it from a copy, or start afresh with --overwrite."
                )
        for chunk in damage:
            if chunk.array != "status":
                arrays["status"][_cells(chunk)] = "pending"
            if dims(arrays[chunk.array]) == DATA:
                arrays["truth_method"][chunk.region["run"]] = ""
            chunk.file.unlink(missing_ok=True)
            discarded.append(chunk.file)
        if not any(chunk.array == "status" for chunk in damage):
            break
    return discarded


def _holds_results(chunk: StoredChunk) -> bool:
    return "run" in chunk.region and len(chunk.region) > 1


def _cells(chunk: StoredChunk) -> tuple[slice, slice]:
    """The runs and estimators that it bears on."""
    return chunk.region["run"], chunk.region.get("estimator", slice(None))
