import cloudpickle
import numpy as np
import pytest

from core.reading.sbml.writing import (
    compartment,
    decay,
    initial,
    math,
    parameter,
    rates,
    reaction,
    rule,
    sbml,
    species,
    start,
    tag,
    unit,
)
from msfilter_core import InputError
from msfilter_core.streams import Stream

LEVEL_1 = """<?xml version="1.0" encoding="ISO-8859-1"?>
<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="1"><model name="old">
<listOfCompartments><compartment name="cell" volume="2"/></listOfCompartments>
<listOfSpecies><specie name="A" compartment="cell" initialAmount="8"/>
<specie name="Pi" compartment="cell" initialAmount="6"/>
<specie name="sum" compartment="cell" initialAmount="0"/></listOfSpecies>
<listOfParameters><parameter name="k" value="3"/><parameter name="twice" value="0"/></listOfParameters>
<listOfRules><parameterRule name="twice" formula="2*k"/>
<specieConcentrationRule specie="sum" formula="A + Pi"/></listOfRules>
<listOfReactions><reaction name="r" reversible="false">
<listOfReactants><specieReference specie="A"/></listOfReactants>
<listOfProducts><specieReference specie="Pi" stoichiometry="4" denominator="2"/></listOfProducts>
<kineticLaw formula="twice * pow(A, 2) * Pi * log(exp(c)) * log10(100)">
<listOfParameters><parameter name="c" value="5"/></listOfParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


def test_level_1_has_text_formulas_rules_and_concentrations(load):
    model = load(LEVEL_1)
    assert start(model) == {"A": 8, "Pi": 6, "sum": 14}
    assert model.reactions[0].change == {"A": -1, "Pi": 2}
    assert rates(model)["r"] == pytest.approx(6 * 4**2 * 3 * 5 * 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('formula="2*k"', 'formula="2*A" type="rate"', "'twice': a rate rule is read only"),
        ('formula="2*k"', 'formula="2*(k"', "'twice': its formula cannot be read"),
        ("pow(A, 2)", "massi(A, k)", "reaction 'r': the function 'massi' is not defined"),
        ("pow(A, 2)", "A +* 2", "reaction 'r': its formula is missing or cannot be read"),
        ("pow(A, 2)", "-" * 15_000 + "A", "nested too deeply"),
        ("pow(A, 2)", "(" * 30_000, "20,000 characters"),
    ],
    ids=range(6),
)
def test_level_1_refusals(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(LEVEL_1.replace(old, new))


@pytest.mark.parametrize(("level", "version"), [(2, 4), (3, 1), (3, 2)])
def test_an_id_is_a_concentration_unless_it_has_only_substance_units(load, level, version):
    parts = [
        *[unit("substance", "item")] * (level == 2),
        compartment(0.1),
        species("A", initialConcentration=30, hasOnlySubstanceUnits=False),
        species("B", initialConcentration=70),
        reaction("r", "A + B ->", "cell*A*B"),
    ]
    model = load(sbml(*parts, level=level, version=version))
    assert (start(model), model.notes) == ({"A": 3, "B": 7}, ())
    assert rates(model)["r"] == pytest.approx(0.1 * 30 * 7)
    assert start(model.with_parameters({"cell": 0.2})) == {"A": 6, "B": 14}
    with pytest.raises(InputError, match="whole number"):
        model.with_parameters({"cell": 0.15})


def test_a_compartment_without_dimensions_holds_amounts(load):
    parts = compartment(None, spatialDimensions=0), species("A", 4, hasOnlySubstanceUnits=False)
    model = load(sbml(*parts, reaction("r", "A ->", "A")))
    assert (rates(model), model.notes) == ({"r": 4}, ())


def test_a_size_that_is_needed_and_missing_is_1_with_a_note(load):
    model = load(decay("cell*A", compartment(None)))
    assert rates(model) == {"decay": 10}
    assert "compartment 'cell' has none" in model.notes[0]


def test_boundary_constant_and_ruled_species_are_reported_and_never_changed(load):
    model = load(
        decay(
            "k*A",
            species("source", 0, boundaryCondition=True),
            species("fuel", 2.5, boundaryCondition=True, constant=True),
            species("double", boundaryCondition=True),
            rule("double", "2*A"),
            reaction("make", "source + fuel + double -> A", "fuel*double"),
        )
    )
    assert model.variables == ("A",)
    assert start(model) == {"A": 10, "source": 0, "fuel": 2.5, "double": 20}
    assert model.reactions[1].change == {"A": 1}
    assert rates(model, A=3)["make"] == 15


def test_local_parameters_hide_global_ones_and_get_names_of_their_own(load):
    model = load(
        decay(
            "k*A",
            parameter("second_k", 9),
            reaction("first", "-> A", "k + only", k=2, only=5),
            reaction("second", "-> A", "k + A", k=3, A=1),
        )
    )
    local = {"first_k": 2, "only": 5, "second_k_": 3, "second_A": 1}
    assert model.parameters == {"cell": 1, "k": 0.5, "second_k": 9, **local}
    assert rates(model.with_parameters({"first_k": 20, "k": 1})) == {"decay": 10, "first": 25, "second": 4}


def test_initial_assignments_and_rules_follow_a_sweep_in_any_order(load):
    model = load(
        sbml(
            species("A", 1),
            *(parameter(key) for key in ("total", "free", "rate", "six")),
            parameter("n", 4),
            initial("total", "A + 1 + time"),
            initial("A", "n*six"),
            initial("six", "2*3"),
            rule("rate", "free/2"),
            rule("free", "total - A"),
            reaction("r", "-> A", "rate"),
        )
    )
    assert start(model) == {"A": 24, "free": 1, "rate": 0.5}
    assert rates(model, A=5) == {"r": 10}
    assert rates(model.with_parameters({"n": 1, "six": 10}), A=5) == {"r": 3}
    with pytest.raises(InputError, match="total is worked out"):
        model.with_parameters({"total": 3})


def test_a_reaction_id_stands_for_its_rate(load):
    assert rates(load(decay("k*A", reaction("echo", "-> A", "2*decay", k=7)))) == {"decay": 5, "echo": 10}


def test_ids_that_mean_something_else_to_us_are_ordinary(load):
    parts = [parameter(key, 2) for key in ("t", "eps", "exp", "lambda")]
    law = "<apply><times/><ci>t</ci><ci>eps</ci><ci>exp</ci><ci>lambda</ci><ci>pi</ci></apply>"
    model = load(sbml(species("pi", 3), *parts, reaction("r", "pi ->", law)), "report: {y: t*pi}")
    assert (rates(model, time=9), start(model)["y"]) == ({"r": 48}, 6)


def test_what_depends_on_a_prior_follows_each_draw(load):
    xml = decay(
        "k*A",
        species("B"),
        parameter("total"),
        initial("B", "2*A"),
        initial("total", "A + B"),
        reaction("r", "B ->", "B/total"),
    )
    model = load(xml, "species: {A: poisson(mean)}\nparameters: {mean: 50}")
    drawn = dict(zip(model.variables, model.draw_prior(Stream((1,)), 100), strict=True))
    assert drawn["A"].std() > 4
    np.testing.assert_array_equal([drawn["B"], drawn["total"]], [2 * drawn["A"], 3 * drawn["A"]])


def test_a_reactions_file_adds_to_the_model(load):
    xml = decay("k*A*open*S", parameter("open"), species("S", 1, boundaryCondition=True))
    added = (
        "parameters: {k: 2, open: 3, sd: 4}\nspecies: {S: 5}\n"
        "observe: {z: 'normal(A, sd)'}\nsettings: {eps: 0.1}"
    )
    model = cloudpickle.loads(cloudpickle.dumps(load(xml, added)))
    assert rates(model) == {"decay": 300}
    assert (model.observed_quantity, model.configure().eps) == ({"z": "A"}, 0.1)


def test_text_and_fingerprint_cover_both_files(load):
    model = load(decay(), "report: {y: 2*A}")
    assert "report: {y: 2*A}" in model.text
    assert decay() in model.text
    assert load(decay(), "report: {y: 2*A}").fingerprint == model.fingerprint
    assert load(decay(), "report: {y: 3*A}").fingerprint != model.fingerprint
    assert load(decay("2*k*A"), "report: {y: 2*A}").fingerprint != model.fingerprint


def test_constraints_draw_a_note(load):
    assert "not checked" in load(decay("k*A", tag("constraint", math("A > 0")))).notes[0]


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("species: {a: 3}", "species.a: there is no such species. Did you mean 'A'"),
        ("species: {y: 3}", "species.y: a rule sets it"),
        ("parameters: {y: 3}", "parameters.y: a rule sets it"),
        ("parameters: {c: 3}", "Set one_c, two_c"),
        ("parameters: {k: t}", "parameters.k: give a number"),
        ("report: {y: A}", "has a 'y' already"),
        ("fast: [decai]", "no reaction 'decai'. Did you mean 'decay'"),
        ("fast: {decay: true}", "give a list"),
        ("molecules_per_unit: 0", "above 0"),
        ("observed: {}", "Did you mean 'observe'"),
        ("settings: [1]", "settings"),
    ],
)
def test_mistakes_in_a_reactions_file(load, added, message):
    makers = [reaction(key, "-> A", "c", c=1) for key in ("one", "two")]
    with pytest.raises(InputError, match=message):
        load(decay("k*A", species("y"), rule("y", "A"), *makers), added)


def test_a_constant_species_keeps_its_amount_as_its_compartment_grows(load):
    fuel = species("fuel", initialConcentration=6, hasOnlySubstanceUnits=False, constant=True)
    model = load(decay("fuel", fuel, compartment(2, constant=False), rule("cell", "1", "rateRule")))
    assert start(model)["fuel"] == 12
    assert [rates(model, time)["decay"] for time in (0.0, 4.0)] == [6, 2]


def test_an_initial_assignment_reads_an_input_once(load):
    model = load(decay("first*A + k", parameter("first"), initial("first", "2*k")), "inputs: [k]")
    model = model.with_inputs([0, 10], {"k": [1, 11]})
    states = model.draw_prior(Stream((0,)), 1, 0.0)
    assert model.propensities(model.reactions, states, 5.0).item() == 2 * 10 + 6


def test_a_sweep_cannot_part_a_constant_rule_from_the_initial_value_that_it_sets(load):
    ruled = (part for key in "nm" for part in (parameter(key), rule(key, "5")))
    model = load(sbml(species("A"), *ruled, initial("A", "n"), reaction("make", "-> A", "n*m")))
    assert rates(model.with_parameters({"m": 2})) == {"make": 10}
    with pytest.raises(InputError, match=r"params\.n cannot be swept: its rule also sets an initial value"):
        model.with_parameters({"n": 9})
