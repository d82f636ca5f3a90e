"""Real processes are killed, and the store must end as an undisturbed one does, bit for bit."""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import msfilter
from sweeping import WALK, WALK_ARGUMENTS, assert_same_results, calls

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")]

PATIENCE = 180
HELD = {"params": {"trouble": -1}}

# `msfilter`, killed just before a chosen write: the n-th to a file whose path ends as given.
DYING = """
import os, pathlib, signal, sys
from msfilter.cli import main

ending, writes, replace = sys.argv[1], int(sys.argv[2]), pathlib.Path.replace

def dying(source, target):
    global writes
    writes -= str(target).endswith(ending)
    if not writes:
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(source, target)

pathlib.Path.replace = dying
main(sys.argv[3:])
"""


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, Path("err.log").read_text()
        time.sleep(0.02)
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def driver(*arguments, program=("-m", "msfilter")):
    words = [sys.executable, *program, "sweep", *WALK_ARGUMENTS, "store=a.zarr", "--no-figures", *arguments]
    with Path("err.log").open("w") as log:
        process = subprocess.Popen(
            words,
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
            # A test runner in the background hands an ignored SIGINT down.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def held(*arguments):
    """A sweep whose runs stop at t = 2 until `hold` is removed."""
    Path("hold").touch()
    with driver("params.trouble=-1", *arguments) as process:
        yield process


def holder(task):
    return until(lambda: [pid for pid, kind, start in calls() if (kind, start) == (task, 2)])[0]


def stored_status():
    return msfilter.open_store("a.zarr").status.values.ravel().tolist() if Path("a.zarr").exists() else []


def test_a_run_whose_worker_is_killed_goes_on_from_its_checkpoint(sweep):
    with held("checkpoint_seconds=1e-9") as process:
        os.kill(holder("run"), signal.SIGKILL)
        Path("hold").unlink()
        assert process.wait(PATIENCE) == 0
    assert [start for _, _, start in calls()] == [0, 1, 2, 2, 3]
    assert_same_results("a.zarr", sweep(**WALK, **HELD, store="b.zarr"))


def test_a_chunk_whose_worker_is_killed_is_done_again(sweep):
    with held("particles=6000", "chunk_size=1024") as process:
        owner = until(calls)[0][0]
        holder("chunk")
        others = {pid for pid, _, _ in calls()} - {owner}
        if others:  # Wait for a chunk on a worker that does not hold the run as well.
            until(lambda: others & {pid for pid, _, start in calls() if start == 2})
        os.kill(others.pop() if others else owner, signal.SIGKILL)
        Path("hold").unlink()
        assert process.wait(PATIENCE) == 0
    assert_same_results("a.zarr", sweep(**WALK, **HELD, particles=6000, store="b.zarr"))


def test_every_worker_is_lost_and_replaced(sweep):
    with held("replicate=range(6)") as process:
        workers = psutil.Process(holder("run")).parent().children()
        for worker in workers:
            worker.kill()
        Path("hold").unlink()
        assert process.wait(PATIENCE) == 0
    assert calls()[-1][0] not in {worker.pid for worker in workers}
    assert_same_results("a.zarr", sweep(**WALK, **HELD, replicate=range(6), store="b.zarr"))


def test_a_run_that_crashes_its_worker_fails_alone(sweep):
    with driver("params.trouble=2,0,3,4,5,6") as process:
        assert process.wait(PATIENCE) == 1
    ds = msfilter.open_store("a.zarr")
    assert stored_status() == ["failed"] + ["done"] * 5
    assert "worker died" in ds.message[0, 0].item()
    log = Path("err.log").read_text()
    assert "failed: run 0 (params.trouble=2)" in log
    assert "Traceback" not in log
    assert_same_results(
        ds.isel(run=slice(1, None)), sweep(**WALK, params={"trouble": [0, 3, 4, 5, 6]}, store="b.zarr")
    )


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_driver_leaves_no_worker_and_resumes_from_its_checkpoint(sweep, command, stop):
    sweep(**WALK, replicate=1)
    Path("calls.log").unlink()
    with held("checkpoint_seconds=1e-9") as process:
        holder("run")
        assert command("status", "a.zarr")[1].splitlines()[2].split() == ["standard", "1", "1", "0", "0"]
        status, _, err = command("sweep", *WALK_ARGUMENTS, "store=a.zarr")
        assert (status, "Another sweep" in err) == (2, True)
        family = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, getattr(signal, stop))
        assert process.wait(PATIENCE) == (-signal.SIGKILL if stop == "SIGKILL" else 130)
        until(lambda: not any(map(alive, family)))
    log = Path("err.log").read_text()
    assert "Traceback" not in log
    assert stop == "SIGKILL" or "To resume:\n  msfilter sweep model=box.py:model" in log

    Path("hold").unlink()
    resumed = sweep(**WALK, **HELD)
    assert [start for _, _, start in calls()] == [0, 1, 2, 2, 3]
    assert_same_results(resumed.isel(run=[1]), sweep(**WALK, **HELD, store="b.zarr"))


