"""Tells the driver when a kernel is being compiled, here or on a worker: it is a silence of seconds."""

import functools
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

TOPIC = "msfilter-compiling"
_COMPILE = "numba:compile"  # Loading a kernel from the cache is not this event.


class _Listener(event.Listener):
    def __init__(self, call: Callable[[], None]) -> None:
        self._call, self._process = call, os.getpid()

    def on_start(self, event: Any) -> None:
        # Only what is cached takes long. A forked helper would repeat what its parent says.
        if event.data["dispatcher"].stats.cache_path and os.getpid() == self._process:
            self._call()

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def on_compiling(call: Callable[[], None]) -> Iterator[None]:
    """Calls this whenever this process, in any thread, starts to compile."""
    with event.install_listener(_COMPILE, _Listener(call)):
        yield


@functools.cache
def report_from_this_process() -> None:
    """If it is a Dask worker, it posts to `TOPIC` from now on."""
    event.register(_COMPILE, _Listener(_post))


def _post() -> None:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # This thread is no worker's.
            distributed.get_worker().log_event(TOPIC, "")
