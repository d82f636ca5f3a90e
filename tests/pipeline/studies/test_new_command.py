"""A new command is one package and a registration."""

import sys
from importlib import import_module
from pathlib import Path

import pytest

import msfilter
from msfilter import studies

COMMAND = """
from msfilter.config.keys import CLUSTER_KEYS, MODEL_KEYS, Key, path
from msfilter.studies.base import Command
from msfilter_core.settings import whole

COMMAND = Command(
    name="square",
    purpose="square the first whole numbers",
    example="msfilter square count=3",
    keys={
        **MODEL_KEYS,
        "count": Key("how many", 2, whole(1, 99)),
        **CLUSTER_KEYS,
        "store": Key("the Zarr store", None, path),
    },
    content="squares",
    resumes=True,
)
"""
STUDY = """
from dataclasses import dataclass

from msfilter.config.resolution import resolve
from msfilter.store.layout import Layout, Variable, model_attributes
from msfilter.studies.base import Study


@dataclass
class Job:
    number: int
    seconds = 0.01

    def perform(self, spread):
        return self.number**2


@dataclass
class Squares(Layout):
    model: object
    count: int
    content, markers = "squares", ("done",)

    def attributes(self):
        return model_attributes(self.model, self.content)

    def grow(self, arrays):
        fills = {"square": 0, "done": False}
        variables = {name: Variable(("n",), name, fill, chunks={"n": 99}) for name, fill in fills.items()}
        return arrays.declare(variables, {"n": self.count})


class STUDY(Study):
    def __init__(self, request):
        self.resolved = resolve(request)
        self.store = self.resolved.store("_squares")

    def conduct(self, driver):
        writer = driver.open_store(Squares(self.resolved.model, self.resolved.value("count")))
        jobs = [Job(n) for n, done in enumerate(writer.arrays["done"][:]) if not done]
        driver.reporter.say(f"{len(jobs)} to do")
        for job, result in driver.results("Squaring", jobs):
            writer.stage({"n": job.number}, {"square": result, "done": True})
"""
VIEWS = """
from msfilter.store.reading import read_dataset as read

status = lambda result: [f"{result.done.sum().item()} done"]
summary = lambda result: f"squares: {result.square.values.tolist()}"
draw = lambda result, folder: []
"""


@pytest.fixture
def registered(folder, monkeypatch):
    (package := folder / "square").mkdir()
    for name, text in (("__init__", COMMAND), ("study", STUDY), ("views", VIEWS)):
        (package / f"{name}.py").write_text(text)
    monkeypatch.setattr(studies, "__path__", [*studies.__path__, str(folder)])
    monkeypatch.setitem(studies.COMMANDS, "square", import_module("msfilter.studies.square").COMMAND)
    yield
    for name in [name for name in sys.modules if name.startswith("msfilter.studies.square")]:
        del sys.modules[name]


def test_it_gets_help_a_cluster_a_store_resuming_and_the_readers(registered, command, client):
    square = ["square", "model=linear", "cluster=remote", f"cluster.address={client.scheduler.address}"]
    assert "how many [2]" in command("square", "--help")[1]
    assert "a key of `msfilter square`" in command("sweep", "count=3")[2]
    assert "squares: [0, 1]" in command(*square)[1]
    status, out, err = command(*square, "count=5")
    assert (status, "3 to do" in err, "[0, 1, 4, 9, 16]" in out) == (0, True, True)
    store = Path("outputs/linear_squares.zarr")
    assert msfilter.open_store(store).square.values.tolist() == [0, 1, 4, 9, 16]
    assert command("status", str(store))[1] == "5 done\n"
    assert "[0, 1, 4, 9, 16]" in command("analyze", str(store))[1]
