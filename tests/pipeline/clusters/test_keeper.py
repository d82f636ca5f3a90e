"""Submitting, watching and cancelling jobs, with stand-ins for each batch system and for the scheduler."""

import os

import pytest

from clustering import COMMANDS, eventually
from msfilter.clusters import ClusterError
from msfilter.clusters.config import BATCH_KINDS, resolve
from msfilter.clusters.keeper import FAILURES_IN_A_ROW, Census, JobKeeper
from msfilter.clusters.scripts import JobScript, batch_system
from msfilter.clusters.systems import commands

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs process groups and a shell")
every_kind = pytest.mark.parametrize(
    "kind", [kind if kind == "slurm" else pytest.param(kind, marks=pytest.mark.slow) for kind in BATCH_KINDS]
)

SLOW_CONTROLLER = {
    "slurm": "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation",
    "pbs": "qsub: cannot connect to server server1 (errno=15010)",
    "sge": "Unable to run job: failed receiving gdi request response for mid=1",
    "lsf": "LSF is down. Please wait ...",
}
NEVER_STARTS = {
    "slurm": "PartitionTimeLimit",
    "pbs": "Can Never Run: Insufficient amount of resource: ncpus",
    "sge": "error: can't chdir to /home/me: No such file or directory",
}


class Workers:
    address = "tls://127.0.0.1:1"

    def __init__(self):
        self.labels, self.seen = set(), set()

    def census(self):
        labels = set(self.labels)
        self.seen |= labels
        return Census({label: {f"worker of {label}": 0} for label in labels}, 0)

    def join(self, label):
        self.labels.add(label)
        eventually(lambda: label in self.seen)


@pytest.fixture
def workers():
    return Workers()


@pytest.fixture
def keep(kind, stand_in, workers):
    def make(**keys):
        config = {"kind": kind, "workers": 1, "prologue": "exec sleep 1000", **keys}
        system = batch_system(resolve(config), "msfilter-abc123")
        return JobKeeper(system, JobScript(system, workers.address, "127.0.0.1", "key").text, workers)

    return make


@pytest.fixture
def said(capsys):
    so_far = []

    def everything():
        so_far.append(capsys.readouterr().err)
        return "".join(so_far)

    return everything


@every_kind
def test_a_number_from_the_sites_wrapper_is_not_taken_for_the_job(kind, stand_in, keep):
    stand_in.set(banner="16 core-hours left\n16\n16.5")
    with keep(workers=2, directives="-N theirs" if kind in ("pbs", "sge") else "-J theirs"):
        eventually(lambda: stand_in.jobs() == {100, 101})
    assert stand_in.left() == set()
    cancelled = [words[1:] for words in stand_in.calls() if words[0] == COMMANDS[kind][-1]]
    assert cancelled[0] == (["100.server1", "101.server1"] if kind == "pbs" else ["100", "101"])
    assert not any("16" in word or "theirs" in word for words in cancelled for word in words)


@every_kind
def test_the_reason_for_a_wait_is_given_once(stand_in, keep, said):
    stand_in.set(pending="Not enough free cores")
    with keep(workers=2) as keeper:
        eventually(lambda: "queued (Not enough free cores)" in said())
        eventually(lambda: "2 queued (Not enough free cores)" in keeper.advice())
        assert "cluster.walltime" in keeper.advice()
    assert said().count("Not enough") == 1
    assert stand_in.left() == set()


@pytest.mark.parametrize("kind", NEVER_STARTS)
def test_a_job_that_can_never_start_ends_the_wait(kind, stand_in, keep):
    stand_in.set(pending=NEVER_STARTS[kind])
    with pytest.raises(ClusterError, match=f"Job 100.* never start: {NEVER_STARTS[kind]}"), keep() as keeper:
        eventually(keeper.check)
    assert (stand_in.jobs(), stand_in.left()) == ({100}, set())


@every_kind
def test_when_all_jobs_die_the_error_has_an_id_and_the_end_of_its_log(stand_in, keep):
    dying = keep(workers=2, prologue="seq 1000; echo 'module: no python/9' >&2; exit 1")
    with pytest.raises(ClusterError, match=r"(?s)Job 10\d.*1000\n +module: no python/9") as raised, dying:
        eventually(dying.check)
    assert "\n    900\n" not in str(raised.value)
    assert len(stand_in.jobs()) <= 4


