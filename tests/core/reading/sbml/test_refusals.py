import sys

import pytest

from core.reading.sbml.writing import (
    compartment,
    decay,
    event,
    function,
    initial,
    math,
    parameter,
    rates,
    reaction,
    rule,
    species,
    tag,
)
from msfilter_core import InputError, load_model

Y = parameter("y", 1)
DRAW = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'


def package(name, required=True):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'xmlns:{name}="{space}" {name}:required="{str(required).lower()}"'


NORMAL = '<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal">normal</csymbol>'

REFUSED = {
    "rateRule for 'B': a rate rule": decay("k*A", species("B", 1), rule("B", "1", "rateRule")),
    "algebraicRule on line": decay("k*A", Y, tag("algebraicRule", math("y - 1"))),
    r"reaction 'decay': delay\(\)": decay("delay(A, 1)"),
    r"assignmentRule for 'y': rateOf\(\)": decay("k*A*y", Y, rule("y", "rateOf(A)")),
    "reaction 'decay': nothing has the id 'kk'. Did you mean 'k'": decay("kk*A"),
    "reaction 'r': nothing has the id 'B'": decay("k*A", reaction("r", "B ->", "1")),
    "reaction 'r': 'k' is not a species": decay("k*A", reaction("r", "k ->", "1")),
    "reaction 'r': it changes 'A' by 0.5": decay("k*A", reaction("r", "-> 0.5 A", "1")),
    "reaction 'decay': it has no kineticLaw.*fbc": decay(None, version=1, root=package("fbc", False)),
    "reaction 'decay': a rule sets 'A' too": decay("k*A", rule("A", "3")),
    "parameter 'q' has no value": decay("q*A", parameter("q")),
    "species 'B' has no initial amount": decay("k*A", species("B")),
    "parameter 'A' has the same id as species 'A'": decay("k*A", parameter("A", 1)),
    "for 'y': there are two": decay("k*A", Y, rule("y", "1"), rule("y", "2")),
    "defined in terms of itself": decay("k*A", Y, initial("y", "k"), initial("k", "y")),
    "functionDefinition 'f' calls itself": decay("f(A)", function("f", "lambda(x, f(x))")),
    "'f' takes 1 arguments, not 2": decay("f(A, k)", function("f", "lambda(x, x)")),
    "functionDefinition 'f' uses 'k'": decay("f(A)", function("f", "lambda(x, k*x)")),
    "'f' is a random draw": decay("f(A)", tag("functionDefinition", DRAW + math("lambda(x, x)"), id="f")),
    "reaction 'decay': normal.* is not a function of core": decay(
        f"{NORMAL}<cn>0</cn><cn>1</cn></apply>", root=package("distrib")
    ),
    "reaction 'decay': part of its formula is undefined": decay("A*NaN"),
    "<divide> cannot take 1 operands": decay("<apply><divide/><ci>A</ci></apply>"),
    "species 'A' could mean an amount or a concentration": decay("A", compartment(2)).replace(
        ' hasOnlySubstanceUnits="true"', ""
    ),
    "event 'e': it has a delay": decay("k*A", event("e", "time > 1", {"A": "1"}, delay="2")),
    "trigger of event 'e' varies with time": decay("k*A", event("e", "sin(time) > 0", {"A": "1"})),
    "event 'e': its priority varies": decay("k*A", event("e", "A < 1", {"A": "1"}, priority="A")),
    "event 'e': it assigns to 'y', which a rule": decay(
        "k*A", Y, rule("y", "1"), event("e", "A < 1", {"y": "2"})
    ),
    "an event sets the stoichiometry 'n'": decay(
        "k*A", reaction("r", "-> n:A", "1"), event("e", "A < 1", {"n": "2"})
    ),
    "event 'a' and event 'b' have the same priority": decay(
        "k*A", *(event(key, "A < 1", {"A": value}, priority="1") for key, value in ("a1", "b2"))
    ),
    "event 'a' may trigger event 'b', which would have to overtake event 'c'": decay(
        "k*A",
        Y,
        event("a", "A < 1", {"y": "2"}, priority="2"),
        event("b", "y > 1", {"A": "5"}, priority="3"),
        event("c", "A < 1", {"A": "7"}, priority="1"),
    ),
    "requires the SBML package 'qual'": decay(root=package("qual")),
    "not well-formed XML": decay()[:-3],
    "not SBML: it starts with <html>": "<html/>",
    "has no <model>": decay().partition("<model")[0] + "</sbml>",
    "'1,5', which is not a number": decay("<cn>1,5</cn>"),
    "stoichiometri.*could change the model": decay().replace("stoichiometry", "stoichiometri"),
    "listOfReactant.*could change the model": decay().replace("listOfReactants", "listOfReactant"),
    "type mismatch.*could change the model": decay().replace('stoichiometry="1"', 'stoichiometry="two"'),
    "nested 300 deep": decay("<apply><minus/>" * 50_000 + "<ci>A</ci>" + "</apply>" * 50_000),
    "1,000 operands": decay(f"<apply><plus/>{'<ci>A</ci>' * 50_000}</apply>"),
    "up to 500 species": decay("k*A", *(species(f"S{index}", 0) for index in range(1001))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_simulated_faithfully_is_refused_by_name(load, message):
    with pytest.raises(InputError, match=f"^model.xml: .*{message}"):
        load(REFUSED[message])


@pytest.mark.parametrize("entity", ['SYSTEM "{uri}"', '"&a;&a;&a;&a;"'])
def test_entities_are_neither_fetched_nor_expanded(load, tmp_path, entity):
    (private := tmp_path / "private.txt").write_text("k")
    declared = f'<!DOCTYPE sbml [<!ENTITY a "k"><!ENTITY b {entity.format(uri=private.as_uri())}>]>'
    with pytest.raises(InputError, match="DOCTYPE"):
        load(declared + decay("<ci>&b;</ci>"))


def test_harmless_errors_draw_one_warning(load):
    xml = (
        decay(version=1)
        .replace(' fast="false"', ' colour="red" sboTerm="x"')
        .replace(' constant="false"', "")
    )
    model = load(xml.replace("<listOfSpecies>", "<listOfRules/><listOfSpecies>"))
    assert rates(model) == {"decay": 5}
    assert len(model.notes) == 1
    assert "harmless errors" in model.notes[0]


@pytest.mark.parametrize("root", [package("comp"), package("layout", False), package("novel", False)])
def test_a_package_that_changes_nothing_is_passed_over(load, root):
    assert rates(load(decay(version=1, root=root))) == {"decay": 5}


def test_the_declared_encoding_is_no_obstacle(tmp_path):
    xml = '\n<?xml version="1.0" encoding="UTF-16"?>' + decay(name="dégradation")
    (tmp_path / "wide.SBML").write_text(xml, encoding="utf-16")
    assert rates(load_model(tmp_path / "wide.SBML")) == {"decay": 5}


def test_a_missing_sbml_file_is_named(tmp_path):
    (tmp_path / "model.yaml").write_text("kind: reactions\nsbml: absent.xml")
    with pytest.raises(InputError, match=r"absent\.xml: no such file"):
        load_model(tmp_path / "model.yaml")


def test_without_libsbml_the_extra_is_named(load, monkeypatch):
    xml = decay()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"msfilter\[sbml\]"):
        load(xml)


@pytest.mark.parametrize("version", [1, 2])
def test_any_attribute_with_a_level_2_default_may_be_missing(load, version):
    xml = decay("k*A", event("e", "time > 1", {"A": "1"}), version=version)
    defaults = 'useValuesFromTriggerTime="true"', 'persistent="true"', 'initialValue="true"'
    for attribute in (*defaults, 'reversible="false"', 'boundaryCondition="false"', 'constant="false"'):
        assert attribute in xml
        assert load(xml.replace(attribute, "")).fingerprint == load(xml).fingerprint
