"""Compiles a program once for each kind of processor, and keeps it on disk for later processes."""

import contextlib
import functools
import gc
import hashlib
import importlib.util
import inspect
import pickle
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba

from msfilter_core.kernels.cache_folder import place, warn_once
from msfilter_core.kernels.simd.convention import Kernel
from msfilter_core.locking import Lock

_COMPILE_SECONDS = 600
"""How long to wait for another process that is alive, and compiling."""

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


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Compiling makes many objects that last, and looking through them would take a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@functools.cache
def _library_version() -> bytes:
    """Numba does not notice a change in the functions that a cached kernel calls, so the key covers them."""
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("simd/*.py")))
    return hashlib.sha256(sources + f"{numba.__version__} {sys.implementation.cache_tag}".encode()).digest()


def _processor() -> bytes:
    """What the machine code is for. Numba keeps that of all processors in one folder, in numbered files, and
    two nodes that save at once can take the same number.
    """
    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
        features = llvm.get_host_cpu_features().flatten()
    chosen = [getattr(numba.config, name) for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return f"{llvm.get_process_triple()} {llvm.get_host_cpu_name()} {features} {chosen}".encode()


def _load(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_msfilter_program_{file.parent.name}", file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Program:
    """Generated source as a module of kernels. Numba caches only what is in a real file."""

    def __init__(self, source: str) -> None:
        key = hashlib.sha256(_library_version() + _processor() + source.encode()).hexdigest()[:24]
        with _lock:
            self.module = place(f"{key}/program.py", source.encode(), _load)
        self.path = Path(inspect.getfile(self.module))

    def run(self, name: str, *arguments: Any) -> Any:
        """Call an `entry` function."""
        function = getattr(self.module, name)
        if not function.overloads:
            self._compile(name, function, tuple(map(numba.typeof, arguments)))
        return function(*arguments)

    def kernel(self, name: str) -> Kernel:
        """A kernel, compiled."""
        kernel: Kernel = getattr(self.module, name)
        if not kernel.dispatcher.overloads:
            self._compile(name, kernel.dispatcher, kernel.signature)
        return kernel

    def has_compiled(self, name: str) -> bool:
        """Whether this process has that function, or another has left it on disk."""
        function = getattr(self.module, name)
        return bool(getattr(function, "dispatcher", function).overloads) or self._mark(name).exists()

    def _mark(self, name: str) -> Path:
        return self.path.with_name(f"{name}.compiled")

    def _compile(self, name: str, function: Any, signature: tuple[Any, ...]) -> None:
        with off_the_clock(), _lock, self._turn_to_compile(name), _no_garbage_collection():
            try:
                try:
                    function.compile(signature)
                except (EOFError, pickle.UnpicklingError):  # a cache file cut short by a power loss
                    function._cache.flush()
                    function.compile(signature)
            except OSError as error:
                warn_once(
                    f"The kernel cache {self.path.parents[1]} cannot be used ({error.strerror}), so each "
                    "process compiles for itself. Set MSFILTER_CACHE to a folder with room."
                )
                function._cache.disable()
                function.compile(signature)  # at no cost, if only saving it had failed

    @contextlib.contextmanager
    def _turn_to_compile(self, name: str) -> Iterator[None]:
        """One process compiles while the others wait. To load its result, they need no lock."""
        tried = self._mark(name)
        with contextlib.ExitStack() as turn:
            with contextlib.suppress(OSError):  # each then compiles for itself
                if not tried.exists():
                    turn.enter_context(Lock(tried.with_suffix(".lock"), _COMPILE_SECONDS, warn_once))
                if tried.exists():
                    turn.close()
            yield
            with contextlib.suppress(OSError):
                tried.touch()


@functools.cache
def load_program(source: str) -> Program:
    return Program(source)
