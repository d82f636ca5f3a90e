"""A store as a folder: telling ours from any other, locking it, and putting a new one in its place."""

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from msfilter.store.layout import FORMAT_VERSION
from msfilter_core.errors import InputError
from msfilter_core.locking import Lock, LockHeldError

_locks: dict[Path, Lock] = {}
"""Those that this process holds, by store."""


class StoreError(RuntimeError):
    """The store could not be written. What it held before is intact."""


def read_root(path: Path) -> dict[str, Any] | None:
    """The root metadata of one of our stores; None where there is nothing; a refusal for anything else."""
    try:
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            return None
        root = json.loads((path / "zarr.json").read_bytes())
        attributes = root["attributes"]
        if {"format_version", "msfilter_version"} <= attributes.keys():
            return dict(root)
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except json.JSONDecodeError:
        raise InputError(f"{path / 'zarr.json'} is damaged. Restore it, or choose another store=.") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is not an msfilter store, and is left as it is. Choose another store.")


def check_format(path: Path, attributes: dict[str, Any]) -> None:
    if attributes["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, from msfilter "
            f"{attributes['msfilter_version']}; this one knows version {FORMAT_VERSION}. Upgrade msfilter."
        )


def report_folder(path: Path) -> Path:
    return path.with_suffix("") if path.suffix == ".zarr" else Path(f"{path.resolve()}_report")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Makes this process the store's only writer. The lock of a process that has died stops nobody."""
    read_root(path)
    lock = Lock(_beside(path, "lock"), patience=0, on_doubt=_say_waiting)
    with ExitStack() as stack:
        try:
            path.resolve().parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock)
        except LockHeldError as held:
            raise InputError(
                f"Another sweep or fit is writing to {path}: {held}. "
                "Wait for it to end, or choose another store=."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot create and lock {path}: {error}. Choose another store=.") from None
        _locks[path.resolve()] = lock
        stack.callback(_locks.pop, path.resolve(), None)
        yield


def _say_waiting(doubt: str) -> None:
    print(f"Waiting: {doubt}", file=sys.stderr, flush=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    if (lock := _locks.get(path.resolve())) and lock.was_taken_over():
        raise StoreError(
            f"This process no longer holds the lock on {path}: it was deleted, or another took it over "
            "while this one was suspended. Nothing more is written. Repeat the command to resume."
        )
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write to {path}: {error.strerror or error}. What it holds is intact. "
            "Make room or mend the cause, then repeat the command to resume."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a folder to build a store in, then moves it into place: nobody ever sees half of one."""
    target, new, old = path.resolve(), _beside(path, "new"), _beside(path, "old")
    for leftover in (new, old):
        shutil.rmtree(leftover, ignore_errors=True)
    try:
        new.mkdir()
        yield new
        if target.exists():
            target.rename(old)
        new.rename(target)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def write_atomically(file: Path, content: bytes) -> None:
    partial = file.with_name(f".{file.name}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _beside(path: Path, ending: str) -> Path:
    target = path.resolve()
    return target.with_name(f".{target.name}.{ending}")