def test_ctrl_c_saves_results_that_were_not_yet_flushed(folder):
    never_flushing = (
        "from msfilter import cli; from msfilter.store import writer;"
        "writer.FLUSH_SECONDS = 1e9; raise SystemExit(cli.main())"
    )
    Path("hold").touch()
    # Equal guesses at cost keep their order, and the first ends with a line that shows it has arrived.
    with driver("params.trouble=1,-1", program=("-c", never_flushing)) as process:
        until(lambda: "failed: run 0" in Path("err.log").read_text())
        assert stored_status() == ["pending", "pending"]
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    assert stored_status() == ["failed", "pending"]


def test_a_driver_killed_again_and_again_ends_with_the_undisturbed_store(sweep, client):
    remote = ["cluster=remote", f"cluster.address={client.scheduler.address}"]
    chance = random.Random(0)
    moments = [
        ("eps/zarr.json", 1, 2),  # while the store is made
        ("status/c.0.0", 1, 2),  # in a flush, between the data and their status
        ("mean_x/zarr.json", 1, 4),  # while it grows, with only some arrays resized
        ("a.zarr/zarr.json", 1, 600),  # with all resized, and nothing committed
        ("ess/c.0.0.0", 1, 40),  # in the middle of a flush's data
        *(("", chance.randrange(1, 100), runs) for runs in (50, 60)),
    ]
    for ending, writes, runs in moments:
        with driver(
            *remote, f"replicate=range({runs})", program=("-c", DYING, ending, str(writes))
        ) as process:
            assert process.wait(PATIENCE) == -signal.SIGKILL or not ending
        if Path("a.zarr").exists():
            ds = msfilter.open_store("a.zarr")
            assert (ds.mean_x.notnull() | (ds.status != "done")).all()
    assert_same_results(
        sweep(**WALK, replicate=range(60)), sweep(**WALK, replicate=range(60), store="b.zarr")
    )


def test_a_hundred_runs_that_fan_out_do_not_deadlock_one_thread(sweep):
    with driver("replicate=range(100)", "particles=2048", "chunk_size=1024", "cluster.workers=1") as process:
        assert process.wait(PATIENCE) == 0
    assert sum(task == "chunk" for _, task, _ in calls()) >= 100 * 3 * 2
    assert_same_results("a.zarr", sweep(**WALK, replicate=range(100), particles=2048, store="b.zarr"))


def test_a_script_without_a_main_guard_sweeps_on_the_default_cluster(sweep):
    Path("script.py").write_text(
        f"import msfilter\nmsfilter.sweep(**{WALK!r}, replicate=range(4), store='a.zarr')"
    )
    subprocess.run([sys.executable, "script.py"], check=True, timeout=PATIENCE)
    assert_same_results("a.zarr", sweep(**WALK, replicate=range(4), store="b.zarr"))
