"""Tasks that outlast their workers. The same on a real batch system is in clusters/test_slurm.py."""

import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from msfilter.clusters import ClusterError, WorkerWatch
from msfilter.execution import overruns
from msfilter.execution.dispatch import OVERRUNS_IN_A_ROW, Dispatcher
from msfilter.execution.jobs import Failure

LIFETIME = 3300


@pytest.fixture
def live(monkeypatch):
    """Runs one task on a row of workers, for so many seconds on each. Returns the verdict after each."""
    clock, handlers = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(overruns, "time", SimpleNamespace(monotonic=lambda: clock.now))
    ledger = overruns.Overruns(SimpleNamespace(subscribe_topic=lambda topic, handle: handlers.append(handle)))

    def run(*spells, task="task"):
        verdicts = []
        for worker, seconds in enumerate(spells):
            handlers[0]((0, {"task": task, "address": f"worker {worker}", "lifetime": LIFETIME}))
            assert ledger.find({task}, set()) == {}  # the worker joined after the list was made
            clock.now += seconds
            assert ledger.find({task}, {f"worker {worker}"}) == {}
            verdicts.append(ledger.find({task}, set()).get(task))
        return verdicts

    return run


def test_a_task_fails_when_its_second_worker_retires(live):
    first, second = live(LIFETIME, LIFETIME - 20)
    assert first is None
    assert "2 times" in second
    assert "cluster.walltime" in second


def test_a_short_task_is_not_blamed_when_many_workers_retire_together(live):
    assert live(25, 3, 1, 8, 2, 20) == [None] * 6


def test_a_checkpoint_starts_the_count_again(live):
    assert [live(LIFETIME, task=f"piece {piece}") for piece in range(3)] == [[None]] * 3


class Job:
    seconds = 1.0

    def __init__(self, gate):
        self.gate = gate

    def perform(self, spread):
        while not self.gate.exists():
            time.sleep(0.02)


def test_after_several_overruns_in_a_row_the_rest_are_not_tried(client, tmp_path, monkeypatch):
    monkeypatch.setattr(
        overruns.Overruns, "find", lambda self, tasks, workers: dict.fromkeys(tasks, "too long")
    )
    dispatcher = Dispatcher(client, WorkerWatch(client, {"kind": "local"}), None, lambda: None, pytest.fail)
    ended = []
    try:
        with pytest.raises(ClusterError, match=r"in a row.*cluster\.walltime"), closing(dispatcher):
            ended.extend(result for _, result in dispatcher.results([Job(tmp_path / "gate")] * 50))
    finally:
        (tmp_path / "gate").touch()
    assert ended == [Failure("too long")] * OVERRUNS_IN_A_ROW
