"""Tasks that outlast their workers. The same on a real batch system is in clusters/test_slurm.py."""

from types import SimpleNamespace

import pytest

from msfilter.execution import overruns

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
