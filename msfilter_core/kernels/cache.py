"""Compiles a program once for each machine, and keeps it on disk for later processes."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numba
import platformdirs

from msfilter_core.kernels.simd.convention import Kernel

_lock = threading.RLock()
_thread = threading.local()


def work_clock() -> float:
    """This thread's CPU seconds, leaving out those that went on preparing kernels."""
    return time.thread_time() - getattr(_thread, "excluded", 0.0)


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    before = work_clock()
    try:
        yield
    finally:
        _thread.excluded = time.thread_time() - before


@functools.cache
def _temporary_directory() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="msfilter-")


def cache_directory() -> Path:
    folder = Path(os.environ.get("MSFILTER_CACHE") or platformdirs.user_cache_dir("msfilter")).expanduser()
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    return Path(_temporary_directory().name)  # a read-only home, as on some compute nodes


@functools.cache
def _library_version() -> bytes:
    """Numba does not notice a change in the functions that a cached kernel calls, so the key covers them."""
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("simd/*.py")))
    return hashlib.sha256(sources + numba.__version__.encode()).digest()


class Program:
    """Generated source as a module of kernels. Numba caches only what is in a real file."""

    def __init__(self, source: str) -> None:
        key = hashlib.sha256(_library_version() + source.encode()).hexdigest()[:24]
        self.path = cache_directory() / key / "program.py"
        self.path.parent.mkdir(exist_ok=True)
        with self._exclusive():
            if not self.path.is_file() or self.path.read_bytes() != source.encode():
                self.path.write_bytes(source.encode())
            spec = importlib.util.spec_from_file_location(f"_msfilter_program_{key}", self.path)
            assert spec and spec.loader
            self.module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(self.module)

    @contextlib.contextmanager
    def _exclusive(self) -> Iterator[None]:
        """One process compiles while the others wait for its result."""
        with _lock, contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NotImplementedError):  # without locks, each compiles for itself
                stack.enter_context(filelock.FileLock(self.path.with_suffix(".lock"), timeout=600))
            yield

    def run(self, name: str, *arguments: Any) -> Any:
        """Call an `entry` function."""
        function = getattr(self.module, name)
        if not function.overloads:
            self._compile(function, tuple(map(numba.typeof, arguments)))
        return function(*arguments)

    def kernel(self, name: str) -> Kernel:
        """A kernel, compiled."""
        kernel: Kernel = getattr(self.module, name)
        if not kernel.dispatcher.overloads:
            self._compile(kernel.dispatcher, kernel.signature)
        return kernel

    def _compile(self, function: Any, signature: tuple[Any, ...]) -> None:
        with off_the_clock(), self._exclusive():
            try:
                function.compile(signature)
            except (EOFError, pickle.UnpicklingError):  # a cache file cut short by a power loss
                function._cache.flush()
                function.compile(signature)
            except OSError:  # a full disk: the function is compiled, but not saved
                if not function.overloads:
                    raise


@functools.cache
def load_program(source: str) -> Program:
    return Program(source)
