"""Where compiled kernels are kept: the user's cache folder, or a private temporary one if that fails."""

import contextlib
import functools
import logging
import os
import stat
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import platformdirs

_Loaded = TypeVar("_Loaded")


def place(name: str, content: bytes, load: Callable[[Path], _Loaded]) -> _Loaded:
    """Puts a file at the relative path `name` in the first folder that will take it, and loads it there."""
    usual = os.environ.get("MSFILTER_CACHE") or platformdirs.user_cache_dir("msfilter")
    try:
        return load(_write(_home(usual), name, content))
    except OSError as error:  # a home that is full, over its quota or read-only, as on some compute nodes
        trouble = f"The kernel cache {usual} cannot be written ({error.strerror or error})"
    cure = "Set MSFILTER_CACHE to a folder with room."
    try:
        loaded = load(_write(folder := _temporary(), name, content))
    except OSError as error:
        raise OSError(
            f"{trouble}, and nor can a temporary folder ({error.strerror or error}). {cure}"
        ) from None
    warn_once(f"{trouble}, so {folder} is used. {cure}")
    return loaded


@functools.cache
def warn_once(message: str) -> None:
    """Not a Python warning, which may be turned into an error: the results are sound."""
    logging.getLogger("msfilter").warning(message)


def _home(text: str) -> Path:
    try:
        folder = Path(text).expanduser().absolute()
    except RuntimeError:
        raise OSError("there is no home folder") from None
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def _write(folder: Path, name: str, content: bytes) -> Path:
    """Whole or not at all, so that it needs no lock."""
    file = folder / name
    # Numba's own folder. If that cannot be written, Numba goes elsewhere in the home folder, or fails.
    (compiled := file.parent / "__pycache__").mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=compiled).close()
    if not file.is_file() or file.read_bytes() != content:
        partial = file.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    return file


def _temporary() -> Path:
    """One for all of this user's processes. It holds code, so it is passed over unless it is private."""
    with contextlib.suppress(OSError, AttributeError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir(), f"msfilter-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    return Path(_of_this_process().name)


@functools.cache
def _of_this_process() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="msfilter-", ignore_cleanup_errors=True)
