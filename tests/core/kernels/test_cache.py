import errno
import fcntl
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from msfilter_core import locking
from msfilter_core.kernels import cache
from msfilter_core.kernels.cache import Program

SCRIPT = """
import sys
from msfilter_core import SDE, simulate
from msfilter_core.dynamics.base import Dynamics
model = SDE(parameters={"k": float(sys.argv[1])}, slow={"x": {"drift": "k", "initial": 0}})
print(round(simulate(model, [1]).states["x"][0, 0], 6), end=" ")
program = Dynamics(model, model.configure()).scheme("evolve").full_program()
print(sum(program.module.evolve.dispatcher.stats.cache_hits.values()))
"""


def run(cache, k):
    environment = {**os.environ, "MSFILTER_CACHE": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", SCRIPT, str(k)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()


@pytest.mark.slow
def test_later_processes_reuse_a_kernel_for_any_parameters_and_survive_damage(tmp_path):
    assert run(tmp_path, 2) == "2.0 0"
    assert run(tmp_path, 3) == "3.0 1"
    (compiled,) = tmp_path.rglob("*evolve*.nbc")
    compiled.write_bytes(compiled.read_bytes()[:100])
    assert run(tmp_path, 4) == "4.0 0"


DOUBLE = """
import numba

@numba.njit(cache=True)
def double(x):
    return 2 * x
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("MSFILTER_CACHE", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "home"


def refuse(monkeypatch, folder, code, operation):
    """Makes an operation on anything under `folder` fail. Permissions would not stop root."""
    owner, name = {"mkdir": (Path, "mkdir"), "write": (Path, "write_bytes"), "save": (os, "replace")}[
        operation
    ]
    allowed = getattr(owner, name)

    def attempt(path, *arguments, **options):
        if Path(path).is_relative_to(folder):
            raise OSError(code, os.strerror(code))
        return allowed(path, *arguments, **options)

    monkeypatch.setattr(owner, name, attempt)


def was_loaded(program):
    return bool(program.module.double.stats.cache_hits)


@pytest.mark.parametrize(
    ("code", "operation"), [(errno.EROFS, "mkdir"), (errno.ENOSPC, "write"), (errno.EDQUOT, "write")]
)
def test_a_home_that_takes_no_files_gives_way_to_a_private_folder(home, monkeypatch, caplog, code, operation):
    refuse(monkeypatch, home, code, operation)
    first, second = Program(DOUBLE), Program(DOUBLE)
    assert (first.run("double", 2), second.run("double", 3), was_loaded(second)) == (4, 6, True)
    assert first.path.parents[1].stat().st_mode & 0o077 == 0
    (message,) = caplog.messages
    assert f"kernel cache {home} cannot be written ({os.strerror(code)})" in message


def test_a_temporary_folder_that_others_can_write_to_is_not_used(home, monkeypatch):
    refuse(monkeypatch, home, errno.EROFS, "mkdir")
    (theirs := home.with_name(f"msfilter-kernels-{os.getuid()}")).mkdir()
    theirs.chmod(0o777)
    assert Program(DOUBLE).path.parents[1].stat().st_mode & 0o077 == 0
    assert list(theirs.iterdir()) == []


def test_with_no_room_anywhere_the_error_names_the_cache(home, monkeypatch):
    refuse(monkeypatch, home.parent, errno.ENOSPC, "write")
    with pytest.raises(OSError, match=r"kernel cache.*No space.*MSFILTER_CACHE"):
        Program(DOUBLE)


def test_a_kernel_that_cannot_be_saved_still_runs(home, monkeypatch, caplog):
    program = Program(DOUBLE)
    refuse(monkeypatch, home, errno.ENOSPC, "save")
    assert program.run("double", 2) == 4
    assert "kernel cache" in caplog.text


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, 524])
def test_without_flock_a_dead_nodes_lock_delays_one_compile_and_no_load(home, monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locking, "LEASE_SECONDS", 0.5)
    program = Program(DOUBLE)
    lease = program.path.with_name("double.lock.holder")
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "node7")
        with locking.Lock(program.path.with_name("double.lock"), 0):
            left_behind = lease.read_bytes()

    lease.write_bytes(left_behind)
    assert program.run("double", 2) == 4
    assert not lease.exists()

    lease.write_bytes(left_behind)
    later = Program(DOUBLE)
    assert (later.run("double", 2), was_loaded(later), lease.exists()) == (4, True, True)


def test_each_kind_of_processor_has_its_own_entry(home, monkeypatch):
    paths = [Program(DOUBLE).path, Program(DOUBLE).path]
    monkeypatch.setattr(cache.llvm, "get_host_cpu_name", lambda: "another")
    paths.append(Program(DOUBLE).path)
    monkeypatch.setattr(cache.llvm, "get_host_cpu_features", cache.llvm.FeatureMap)
    paths.append(Program(DOUBLE).path)
    monkeypatch.setattr(numba.config, "CPU_NAME", "generic")
    paths.append(Program(DOUBLE).path)
    assert paths[0] == paths[1]
    assert len(set(paths)) == 4
