"""The program that keeps the local workers running.

It reads [ADDRESS, COUNT, KEY] as a line of JSON from standard input, and replaces any worker that dies. At
the next line, or when the input ends because the driver was killed, it kills them all. Workers hold nothing
that needs saving.
"""

import asyncio
import gc
import importlib
import json
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from contextlib import suppress

from msfilter.clusters.scheduler import LOOPBACK
from msfilter.clusters.tls import Key

# Forked workers share one round of imports. Elsewhere than on Linux, forking is missing or unsafe.
_FORK = sys.platform == "linux"
_PRELOADED = ("distributed", "msfilter.execution.dispatch", "msfilter.studies.sweep.jobs")
_DASK_SETTINGS = {"distributed.worker.profile.enabled": False, "distributed.worker.http.routes": []}


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if _FORK:
        _preload()
    # Unbuffered, because a forked child would inherit the lock of a buffer that a thread is reading.
    with open(0, "rb", buffering=0, closefd=False) as driver:
        orders = driver.readline()
    if not orders.startswith(b"["):
        return
    address, count, key = json.loads(orders)
    stopping = threading.Event()

    def await_the_end() -> None:
        os.read(0, 1)
        stopping.set()

    threading.Thread(target=await_the_end, daemon=True).start()
    with tempfile.TemporaryDirectory(prefix="msfilter-workers-", ignore_cleanup_errors=True) as scratch:
        _keep_workers(address, count, Key(*key), scratch, stopping)


def _preload() -> None:
    gc.disable()  # imports make no garbage, and looking for it takes a good share of their time
    with suppress(ImportError):  # the task that needs the module reports it
        for module in _PRELOADED:
            importlib.import_module(module)
        # Numba sets itself up at its first function, cached or not. Here that happens once for all workers.
        importlib.import_module("numba").njit(lambda: 0)()
    gc.freeze()
    gc.enable()


def _keep_workers(address: str, count: int, key: Key, scratch: str, stopping: threading.Event) -> None:
    process = (
        multiprocessing.get_context("fork").Process if _FORK else multiprocessing.get_context("spawn").Process
    )
    try:
        while True:
            for _ in range(count - len(multiprocessing.active_children())):
                process(target=_work, args=(address, key, scratch)).start()
            if stopping.wait(0.25):
                return
    finally:
        workers = multiprocessing.active_children()
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()


def _work(address: str, key: Key, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_the_supervisor, daemon=True).start()
    import dask
    from distributed import Worker

    dask.config.set(_DASK_SETTINGS)
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)

    async def serve() -> None:
        # No memory limit: there is nothing to spill, and a worker paused for its memory would never go on.
        worker = await Worker(
            address,
            nthreads=1,
            host=LOOPBACK,
            protocol="tls",
            security=key.security(),
            dashboard_address=f"{LOOPBACK}:0",
            memory_limit=0,
            local_directory=scratch,
        )
        await worker.finished()
        os._exit(0)  # without waiting for a task's thread

    with suppress(OSError, RuntimeError):  # the scheduler has gone
        asyncio.run(serve())


def _exit_with_the_supervisor() -> None:
    if supervisor := multiprocessing.parent_process():
        supervisor.join()
        os._exit(1)


if __name__ == "__main__":
    main()
    os._exit(0)  # the driver is waiting, and unloading the imports takes a while
