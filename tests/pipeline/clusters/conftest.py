import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from clustering import StandIn
from msfilter.clusters import keeper

# Every Python process that a test starts loads this. An attempt to leave loopback is stopped before it
# reaches the system, and is written down, since the caller might swallow the error.
LOOPBACK_ONLY = """
import socket

def guarded(method):
    def call(self, *arguments):
        address = arguments[-1]
        if self.family != socket.AF_UNIX and address[0] not in ("127.0.0.1", "::1", "localhost"):
            with open(ATTEMPTS, "a") as attempts:
                print(method.__name__, address, file=attempts)
            raise AssertionError(f"{method.__name__} to {address}, which is not on loopback")
        return method(self, *arguments)
    return call

for name in ("bind", "connect", "connect_ex", "sendto"):
    replace(socket.socket, name, guarded(getattr(socket.socket, name)))
"""


@pytest.fixture(autouse=True)
def outside_attempts(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("site")
    attempts = folder / "attempts"
    attempts.touch()
    guard = f"ATTEMPTS = {str(attempts)!r}{LOOPBACK_ONLY}"
    exec(guard, {"replace": monkeypatch.setattr})
    (folder / "sitecustomize.py").write_text(f"replace = setattr\n{guard}")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.syspath_prepend(folder)
    yield attempts
    assert attempts.read_text() == ""


@pytest.fixture(autouse=True)
def no_site_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SBATCH_", "SLURM_")):
            monkeypatch.delenv(name)


@pytest.fixture
def brisk(monkeypatch):
    for name, seconds in {"LOST_SECONDS": 0.5, "POLL_SECONDS": 0.05, "RETRY_SECONDS": 0.05}.items():
        monkeypatch.setattr(keeper, name, seconds)


@pytest.fixture
def kind():
    return "slurm"


@pytest.fixture
def stand_in(kind, tmp_path, monkeypatch, brisk):
    """The commands of `kind`, ahead of any real ones on PATH."""
    system = StandIn(kind, tmp_path / "spool")
    monkeypatch.setenv("PATH", str(system.spool), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    yield system
    for pid in filter(None, map(system.pid, system.left())):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


@pytest.fixture
def spawn(tmp_path):
    """Starts Python programs, in an empty folder unless told otherwise, and ends them after the test."""
    (tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:

        def start(*arguments, **options):
            options = {"cwd": tmp_path / "elsewhere", "stderr": subprocess.DEVNULL, "text": True, **options}
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)], start_new_session=True, **options
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start
