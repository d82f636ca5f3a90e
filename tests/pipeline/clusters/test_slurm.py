"""The command on a real Slurm. Each test has one of its own, and is skipped where none can run."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import msfilter
from clustering import PATIENCE, eventually
from msfilter.clusters import ClusterError, open_cluster
from one_node_slurm import one_node_slurm
from sweeping import WALK, WALK_ARGUMENTS, assert_same_results, calls

pytestmark = pytest.mark.slow

ON_SLURM = ["cluster=slurm", "cluster.host=127.0.0.1", "cluster.interface=lo", "cluster.dashboard=null"]
ON_SLURM += ["cluster.workers=1", f"cluster.wait={PATIENCE}"]


@pytest.fixture
def slurm(monkeypatch):
    with one_node_slurm() as started:
        for name, value in started.variables.items():
            monkeypatch.setenv(name, value)
        yield started


@pytest.fixture
def start(slurm, spawn, folder):
    """Starts a command on Slurm. Its `finish` gives the exit status and the messages."""

    def launch(*keys, command="sweep"):
        given = {key.partition("=")[0] for key in keys}
        keys = [*(key for key in ON_SLURM if key.partition("=")[0] not in given), *keys]
        words = ["-m", "msfilter", command, "--no-figures", *WALK_ARGUMENTS, "store=a.zarr", *keys]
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


def test_a_run_that_outlasts_the_walltime_fails_and_submits_no_more(slurm, start):
    Path("hold").touch()
    status, messages = start("params.trouble=-1", "cluster.walltime=12s").finish()
    assert status == 1, messages
    assert re.search("lost its worker.*cluster.walltime", msfilter.open_store("a.zarr").message.item())
    eventually(lambda: not slurm.left())
    # Two as a rule. On a busy machine, a worker spends more of its short life starting.
    assert 2 <= len(slurm.jobs()) <= 8


@pytest.mark.parametrize(
    ("key", "report"),
    [
        ("cluster.python=/no/python", r"(?s)Job 1 ended .*FAILED.*slurm-1\.out.*/no/python: No such file"),
        ("cluster.walltime=3h", "Job 1 can never start: PartitionTimeLimit"),
        ("cluster.queue=nope", r"(?s)sbatch refused the job.*invalid partition.*cluster\.queue"),
    ],
)
def test_a_job_that_gives_no_worker_ends_the_wait_with_its_reason(slurm, brisk, folder, key, report):
    name, value = key.removeprefix("cluster.").split("=")
    config = {"kind": "slurm", "host": "127.0.0.1", "interface": "lo", "dashboard": None, "workers": 1}
    with pytest.raises(ClusterError, match=report), open_cluster(config | {"wait": PATIENCE, name: value}):
        pass
    eventually(lambda: not slurm.left())