@every_kind
def test_one_job_that_dies_is_reported_and_replaced(stand_in, keep, said):
    prologue = "case $PWD in */node-100) echo bad node; exit 1;; esac; exec sleep 1000"
    with keep(workers=2, prologue=prologue) as keeper:
        eventually(lambda: stand_in.left() == {101, 102})
        keeper.check()
    assert "Job 100" in said()
    assert "bad node" in said()


def test_after_a_job_has_worked_it_takes_several_failures_to_give_up(stand_in, keep, workers, said):
    with keep(prologue="case $PWD in */node-100) exec sleep 1000;; esac; exit 1") as keeper:
        eventually(stand_in.jobs)
        workers.join("job0")
        workers.labels.clear()
        with pytest.raises(ClusterError, match=f"Job {100 + FAILURES_IN_A_ROW} ended"):
            eventually(keeper.check)
    assert "Job 100 has lost its workers" in said()
    assert len(stand_in.jobs()) == 1 + FAILURES_IN_A_ROW


@every_kind
def test_a_refusal_is_given_in_the_batch_systems_words(stand_in, keep):
    stand_in.set(refusal="nope: No such queue. Job not submitted.")
    with pytest.raises(ClusterError, match=r"(?s)No such queue.*cluster\.queue"), keep() as keeper:
        eventually(keeper.check)


def test_a_full_queue_only_delays_further_jobs(stand_in, keep, workers, said):
    with keep():
        eventually(stand_in.jobs)
        workers.join("job0")
        stand_in.set(refusal="sbatch: error: QOSMaxSubmitJobPerUserLimit")
        workers.labels.clear()
        eventually(lambda: "QOSMaxSubmitJobPerUserLimit" in said())
        stand_in.set(refusal=None)
        eventually(lambda: stand_in.left() == {101})


@every_kind
def test_a_job_that_a_slow_controller_took_is_found_and_not_sent_twice(kind, stand_in, keep, said):
    stand_in.set(slow=SLOW_CONTROLLER[kind])
    with keep(workers=2) as keeper:
        eventually(lambda: "2 started" in keeper.advice())
    assert (stand_in.jobs(), stand_in.left()) == ({100, 101}, set())
    assert "slow or down" in said()
    assert "cluster.queue" not in said()


@every_kind
def test_a_controller_that_is_down_is_tried_again(kind, stand_in, keep):
    stand_in.set(down=SLOW_CONTROLLER[kind])
    with keep() as keeper:
        eventually(lambda: SLOW_CONTROLLER[kind] in keeper.advice())
        stand_in.set(down=None)
        eventually(stand_in.jobs)
        keeper.check()
    assert (stand_in.jobs(), stand_in.left()) == ({100}, set())


def test_a_submission_that_hangs_as_the_sweep_ends_is_cancelled_by_name(stand_in, keep, monkeypatch):
    stand_in.set(slow="")
    monkeypatch.setattr(commands, "HURRIED_SECONDS", 3)
    with keep():
        eventually(stand_in.jobs)
    assert (stand_in.jobs(), stand_in.left()) == ({100}, set())


def test_jobs_that_cannot_be_cancelled_are_named(stand_in, keep, said):
    with keep():
        eventually(stand_in.jobs)
        stand_in.set(down=SLOW_CONTROLLER["slurm"])
    assert "jobs named msfilter-abc123 may be left" in said()


@every_kind
def test_a_job_whose_id_cannot_be_learnt_is_cancelled_by_name(kind, stand_in, keep, said):
    stand_in.set(quiet="")
    (stand_in.spool / COMMANDS[kind][1]).write_text("#!/bin/sh\necho not for users >&2; exit 1")
    with keep() as keeper:
        eventually(lambda: "Cannot ask the queue" in said())
        keeper.check()
    assert (stand_in.jobs(), stand_in.left()) == ({100}, set())


def test_jobs_whose_cancellation_is_refused_are_named(stand_in, keep, said):
    stand_in.set(pending="Priority")
    (stand_in.spool / "scancel").write_text("#!/bin/sh\necho Access denied >&2; exit 1")
    with keep():
        eventually(stand_in.jobs)
    assert "scancel failed (Access denied), so jobs named msfilter-abc123 may be left" in said()
