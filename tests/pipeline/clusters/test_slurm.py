"""The command on a real Slurm. Each test has one of its own, and is skipped where none can run."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import msfilter
from clustering import PATIENCE, eventually
from fitting import SMALL, SMALL_ARGUMENTS, assert_same_fit, write_inputs
from msfilter.clusters import ClusterError, open_cluster
from one_node_slurm import one_node_slurm
from sweeping import WALK, WALK_ARGUMENTS, assert_same_results, calls

pytestmark = pytest.mark.slow

# Without a host and an interface, the scheduler would listen on the machine's network.
KEYS = {"host": "127.0.0.1", "interface": "lo", "dashboard": "null", "workers": 1, "wait": PATIENCE}
CLUSTER = {"kind": "slurm", **KEYS, "dashboard": None}


@pytest.fixture
def slurm(monkeypatch):
    with one_node_slurm() as started:
        for name, value in started.variables.items():
            monkeypatch.setenv(name, value)
        yield started


@pytest.fixture
def start(slurm, spawn, folder):
    """Starts a command on Slurm. Its `finish` gives the exit status and the messages."""

    def launch(*keys, command="sweep", inputs=WALK_ARGUMENTS, **cluster):
        keys = [
            "cluster=slurm",
            *(f"cluster.{name}={value}" for name, value in (KEYS | cluster).items()),
            *keys,
        ]
        words = ["-m", "msfilter", command, "--no-figures", *inputs, "store=a.zarr", *keys]
        process = spawn(*words, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)

        def finish():
            messages = process.communicate(timeout=2 * PATIENCE)[1]
            assert "Traceback" not in messages
            return process.returncode, messages

        process.finish = finish
        return process

    return launch


def test_a_sweep_survives_a_cancelled_job_and_leaves_the_users_other_job_alone(
    slurm, start, sweep, monkeypatch
):
    other = int(slurm.run("sbatch", "--parsable", "--hold", "--wrap=true"))
    wrapper = Path("site", "sbatch").absolute()
    wrapper.parent.mkdir()
    wrapper.write_text(f'#!/bin/sh\necho "{other} core-hours left"\nexec {shutil.which("sbatch")} "$@"\n')
    wrapper.chmod(0o700)
    monkeypatch.setenv("PATH", str(wrapper.parent), prepend=os.pathsep)
    monkeypatch.setenv("SBATCH_TIMELIMIT", "1")
    Path("hold").touch()
    keys = ["params.trouble=-1", "replicate=0,1", "chunk_size=25", "checkpoint_seconds=1e-9"]
    process = start(*keys, "cluster.directives='--mem-per-cpu=1G'", "cluster.log_directory=job logs")
    eventually(lambda: process.poll() is not None or any(time == 2 for _, _, time in calls()))
    (first,) = slurm.left() - {other}
    assert slurm.run("squeue", "--noheader", f"--jobs={first}", "--format=%l %m").split() == ["1:00:00", "1G"]
    slurm.run("scancel", first)
    eventually(lambda: first not in slurm.left())
    Path("hold").unlink()

    status, messages = process.finish()
    assert status == 0, messages
    assert re.search(rf"Job {first} has lost its workers.*replaced", messages)
    assert "SBATCH_TIMELIMIT=1 is ignored" in messages
    eventually(lambda: slurm.left() == {other})
    assert len(slurm.jobs()) == 3
    assert Path("job logs", f"msfilter-{first}.log").exists()
    assert_same_results("a.zarr", sweep(**WALK, params={"trouble": -1}, replicate=[0, 1], store="b.zarr"))


def test_a_fit_on_a_job_of_two_workers_is_the_same_as_anywhere(slurm, start, folder, client):
    write_inputs(folder)
    status, messages = start(
        "particles=32", command="fit", inputs=SMALL_ARGUMENTS, workers=2, cores=2
    ).finish()
    assert status == 0, messages
    eventually(lambda: slurm.jobs() == {1: "CANCELLED"})
    assert_same_fit("a.zarr", msfilter.fit(**SMALL, particles=32, store="b.zarr", client=client))


def test_a_run_that_outlasts_the_walltime_fails_and_submits_no_more(slurm, start):
    Path("hold").touch()
    status, messages = start("params.trouble=-1", "cluster.walltime=12s").finish()
    assert status == 1, messages
    assert re.search("lost its worker.*cluster.walltime", msfilter.open_store("a.zarr").message.item())
    eventually(lambda: not slurm.left())
    # Two as a rule. On a busy machine, a worker spends more of its short life starting.
    assert 2 <= len(slurm.jobs()) <= 8


def test_a_job_that_slurm_ends_at_its_time_limit_is_reported_and_replaced(slurm, folder, capsys):
    with open_cluster(CLUSTER) as client:
        first = set(client.nthreads())
        # Slurm's shortest limit is a minute, and it looks every half minute.
        slurm.run("scontrol", "update", "JobId=1", "EndTime=now+1")
        eventually(lambda: set(client.nthreads()) - first)
        assert slurm.jobs() == {1: "TIMEOUT", 2: "RUNNING"}
    assert "Job 1 has lost its workers (TIMEOUT" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "report"),
    [
        ({"python": "/no/python"}, r"(?s)Job 1 ended .*FAILED.*slurm-1\.out.*/no/python: No such file"),
        ({"walltime": "3h"}, "Job 1 can never start: PartitionTimeLimit"),
        ({"queue": "nope"}, r"(?s)sbatch refused the job.*invalid partition.*cluster\.queue"),
    ],
    ids=["dies", "stuck", "refused"],
)
def test_a_job_that_gives_no_worker_ends_the_wait_with_its_reason(slurm, brisk, folder, keys, report):
    with pytest.raises(ClusterError, match=report), open_cluster(CLUSTER | keys):
        pass
    eventually(lambda: not slurm.left())
