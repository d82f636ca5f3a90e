"""Shares compiling out among forked copies of this process, which leave their results in the disk cache."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence

MOST_PROCESSES = 4


def _processes() -> int:
    """A fork is safe only on Linux, and only if no other thread can be holding a lock."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return 1
    return min(len(os.sched_getaffinity(0)), MOST_PROCESSES)


def side_by_side(tasks: Sequence[Callable[[], object]]) -> None:
    """Do each task in one process or another. One that fails elsewhere is simply not done."""
    if (processes := min(_processes(), len(tasks))) < 2:
        return
    queue, filling = os.pipe()  # whoever is free takes the next task's number from it
    os.write(filling, bytes(range(len(tasks))))
    os.close(filling)
    children = []
    try:
        for _ in range(processes - 1):
            with contextlib.suppress(OSError), warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # for the idle threads of BLAS
                children.append(child := os.fork())
                if not child:
                    try:
                        _work(queue, tasks)
                    finally:
                        os._exit(0)
        _work(queue, tasks)
    except BaseException:
        for child in children:
            os.kill(child, signal.SIGKILL)
        raise
    finally:
        os.close(queue)
        for child in children:
            with contextlib.suppress(ChildProcessError):
                os.waitpid(child, 0)


def _work(queue: int, tasks: Sequence[Callable[[], object]]) -> None:
    while number := os.read(queue, 1):
        tasks[number[0]]()
