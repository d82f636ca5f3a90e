"""The driver, with jobs that belong to no study."""

import os
from contextlib import nullcontext
from dataclasses import dataclass

import numba
import pytest

from msfilter.execution import driver as driving
from msfilter.execution.compiling import on_compiling
from msfilter.execution.driver import Driver, Execution
from msfilter.execution.jobs import Failure
from msfilter.terminal.reporter import Reporter

LOCAL = {"cluster.kind": "local", "cluster.workers": "auto", "cluster.dashboard": "auto"}


class Countdown:
    seconds = 1.0

    def __init__(self, left):
        self.left = left

    def perform(self, spread):
        from distributed.worker import thread_state

        return "worker" if hasattr(thread_state, "key") else "here", 1 / self.left


@dataclass
class Compiling:
    file: str
    seconds = 1.0

    def perform(self, spread):
        names = {"__name__": "builtins"}
        exec(compile("def twice(x): return 2 * x", self.file, "exec"), names)
        return numba.njit(cache=True)(names["twice"])(2)


@pytest.fixture
def start(client, monkeypatch):
    """A driver of small work, whose default cluster is the tests' own."""
    monkeypatch.setattr(driving, "open_cluster", lambda config, given: nullcontext(client))

    def started(keys=(), **options):
        driver = Driver(Execution.from_keys(LOCAL | dict(keys)), None, "test", Reporter(), **options)
        driver.in_process = True
        return driver

    return started


@pytest.mark.parametrize(("keys", "where"), [({}, "here"), ({"cluster.workers": 1}, "worker")])
def test_jobs_beget_jobs_and_small_work_needs_no_cluster_unless_one_is_asked_for(start, keys, where):
    results = []
    with start(keys) as driver:
        for job, result in driver.results("Counting", [Countdown(2)]):
            results.append(result)
            if job.left:
                driver.add(Countdown(job.left - 1))
    assert results[:2] == [(where, 0.5), (where, 1)]
    assert isinstance(results[2], Failure)
    assert "ZeroDivisionError" in results[2].message


def test_work_that_outgrows_the_process_goes_on_in_a_cluster(start, monkeypatch):
    places = {}
    with start() as driver:
        for job, (where, _) in driver.results("Counting", map(Countdown, range(1, 21))):
            assert places.setdefault(job.left, where) == where
            monkeypatch.setattr(driving, "IN_PROCESS_SECONDS", -1)
    assert sorted(places) == list(range(1, 21))
    assert (places[1], places[20]) == ("here", "worker")


def test_compiling_is_announced_once_from_here_or_a_worker_but_loading_is_not(start, tmp_path, capsys):
    for name, keys, times in (("a", {}, 1), ("a", {}, 0), ("b", {"cluster.workers": 1}, 1)):
        (file := tmp_path / f"{name}.py").exists() or file.touch()
        with start(keys) as driver, nullcontext() if keys else on_compiling(driver.reporter.compiling):
            assert [result for _, result in driver.results("Doubling", [Compiling(os.fspath(file))])] == [4]
        assert capsys.readouterr().err.count("Compiling") == times
