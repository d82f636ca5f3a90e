"""The lock, on file systems where `flock` works, is refused, or holds on one node only."""

import errno
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from msfilter.store.folder import StoreError, locked, writing
from msfilter_core import locking
from msfilter_core.errors import InputError
from msfilter_core.locking import Lock, LockHeldError

fcntl = pytest.importorskip("fcntl")

NODE_LOCAL = 0
FILE_SYSTEMS = {"ENOSYS": errno.ENOSYS, "ENOLCK": errno.ENOLCK, "524": 524, "node-local": NODE_LOCAL}

HOLDER = """
import fcntl, pathlib, socket, sys
file, host, lease, flock = sys.argv[1:]
socket.gethostname = lambda: host
if flock == "False":
    fcntl.flock = lambda *arguments: None
from msfilter_core import locking
locking.LEASE_SECONDS = float(lease)
with locking.Lock(pathlib.Path(file), 0):
    input("held\\n")
"""


@pytest.fixture(params=FILE_SYSTEMS)
def without_flock(request, monkeypatch):
    def flock(*arguments):
        if code := FILE_SYSTEMS[request.param]:
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.fixture
def holder(tmp_path):
    """Starts a process that holds the lock of the store `a.zarr`, and claims to be on `host`."""
    with ExitStack() as stack:

        def start(host, flock=False):
            arguments = map(str, (tmp_path / ".a.zarr.lock", host, locking.LEASE_SECONDS, flock))
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-c", HOLDER, *arguments], **pipes)
            )
            stack.callback(process.kill)
            assert process.stdout.readline() == b"held\n"
            return process

        yield start


def test_a_live_holder_on_another_node_is_named_and_a_finished_one_stops_nobody(
    without_flock, holder, tmp_path
):
    other = holder("node7")
    named = rf"process {other.pid} on node7 holds the lock .*\.a\.zarr\.lock"
    with pytest.raises(InputError, match=named), locked(tmp_path / "a.zarr"):
        pass
    other.communicate(b"\n")
    with locked(tmp_path / "a.zarr"), writing(tmp_path / "a.zarr"):
        assert (tmp_path / ".a.zarr.lock.holder").exists()
    assert not (tmp_path / ".a.zarr.lock.holder").exists()


def test_a_holder_that_died_on_another_node_is_outlasted(
    without_flock, holder, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(locking, "LEASE_SECONDS", 1.0)
    other = holder("node7")
    other.kill()
    other.wait()
    started = time.monotonic()
    with locked(tmp_path / "a.zarr"):
        assert time.monotonic() - started >= 1
    assert f"process {other.pid} on node7" in capsys.readouterr().err


def test_a_holder_that_died_on_this_machine_is_not_waited_for(without_flock, holder, tmp_path):
    other = holder(os.uname().nodename)
    other.kill()
    other.wait()
    with Lock(tmp_path / ".a.zarr.lock", 0, on_doubt=pytest.fail) as lock:
        assert f"process {os.getpid()} on" in lock.describe()


def test_a_suspended_holder_keeps_its_lock_where_flock_works_but_is_not_waited_for(
    holder, tmp_path, monkeypatch
):
    monkeypatch.setattr(locking, "LEASE_SECONDS", 0.2)
    other = holder("node7", flock=True)
    other.send_signal(signal.SIGSTOP)
    with pytest.raises(LockHeldError, match=f"process {other.pid}"), Lock(tmp_path / ".a.zarr.lock", 10_000):
        pass


def test_a_writer_whose_lock_was_taken_over_writes_no_more(holder, tmp_path):
    with locked(tmp_path / "a.zarr"):
        (tmp_path / ".a.zarr.lock.holder").unlink()
        other = holder("node7")
        with pytest.raises(StoreError, match="no longer holds"), writing(tmp_path / "a.zarr"):
            pass
    assert f"pid={other.pid}" in (tmp_path / ".a.zarr.lock.holder").read_text()
