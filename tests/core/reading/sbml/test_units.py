import pytest

from core.reading.sbml.writing import (
    compartment,
    decay,
    parameter,
    rates,
    reaction,
    sbml,
    species,
    start,
    unit,
)
from msfilter_core import InputError

MICROMOLAR = (
    unit("substance", "mole", -6),
    compartment(1e-15),
    species("A", initialConcentration=2, hasOnlySubstanceUnits=False),
    species("B", initialConcentration=0.005, hasOnlySubstanceUnits=False),
    species("C", initialConcentration=1, hasOnlySubstanceUnits=False, boundaryCondition=True),
    reaction("r", "A + B ->", "cell*3*A*B"),
)


def test_moles_are_refused_with_the_scale_that_they_imply(load):
    with pytest.raises(
        InputError, match=r"species 'A' is measured in 1e-06 mole.*molecules_per_unit.*6.02214e\+17"
    ):
        load(sbml(*MICROMOLAR, level=2, version=4))


def test_a_scale_turns_amounts_into_counts_and_rates_into_propensities(load):
    model = load(sbml(*MICROMOLAR, level=2, version=4), "molecules_per_unit: 5e17")
    assert start(model) == pytest.approx({"A": 1000, "B": 3, "C": 500})
    assert rates(model)["r"] == pytest.approx(3 * 1000 * 3 / 500)
    assert model.notes == ("rounded: initial amounts went B from 2.5 to 3.",)


@pytest.mark.parametrize("options", [{"level": 2, "version": 4}, {"substanceUnits": None}])
def test_whole_amounts_with_no_declared_unit_are_counts_with_a_note(load, options):
    model = load(decay(**options))
    assert rates(model) == {"decay": 5}
    assert "read as molecule counts" in model.notes[0]
    assert load(decay(**options), "molecules_per_unit: 1").notes == ()


def test_a_multiple_of_the_item_needs_no_scale(load):
    model = load(decay("k*A^2", unit("thousand", "item", 3), substanceUnits="thousand"))
    assert (start(model), rates(model)) == ({"A": 10_000}, {"decay": 50_000})


def test_a_conversion_factor_between_units_changes_one_molecule(load):
    parts = (
        unit("mmol", "mole", -3),
        parameter("thousand", 1000),
        species("A", 2),
        species("B", 500, substanceUnits="mmol", conversionFactor="thousand"),
        reaction("r", "A -> B", "A"),
    )
    model = load(sbml(*parts, substanceUnits="mole", extentUnits="mole"), "molecules_per_unit: 100")
    assert (start(model), rates(model)) == ({"A": 200, "B": 50}, {"r": 200})
    assert model.reactions[0].change == {"A": -1, "B": 1}


@pytest.mark.parametrize(
    ("one", "options", "added", "message"),
    [
        (species("B", 2.5), {}, None, "species 'B' starts at 2.5 molecules.*molecules_per_unit"),
        (species("B", -1), {}, None, "species 'B' starts at -1"),
        (species("B", "INF"), {}, None, "species 'B' starts at inf"),
        (species("B", 1), {"substanceUnits": "gram"}, None, "species 'A' is measured in gram"),
        (species("B", 1), {}, "molecules_per_unit: 6e23", "species 'A' starts at 6e.24.*Change"),
        (species("B", 1, substanceUnits="mole"), {}, "molecules_per_unit: 1", "species 'B' is in mole"),
        (
            species("B", initialConcentration=1),
            {"level": 2, "version": 4},
            None,
            "'B' starts from a concentration",
        ),
    ],
    ids=range(7),
)
def test_amounts_that_are_not_counts(load, one, options, added, message):
    with pytest.raises(InputError, match=message):
        load(decay("k*A", one, reaction("r", "B ->", "B"), **options), added)


def test_a_step_that_comes_to_no_whole_molecule_is_refused_not_dropped(load):
    def with_factor(factor):
        return load(decay("k*A", parameter("factor", factor), conversionFactor="factor", extentUnits="mole"))

    with pytest.raises(InputError, match=r"reaction 'decay': it changes 'A' by -1.66054e-24.*extentUnits"):
        with_factor(1)
    assert with_factor(6.022e23).reactions[0].change == {"A": -1}
