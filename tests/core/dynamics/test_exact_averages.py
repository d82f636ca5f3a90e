"""Stationary laws of fast reactions, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from msfilter_core import Filter, FilterError, ReactionNetwork, UnsupportedError
from msfilter_core.models.structure import conserved_totals, lattice_basis


def stationary(species, fast, slow=(), time=1, values=None, **sections):
    reactions = [{"equation": equation, "rate": rate, "fast": True} for equation, rate in fast.items()]
    sections = {"observe": {"z": f"normal({next(iter(species))}, 1)"}, **sections}
    model = ReactionNetwork(species=species, reactions=[*reactions, *slow], **sections)
    return Filter(model, "rao_blackwell", particles=1).update(time, values)


def test_a_cycle_without_detailed_balance_is_multinomial():
    estimate = stationary(
        {"A": 60, "B": 0, "C": 0}, {"A -> B": 1, "B -> C": 2, "C -> A": 4}, report={"AB": "A*B"}
    )
    assert estimate.mean["A"] == pytest.approx(60 * 4 / 7)
    assert estimate.var["C"] == pytest.approx(60 * 6 / 49)
    assert estimate.mean["AB"] == pytest.approx(60 * 59 * 8 / 49)


@pytest.mark.parametrize("mean", [0.1, 3000])
def test_an_unbounded_species_is_poisson(mean):
    estimate = stationary({"A": 0}, {"0 -> A": mean, "A -> 0": 1})
    assert (estimate.mean["A"], estimate.var["A"]) == pytest.approx((mean, mean))


def test_bursts_of_two_and_parity():
    estimate = stationary({"A": 0}, {"0 -> 2 A": 5, "A -> 0": 1})
    assert (estimate.mean["A"], estimate.var["A"]) == pytest.approx((10, 15))
    assert stationary({"A": 7}, {"2 A -> 0": 1}).mean["A"] == 1
    assert stationary({"A": 8}, {"2 A -> 0": 1}).mean["A"] == 0


def test_an_observation_that_ties_two_groups_together():
    fast = {"A -> a": 1, "a -> A": 1, "B -> b": 1, "b -> B": 1}
    estimate = stationary(
        {"A": 6, "a": 0, "B": 4, "b": 0}, fast, values={"z": 2}, observe={"z": "binomial(A + B, 0.5)"}
    )
    assert estimate.log_likelihood == pytest.approx(stats.binom(10, 0.25).logpmf(2))
    assert estimate.mean["A"] == pytest.approx(0.6 * (2 + 8 / 3))


@pytest.mark.parametrize(
    ("species", "fast", "reason"),
    [
        (
            {"A": 500, "B": 0, "C": 0},
            {"A -> B": 1, "B -> C": 1, "C -> A": 1},
            "more than 100,000 joint states",
        ),
        ({"A": 1}, {"0 -> A": 2, "A -> 2 A": 1, "A -> 0": 1}, "more than 100,000 joint states"),
        ({"A": 3, "B": 0, "C": 0}, {"A -> B": 1, "A -> C": 1}, "no single stationary law"),
    ],
)
def test_groups_past_the_limits_are_skipped(species, fast, reason):
    with pytest.raises(UnsupportedError, match=reason):
        stationary(species, fast)


def test_a_slow_reaction_cannot_overdraw_a_group():
    with pytest.raises(FilterError, match="A -> 0 can fire with A = 0"):
        stationary(
            {"A": 3, "B": 0}, {"A -> B": 1, "B -> A": 1}, [{"equation": "A -> 0", "propensity": 1}], time=100
        )


@settings(derandomize=True, deadline=None, database=None)
@given(arrays(np.int64, st.tuples(st.integers(1, 4), st.integers(1, 5)), elements=st.integers(-2, 2)))
def test_bases_span_the_changes_and_totals_are_conserved(changes):
    basis, totals = lattice_basis(changes), conserved_totals(changes)
    assert len(basis) == np.linalg.matrix_rank(changes)
    for change in changes:
        for row in basis:
            pivot = np.flatnonzero(row)[0]
            change = change - change[pivot] // row[pivot] * row
        assert not change.any()
    assert (totals >= 0).all()
    assert not (changes @ totals.T).any()
