"""Opens and draws a store of any content, through the views of the command that wrote it."""

import os
from pathlib import Path
from typing import Any

from msfilter.store.reading import find_store
from msfilter.studies import COMMANDS
from msfilter.studies.base import Study, Views
from msfilter.terminal.reporter import Reporter
from msfilter_core.errors import InputError


def open_store(store: str | os.PathLike[str], *, load: bool | None = None) -> Any:
    """The Dataset of a sweep or a simulation, or the DataTree of a fit.

    A store of up to 500 MB is read into memory, and a larger one as its variables are used; `load`
    forces either. During a sweep, whatever `status` calls done is complete.
    """
    path, views = find_views(store)
    return views.read(path, load)


def find_views(store: str | os.PathLike[str]) -> tuple[Path, Views]:
    path, content = find_store(store)
    for command in COMMANDS.values():
        if command.content == content:
            return path, command.views
    raise InputError(f"{path} holds a {content}, which this version does not know. Upgrade msfilter.")


def draw_safely(views: Views, study: Study, result: Any) -> list[Path]:
    """The results are safe by now, so a failure here is only a warning."""
    try:
        return views.draw(result, study.figure_folder)
    except Exception as error:
        again = f" The results are all in {study.store}; `msfilter analyze` draws them again."
        Reporter().warn(f"drawing failed: {type(error).__name__}: {error}.{again if study.store else ''}")
        return []
