"""Stationary laws of fast reactions, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import linalg, stats

from monte_carlo import assert_mean, column, replicates
from msfilter_core import Filter, FilterError, Observations, ReactionNetwork, UnsupportedError
from msfilter_core.filtering.problem import Problem
from msfilter_core.models.fast_groups import chains_of
from msfilter_core.models.structure import conserved_totals, lattice_basis


def stationary(species, fast, slow=(), time=1, values=None, solver=True, **sections):
    reactions = [{"equation": equation, "rate": rate, "fast": True} for equation, rate in fast.items()]
    if solver:  # one group that is no chain takes all of them out of the kernel
        species = {**species, "Idle": 0}
        reactions.append({"equation": "Idle -> 0", "propensity": "abs(Idle)", "fast": True})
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


@pytest.mark.parametrize("solver", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("mean", [0.1, 3000])
def test_an_unbounded_species_is_poisson(mean, solver):
    def given(**values):
        sections = {"parameters": {"make": mean}, "observe": {"z": "binomial(A, 0.5)"}}
        return stationary({"A": 0}, {"0 -> A": "make", "A -> 0": 1}, values=values, solver=solver, **sections)

    assert (given().mean["A"], given().var["A"]) == pytest.approx((mean, mean))
    seen = given(z=(z := round(mean / 2) + 3))
    assert (seen.mean["A"], seen.var["A"]) == pytest.approx((z + mean / 2, mean / 2))
    assert seen.log_likelihood == pytest.approx(stats.poisson.logpmf(z, mean / 2))


@pytest.mark.slow
def test_a_chain_that_runs_one_way_ends_at_its_last_state():
    ends = [
        stationary({"A": "n"}, {"2 A -> 0": 1}, solver=False, parameters={"n": n}).mean["A"] for n in (7, 8)
    ]
    assert ends == [1, 0]


def test_bursts_of_two_and_parity():
    estimate = stationary({"A": 0}, {"0 -> 2 A": 5, "A -> 0": 1})
    assert (estimate.mean["A"], estimate.var["A"]) == pytest.approx((10, 15))
    assert stationary({"A": 7}, {"2 A -> 0": 1}).mean["A"] == 1
    assert stationary({"A": 8}, {"2 A -> 0": 1}).mean["A"] == 0


def test_an_observation_that_ties_two_groups_together():
    fast = {"A -> a": 1, "a -> A": 1, "B -> b": 1, "b -> B": 1}
    estimate = stationary(
        {"A": 6, "a": 0, "B": 4, "b": 0},
        fast,
        values={"z": 2},
        solver=False,
        observe={"z": "binomial(A + B, 0.5)"},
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


def promoter(opening):
    """Two copies of a gene, which the protein shuts. They make it in bursts."""
    return ReactionNetwork(
        parameters={"k_on": 2, "k_off": 1, "size": 3},
        species={"Off": 2, "On": 0, "P": "poisson(4)"},
        reactions=[
            {"equation": "Off -> On", "propensity": opening, "fast": True},
            {"equation": "On -> Off", "propensity": "k_off*On*(1 + P/4)", "fast": True},
            {"equation": "On -> On + size P", "rate": 2},
            {"equation": "P -> 0", "propensity": "P*P/P"},
        ],
        observe={"z": "normal(P + 4*On, 1)"},
    )


CHAIN, SOLVED = promoter("k_on*Off"), promoter("k_on*abs(Off)")
SEEN = Observations([0.5, 1.5], {"z": [9, 12]})


def promoter_filter():
    """The log-likelihood and the last means of P and On, from the averaged master equation."""
    counts = np.arange(90)
    open_share = 2 / (2 + 1 + counts / 4)
    flow = np.diag(4 * open_share[:-3], 3) + np.diag(counts[1:], -1)
    law, total, on = stats.poisson.pmf(counts, 4), 0.0, np.arange(3)[:, None]
    for gap, z in ((0.5, 9), (1, 12)):
        law = law @ linalg.expm(gap * (flow - np.diag(flow.sum(axis=1))))
        joint = law * stats.binom.pmf(on, 2, open_share) * stats.norm.pdf(z, counts + 4 * on)
        law, total = joint.sum(axis=0) / joint.sum(), total + np.log(joint.sum())
    return total, law @ counts, (on * joint).sum() / joint.sum()


@pytest.mark.slow
@pytest.mark.parametrize("model", [CHAIN, SOLVED], ids=["in the kernel", "by the solver"])
def test_a_promoter_against_its_master_equation(model):
    assert (chains_of(model) is not None) == (model is CHAIN)
    results, (total, protein, on) = (
        replicates(model, SEEN, "rao_blackwell", 24, particles=2048),
        promoter_filter(),
    )
    assert_mean(np.exp(column(results, "log_likelihood")[:, -1] - total), 1)
    assert_mean(column(results, "mean_P")[:, -1], protein)
    assert_mean(column(results, "mean_On")[:, -1], on)


@pytest.mark.slow
def test_chains_need_no_python_between_observations():
    for model, compiled in ((CHAIN, True), (SOLVED, False)):
        assert (Problem(model, SEEN, "rao_blackwell")._loop.tape(0) is not None) == compiled


@pytest.mark.slow
@pytest.mark.parametrize("model", [CHAIN, SOLVED], ids=["in the kernel", "by the solver"])
def test_a_switch_that_is_stuck_both_ways_has_no_single_law(model):
    with pytest.raises(UnsupportedError, match="no single stationary law"):
        Filter(model.with_parameters({"k_on": 0, "k_off": 0}), "rao_blackwell").update(1)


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
