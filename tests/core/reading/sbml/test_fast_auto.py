"""The models here share one structure, and so one compiled pilot."""

import re

import pytest

from core.reading.sbml.writing import event, parameter, reaction, sbml, species
from msfilter_core import InputError

PARTS = (
    species("A", 100),
    species("B", 0),
    species("C", 0),
    *(
        parameter(key, value)
        for key, value in {"f": 100, "b": 100, "leak": 0.01, "make": 0.5, "flood": 0}.items()
    ),
    reaction("swap", "A -> B", "f*A - b*B", reversible=True),
    reaction("loss", "B ->", "leak*B"),
    reaction("supply", "-> A", "make"),
    reaction("waste", "-> C", "flood"),
)


def chosen(model):
    return [one.label for one in model.fast_reactions]


def test_it_finds_the_fast_pair_and_measures_the_separation(load):
    model = load(sbml(*PARTS), "fast: auto")
    assert chosen(model) == ["swap.forward", "swap.reverse"]
    assert (model.notices[-1].code, model.notices[-1].level) == ("fast: auto", "note")
    ratio, relaxation = re.search(r"([\d,]+) fast events.*time of ([\d.]+)\.", model.notes[-1]).groups()
    assert int(ratio.replace(",", "")) == pytest.approx(10_000, rel=4 / 320**0.5)  # 320 slow events in all
    assert float(relaxation) == 1 / 200
    assert load(sbml(*PARTS), "fast: auto").notes == model.notes
    assert load(sbml(*PARTS), "fast: [swap.forward, swap.reverse]").fingerprint == model.fingerprint


def test_a_reactant_that_lasts_only_an_instant_is_not_missed(load):
    assert chosen(load(sbml(*PARTS), "fast: auto\nparameters: {f: 10, b: 1e9}")) == [
        "swap.forward",
        "swap.reverse",
    ]


def test_a_frequent_reaction_that_nothing_undoes_stays_slow(load):
    model = load(sbml(*PARTS), "fast: auto\nparameters: {flood: 300}")
    assert chosen(model) == ["swap.forward", "swap.reverse"]
    assert "may save no time" in model.notes[-1]


@pytest.mark.parametrize(
    "added", ["parameters: {f: 0.02, b: 0.02}", "settings: {observations: {every: 0.01, until: 1}}"]
)
def test_it_says_when_nothing_is_fast_enough(load, added):
    model = load(sbml(*PARTS), f"fast: auto\n{added}")
    assert chosen(model) == []
    assert "no useful separation" in model.notes[-1]


@pytest.mark.slow
def test_a_species_that_a_trigger_watches_stays_slow(load):
    assert chosen(load(sbml(*PARTS, event("e", "B > 1000", {"C": "1"})), "fast: auto")) == []


@pytest.mark.slow
def test_a_pilot_that_fails_names_the_reaction(load):
    with pytest.raises(InputError, match=r"pilot simulation, drain can fire with A = 0"):
        load(sbml(species("A", 1), reaction("drain", "A ->", "5")), "fast: auto")
