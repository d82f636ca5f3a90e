import pytest

from core.reading.sbml.writing import (
    decay,
    initial,
    math,
    parameter,
    rates,
    reaction,
    rule,
    sbml,
    species,
    tag,
    unit,
)
from msfilter_core import InputError, simulate


def two_way(equation, law, **values):
    constants = [parameter(key, value) for key, value in ({"f": 2, "b": 3} | values).items()]
    counts = species("A", 10), species("B", 4), species("I", 1), reaction("fade", "I ->", "I")
    return sbml(reaction("r", equation, law, reversible=True), *counts, *constants)


@pytest.mark.parametrize(
    ("equation", "law", "forward", "reverse"),
    [
        ("A -> B", "f*A - b*B", 20, 12),
        ("A -> B", "-b*B + f*A", 20, 12),
        ("A -> B", "cell*(f*A - b*B)/2", 10, 6),
        ("A -> B", "-(b*B - f*A)", 20, 12),
        ("A -> B", "I*(f*A - b*B)/(1 + A + B + I)", 20 / 16, 12 / 16),
        ("A -> B", "f*A*(1 - B/(A*b))", 20, 8 / 3),
        ("A -> B", "f*(A - B) + b*(A - B)", 50, 20),
        ("A -> B", "piecewise(f*A - b*B, time < 5, 0)", 20, 12),
        ("2 A -> B", "f*A*(A - 1)/2 - b*B", 90, 12),
        ("-> B", "f*(20 - B)*(30 - B) - b*B", 832, 12),
        ("-> B", "f*(20 - B)", 40, 8),
    ],
)
def test_a_net_law_is_split_into_its_two_directions(load, equation, law, forward, reverse):
    model = load(two_way(equation, law))
    assert rates(model) == pytest.approx({"r.forward": forward, "r.reverse": reverse, "fade": 1})
    assert model.reactions[1].change == {key: -step for key, step in model.reactions[0].change.items()}
    assert model.notes == ("reversible: split into a forward and a reverse reaction: r.",)


def test_a_reverse_constant_of_0_can_be_swept(load):
    model = load(two_way("A -> B", "f*A - b*B", b=0))
    assert rates(model.with_parameters({"b": 5}))["r.reverse"] == 20


@pytest.mark.parametrize(
    ("equation", "law", "rate"),
    [
        ("A -> B", "f*A", 20),
        ("2 A ->", "f*A*(A - 1)/2", 90),
        ("A -> B", "(b - f)*A", 10),
        ("-> B", "f*(1 - B/(4 + B))", 1),
    ],
)
def test_a_law_that_never_runs_backwards_stays_whole(load, equation, law, rate):
    assert rates(load(two_way(equation, law)))["r"] == rate


@pytest.mark.parametrize(
    "law", ["f*ln((A + 1)/(B + 1))", "f*A*(1 - I/5)", "f*A*(20 - B)", "(A - B)*(A - 2*B)"]
)
def test_a_net_law_with_no_clear_directions_is_refused(load, law):
    with pytest.raises(InputError, match=r"reaction 'r': it is reversible.*two reactions"):
        load(two_way("A -> B", law))


def test_a_law_for_concentrations_stops_when_too_few_molecules_are_left(load):
    model = load(sbml(species("A", 3), reaction("pair", "2 A ->", "A^2")))
    assert [rates(model, A=count)["pair"] for count in (1, 2, 3)] == [0, 4, 9]
    assert "set to 0 there: pair" in model.notes[0]


@pytest.mark.parametrize(
    ("equation", "reversible"), [("2 A -> A + B", False), ("2 A -> 3 A", False), ("A + B -> 2 A", True)]
)
def test_it_is_the_reactants_that_must_be_there_not_the_net_change(load, equation, reversible):
    law = "3*A*B - k*A*A" if reversible else "k*A*A"
    model = load(
        sbml(species("A", 3), species("B", 0), parameter("k", 1), reaction("r", equation, law, reversible))
    )
    label = model.reactions[-1].label
    assert [rates(model, A=count)[label] for count in (1, 2, 3)] == [0, 4, 9]
    assert f"set to 0 there: {label}" in model.notes[-1]


@pytest.mark.slow
def test_a_mended_law_keeps_the_fingerprint_that_stores_hold(load):
    pair, single = (
        load(sbml(species("A", 3), species("B", 0), reaction("r", equation, "A*A")))
        for equation in ("2 A -> A + B", "A -> B")
    )
    assert pair.fingerprint == single.fingerprint
    assert [set(simulate(model, [100], paths=16).states["A"][:, 0]) for model in (pair, single)] == [{1}, {0}]


