"""The checkpoints of long jobs, kept in a hidden folder of the store until their results are in it."""

import io
import shutil
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.store.folder import write_atomically, writing

STATE_FORMAT = 2
"""Raised whenever a job's state changes its layout or its random streams."""


class Checkpoints:
    """Named sets of arrays. With no store, none is kept."""

    def __init__(self, store: Path | None) -> None:
        self._store, self._saved, self._finished = store, set[str](), set[str]()
        self.from_other_releases = False
        if store:
            # Another release may lay a state out differently, so its checkpoints are not read.
            self._folder = store / ".checkpoints" / f"{version('msfilter')}-{STATE_FORMAT}"
            files = list(self._folder.parent.glob("*/*.npz"))
            self._saved = {file.stem for file in files if file.parent == self._folder}
            self.from_other_releases = len(files) > len(self._saved)

    def save(self, key: str, arrays: Mapping[str, Any]) -> None:
        if self._store:
            content = io.BytesIO()
            np.savez(content, **arrays)
            with writing(self._store):
                self._folder.mkdir(parents=True, exist_ok=True)
                write_atomically(self._folder / f"{key}.npz", content.getvalue())
            self._saved.add(key)
            self._finished.discard(key)

    def load(self, key: str) -> dict[str, np.ndarray] | None:
        """None if there is no checkpoint, or only a damaged one: the job then starts over."""
        if key in self._saved:
            file = self._folder / f"{key}.npz"
            with (
                suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
                file.open("rb") as stream,
            ):
                return dict(np.load(stream, allow_pickle=False))
        return None

    def finish(self, key: str) -> None:
        """The job's result is staged, so its checkpoint can go once the store is flushed."""
        if key in self._saved:
            self._finished.add(key)

    def discard_finished(self) -> None:
        for key in self._finished:
            (self._folder / f"{key}.npz").unlink(missing_ok=True)
        self._saved, self._finished = self._saved - self._finished, set()
        if self._store and not self._saved:
            shutil.rmtree(self._folder.parent, ignore_errors=True)
