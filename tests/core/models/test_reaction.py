"""Reactions as people ordinarily write them."""

import math
from pathlib import Path

import numpy as np
import pytest

from monte_carlo import assert_mean
from msfilter_core import (
    FilterError,
    InputError,
    Observations,
    ReactionNetwork,
    likelihood,
    load_model,
    simulate,
)
from msfilter_core.streams import Stream

FILES = Path(__file__).parents[2] / "faults"


def test_a_count_that_roundoff_has_moved_is_whole():
    model = load_model(FILES / "count_roundoff.yaml")
    assert model.draw_prior(Stream((0,)), 2).tolist() == [[29, 29]]
    with pytest.raises(InputError, match=r"whole number.*not 29\.5"):
        model.with_parameters({"f": 0.295})


def test_a_stoichiometry_may_be_a_parameter_and_be_swept():
    model = load_model(FILES / "burst_parameter.yaml")
    for size in (20, 0, 100 * 0.29):
        made = simulate(model.with_parameters({"b": size}), [1], paths=4000).states["P"][:, 0]
        assert_mean(made, round(size) * 10 * (1 - 1 / math.e))
        assert not (made % max(round(size), 1)).any()
    for size in (2.5, -1):
        with pytest.raises(InputError, match=f"b gives P a stoichiometry of {size} in B -> b P"):
            model.with_parameters({"b": size})
    with pytest.raises(InputError, match="sets a stoichiometry"):
        model.with_priors({"b": "uniform(1, 30)"})


@pytest.mark.slow
def test_a_prepared_likelihood_follows_a_stoichiometry():
    model = ReactionNetwork(
        parameters={"b": 20},
        species={"B": 10, "P": 0},
        reactions=[{"equation": "B -> b P", "rate": 1}],
        observe={"z": "normal(P, 1)"},
    )
    prepared = likelihood(model, Observations([100], {"z": [30]}), "standard", particles=16)
    found = [prepared({"b": size}, replicate=0) for size in (20, 3, 2.5)]
    assert found == pytest.approx([-0.5 * 170**2 - 0.918939, -0.918939, -math.inf])


@pytest.mark.parametrize(("size", "ways"), [(0, 1), (1, 7), (3, 7 * 6 * 5), (8, 0)])
def test_the_order_of_mass_action_follows_its_parameter(size, ways):
    model = ReactionNetwork(
        parameters={"n": 2, "twice": "2*n"},
        species={"A": 7, "B": 0},
        reactions=[{"equation": "n*A -> twice B", "rate": 0.5}],
    ).with_parameters({"n": size})
    assert model.stoichiometry.tolist() == [[-size, 2 * size]]
    assert model.propensities(model.reactions, np.array([[7.0], [0]]), 0).item() == 0.5 * ways
    with pytest.raises(InputError, match="from 0 to 10"):
        model.with_parameters({"n": 11})


@pytest.mark.parametrize("equation", ["A B -> 0", "A -> m B", "A -> t B", "A -> 2.5 B"])
def test_a_stoichiometry_is_a_whole_number_or_a_parameter(equation):
    with pytest.raises(InputError, match="not a whole number times a species, nor a parameter"):
        ReactionNetwork(species={"A": 1, "B": 1}, reactions=[{"equation": equation, "rate": 1}])


@pytest.mark.parametrize(
    "settings", [{}, pytest.param({"jumps": "leap", "leap_step": 0.002}, marks=pytest.mark.slow)]
)
def test_zero_over_zero_with_no_reactants_left_is_zero(settings):
    alive = simulate(load_model(FILES / "sir_extinct.yaml"), [1, 3], paths=20_000, **settings).states["alive"]
    assert_mean(alive, 5 * np.exp([-1, -3]), 0.002 * bool(settings))


@pytest.mark.slow
def test_zero_over_zero_with_reactants_left_is_a_fault():
    model = ReactionNetwork(
        species={"A": 3, "B": 0}, reactions=[{"equation": "A -> 0", "propensity": "A*B/B"}]
    )
    with pytest.raises(FilterError, match="propensity of A -> 0 became nan"):
        simulate(model, [1], paths=2)


@pytest.mark.parametrize(
    ("law", "named"), [("where(A >= 10**n, 0, 1)", True), ("where(A >= n**2, 0, 1)", False), ("A**n", False)]
)
def test_only_a_jump_at_a_power_puts_stored_results_in_doubt(law, named):
    reactions = [{"equation": "0 -> A", "propensity": law}]
    model = ReactionNetwork(parameters={"n": 3}, species={"A": 0}, reactions=reactions)
    assert ("whole powers" in model.corrections) == named