@pytest.mark.slow
def test_the_guard_follows_a_swept_stoichiometry(load):
    xml = sbml(species("A", 7), parameter("size", 1), initial("n", "size"), reaction("r", "n:A ->", "A"))
    assert load(xml).notes == ()
    for size, left in ((1, 0), (4, 3)):
        assert set(
            simulate(load(xml).with_parameters({"size": size}), [100], paths=16).states["A"][:, 0]
        ) == {left}


@pytest.mark.parametrize("options", [{"level": 2, "version": 4}, {}])
def test_a_split_that_no_attribute_asks_for_is_called_a_guess(load, options):
    def notices(equation, law, reversible):
        parts = (
            species("A", 0),
            species("B", 0),
            parameter("k", 1),
            parameter("T", 20),
            unit("substance", "item"),
        )
        model = load(sbml(*parts, reaction("r", equation, law, reversible), **options))
        return len(model.reactions), [one for one in model.notices if one.code.startswith("reversible")]

    count, (guess,) = notices("-> A", "k*(T - A)", None)
    assert (count, guess.level) == (2, "warning")
    assert 'reversible="false"' in guess.text
    assert notices("-> A", "k*(T - A)", False) == (1, [])
    assert [one.level for one in notices("-> A", "k*(T - A)", True)[1]] == ["note"]
    assert [one.level for one in notices("A -> B", "k*A - T*B", None)[1]] == ["note"]


@pytest.mark.parametrize(
    ("equation", "law", "is_mass_action"),
    [
        ("2 A ->", "k*(A - 1)*A/2", True),
        ("A ->", "k*A*A", True),
        ("A ->", "k", False),
        ("A ->", "A*(9 - A)", False),
    ],
)
def test_only_safe_laws_are_spared_the_checks_in_the_kernel(load, equation, law, is_mass_action):
    model = load(sbml(species("A", 3), parameter("k", 1), reaction("r", equation, law)))
    assert (model.reactions[0].rate is not None) == is_mass_action


def test_a_negative_rate_constant_is_refused_by_name(load):
    with pytest.raises(InputError, match="rate of decay is -1"):
        load(decay()).with_parameters({"k": -1})


def test_stoichiometries_add_up(load):
    model = load(decay("k*A", species("B", 0), reaction("r", "A + A + 0 B -> 0.5 B + 1.5 B + A", "A")))
    assert model.reactions[1].change == {"A": -1, "B": 2}


@pytest.mark.parametrize("assign", [initial, rule])
def test_a_species_reference_has_an_id_that_can_be_set_and_read(load, assign):
    xml = decay("k*A", parameter("burst", 3), assign("n", "2*burst"), reaction("make", "-> n:A", "12/n"))
    model = load(xml)
    assert (model.reactions[1].change, rates(model)["make"]) == ({"A": 6}, 2)
    swept = model.with_parameters({"burst": 4})
    assert (swept.reactions[1].change, rates(swept)["make"]) == ({"A": 8}, 1.5)
    with pytest.raises(InputError, match=r"burst gives A a stoichiometry of 2\.5 in make"):
        model.with_parameters({"burst": 1.25})
    assert load(xml, "parameters: {burst: 4}").reactions[1].change == {"A": 8}


def test_stoichiometry_math(load):
    xml = decay("k*A", unit("substance", "item"), level=2, version=4)

    def with_math(formula):
        return xml.replace(' stoichiometry="1">', ">" + tag("stoichiometryMath", math(formula)))

    assert load(with_math("4*k")).reactions[0].change == {"A": -2}
    with pytest.raises(InputError, match="reaction 'decay': its stoichiometry for 'A' varies"):
        load(with_math("A"))


def test_a_species_conversion_factor_replaces_the_models(load):
    parts = (
        species("A", 9),
        species("B", 0, conversionFactor="three"),
        parameter("two", 2),
        parameter("three", 3),
    )
    model = load(sbml(*parts, reaction("r", "A -> B", "A"), conversionFactor="two"))
    assert (model.reactions[0].change, rates(model)) == ({"A": -2, "B": 3}, {"r": 9})


def test_fast_reactions_come_from_the_file_and_from_the_list(load):
    parts = (
        species("B", 0),
        reaction("swap", "A -> B", "A - B", reversible=True),
        reaction("r", "B ->", "B", fast=True),
    )
    xml = decay("k*A", *parts, version=1)

    def fast(model):
        return [one.label for one in model.fast_reactions]

    assert fast(load(xml)) == ["r"]
    assert "fast in the file: r." in load(xml).notes[-1]
    assert fast(load(xml, "fast: [swap]")) == ["swap.forward", "swap.reverse", "r"]
    assert fast(load(xml, "fast: swap.reverse, decay")) == ["decay", "swap.reverse", "r"]
    assert (load(xml).configure().eps, load(xml).configure().M_drift) == (1, "auto")
    assert load(xml, "settings: {M: 50}").configure().M_drift == 50
