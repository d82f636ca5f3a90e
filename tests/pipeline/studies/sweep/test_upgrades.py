"""Which stored results each fix is said to bear on."""

from pathlib import Path

import pytest

from msfilter.config.composition import from_keywords
from msfilter.studies import keys_of
from msfilter.studies.sweep.study import Sweep
from msfilter.studies.sweep.upgrades import FIXES, REVISION, fixes_since
from msfilter_core import SDE, ReactionNetwork
from msfilter_core.reading.locations import built_in_models

ESTIMATORS = ["standard", "averaged", "rao_blackwell", "multiscale", "equation_free", "exact"]


def sde(law="normal(y, 1)", **bounds):
    part = {"drift": "-x", "diffusion": 1, "initial": 0.5}
    return SDE(slow={"x": part}, fast={"y": part | bounds}, observe={"z": law})


def switching(fast):
    reactions = [
        {"equation": "0 -> A", "propensity": "where(t < 2, 1, 3)", "fast": fast},
        {"equation": "A -> 0", "rate": 1, "fast": True},
    ]
    return ReactionNetwork(species={"A": 0}, reactions=reactions, observe={"z": "normal(A, 1)"})


def affected(revision=0, **keys):
    (run,) = Sweep(from_keywords(keys_of("sweep"), keys)).plan.runs
    return [name for name in ESTIMATORS if fixes_since(revision, run, name)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"model": sde("negative_binomial(y**2, 1e12)")}, ESTIMATORS),
        ({"model": sde("negative_binomial(y**2, 20)")}, []),
        ({"model": sde("student_t(1e12, y, 1)")}, ESTIMATORS),
        ({"model": sde(support=[0, 1e18])}, ESTIMATORS),
        ({"model": sde(support=[0, "inf"])}, []),
        ({"model": sde(support=["-inf", 1])}, ["rao_blackwell", "exact"]),
        ({"model": sde(), "M": "auto"}, ["equation_free"]),
        ({"model": switching(fast=False)}, ["equation_free"]),
        ({"model": switching(fast=True)}, ["averaged", "rao_blackwell", "multiscale", "equation_free"]),
    ],
)
def test_a_fix_names_the_runs_that_it_could_change_and_no_others(keys, expected):
    assert affected(**keys) == expected
    assert affected(REVISION, **keys) == []


@pytest.mark.parametrize("name", built_in_models())
def test_no_built_in_model_is_in_doubt(name):
    assert affected(model=name) == []


def test_the_manual_has_a_row_for_each_fix():
    table = (Path(__file__).parents[4] / "docs/upgrading.md").read_text("utf-8").split("| runs with |")[1]
    assert len(table.split("\n\n")[0].splitlines()) - 2 == len(FIXES)
