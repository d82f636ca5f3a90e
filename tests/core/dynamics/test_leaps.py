"""Leaps against the closed forms of the scheme itself, against the process, and against published fits."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from monte_carlo import assert_likelihood, assert_mean, column, read_observations, replicates
from msfilter_core import (
    BlackBox,
    FilterError,
    InputError,
    Observations,
    ReactionNetwork,
    UnsupportedError,
    load_model,
    run_filter,
    simulate,
)
from msfilter_core.estimators import estimator_identity
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.problem import Problem
from msfilter_core.tuning.network_scales import suggest_leaping

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

# One structure for many cases, since parameters cost no compiling.
RATES = ("make", "pulse", "left", "right", "onward", "pair", "grow", "drain", "make_sd", "left_sd")
MANY = ReactionNetwork(
    parameters={"start": 0, "size": 1, "when": -1, **dict.fromkeys(RATES, 0)},
    species={"A": "start", "B": 0, "C": 0, "D": 0},
    reactions=[
        {"equation": "0 -> size A", "rate": "make", "noise": "make_sd"},
        {"equation": "0 -> D", "rate": "pulse*(when <= t and t < when + 0.01)"},
        {"equation": "A -> B", "rate": "left", "noise": "left_sd"},
        {"equation": "A -> C", "rate": "right"},
        {"equation": "A -> D", "propensity": "drain"},
        {"equation": "B -> D", "rate": "onward"},
        {"equation": "2 A -> C", "rate": "pair"},
        {"equation": "A -> 2 A", "rate": "grow"},
    ],
    observe={"z": "normal(A, 10)"},
    settings={"jumps": "leap"},
)


def leapt(step, time=1, paths=4000, **parameters):
    states = simulate(MANY.with_parameters(parameters), [time], paths=paths, leap_step=step).states
    return {key: values[:, 0] for key, values in states.items()}


def assert_law(counts, law):
    levels = np.unique(law.ppf([0.02, 0.2, 0.5, 0.8, 0.98]))
    levels = levels[law.sf(levels) > 0.005]
    assert len(levels)
    assert_mean(counts[:, None] <= levels, law.cdf(levels))


@pytest.mark.parametrize(("start", "step"), [(3, 1), (40, "1/7"), (10**9, 0.5)])
def test_competing_deaths_are_multinomial_at_any_step(start, step):
    end, gone = leapt(step, start=start, left=0.9, right=0.3), 1 - math.exp(-1.2)
    assert (end["A"] + end["B"] + end["C"] == start).all()
    for key, share in {"A": 1 - gone, "B": 0.75 * gone, "C": 0.25 * gone}.items():
        assert_law(end[key], stats.binom(start, share))


@pytest.mark.parametrize("mean", [0.3, 1e9])
def test_immigration_is_poisson_in_bursts_of_any_size(mean):
    assert_law(leapt(0.3, make=mean, size=20)["A"] / 20, stats.poisson(mean))


def test_all_rates_are_read_at_the_start_of_a_leap():
    assert not leapt(1, start=1000, left=1, onward=1)["D"].any()
    assert_law(leapt(0.5, start=1000, left=1, onward=1)["D"], stats.binom(1000, (1 - math.exp(-0.5)) ** 2))


def test_rounded_times_add_no_leap():
    times = Observations([1891.083333, 1891.166667], {})
    assert run_filter(MANY, times, particles=1, t0=1891, leap_step="1/240").steps.tolist() == [20, 20]


def test_a_leap_lands_on_switch_times():
    assert_law(leapt(1, pulse=500, when=0.33)["D"], stats.poisson(5))


def test_a_reaction_with_no_source_is_capped():
    end = leapt(1, start=7, pair=100, left=0.1)
    assert (end["A"] + end["B"] + 2 * end["C"] == 7).all()
    assert set(end["A"]) == {0, 1}


def test_gamma_noise():
    """On a constant rate it gives a negative binomial count, and on a death rate its Laplace transform."""
    for step in (1, 0.01):
        assert_law(leapt(step, 2, make=30, make_sd=0.5)["A"], stats.nbinom(2 / 0.25, 1 / (1 + 30 * 0.25)))
        alive = leapt(step, 2, start=10**6, left=1, left_sd=0.5)["A"] / 10**6
        assert_mean(np.transpose([alive, alive**2]), [1.25**-8, 1.5**-8])


def test_the_order_is_one():
    """With counts this large the noise is small, so that the error of the mean can be read off."""
    steps, exact = np.array([0.02, 0.01, 0.005, 0.0025]), 1e12 * (1 - 2 / math.e)
    errors = [leapt(step, paths=16, start=10**12, left=1, onward=1)["D"].mean() - exact for step in steps]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("rate", [1, 40])
def test_auto_follows_the_rates_and_says_what_it_chose(rate):
    model = MANY.with_parameters({"start": 10**9, "left": rate, "onward": rate})
    problem = Problem(model, Observations([2 / rate], {}), "standard", particles=16)
    assert 0.018 < problem.settings.leap_step * rate <= 0.03
    assert any(f"leap_step = {problem.settings.leap_step:.4g}" in one.text for one in problem.notices)
    found = simulate(model, [2 / rate], paths=16).states["D"].mean()
    assert found == pytest.approx(1e9 * (1 - 3 / math.e**2), rel=0.01)


def test_faults_and_runaways():
    with pytest.raises(FilterError, match="A -> D can fire with A = 0"):
        leapt(1, 100, start=3, drain=1)
    with pytest.raises(FilterError, match="the counts explode"):
        leapt(0.1, 1000, paths=2, start=5, grow=10)


def test_what_needs_leaps_or_cannot_take_them_is_refused():
    with pytest.raises(UnsupportedError, match=r"0 -> size A has `noise`.*Set jumps=leap"):
        simulate(MANY, [1], jumps="exact")
    with pytest.raises(InputError, match="fast reactions never"):
        ReactionNetwork(
            species={"A": 1}, reactions=[{"equation": "A ->", "rate": 1, "fast": True, "noise": 1}]
        )
    with pytest.raises(InputError, match="noise of A -> B is -1"):
        MANY.with_parameters({"left_sd": -1})
    box = BlackBox(lambda state, *_: state, variables=["x"], slow=["x"], prior={"x": 0})
    for model in (load_model("linear"), box):
        with pytest.raises(InputError, match="jumps=leap is for reaction networks"):
            model.configure(jumps="leap", leap_step=0.1)


class Undeclared(Estimator):
    name = "undeclared"


@pytest.mark.parametrize(
    "estimator", ["standard", "multiscale", "rao_blackwell", "equation_free", Undeclared]
)
def test_the_keys_of_leaps_are_in_an_identity_only_where_leaps_are_taken(estimator):
    def keys(**settings):
        return dict(estimator_identity(model, estimator, model.configure(**settings))[1:])

    model = load_model("enzyme")
    assert not {"jumps", "leap_step"} & keys(leap_step=0.1).keys()
    assert keys(jumps="leap", leap_step="1/4").items() >= {"jumps": "leap", "leap_step": 0.25}.items()


@pytest.mark.slow
def test_leaping_is_suggested_only_where_it_pays():
    def suggested(**parameters):
        model = load_model("measles").with_parameters(parameters)
        return [one.code for one in suggest_leaping(model, model.configure(), 20, 20)]

    assert suggested() == []
    assert suggested(N=1e8) == ["consider leaping"]


@pytest.mark.slow
def test_the_built_in_measles_has_an_outbreak():
    data = simulate(load_model("measles"), np.arange(1, 21)).observations
    assert data.values["cases"].max() > 50
    assert np.isfinite(run_filter(load_model("measles"), data).log_likelihood[-1])


# Ten molecules flip fast between three forms, of which the last is rare. It alone is turned into P.
RELAY = ReactionNetwork(
    parameters={"total": 10, "turn": 1},
    species={"A": "total", "B": 0, "C": 0, "P": 0},
    reactions=[
        {"equation": "A -> B", "rate": 0.02, "fast": True},
        {"equation": "B -> A", "rate": 1, "fast": True},
        {"equation": "B -> C", "rate": 1, "fast": True},
        {"equation": "C -> B", "rate": 1, "fast": True},
        {"equation": "C -> P", "rate": "turn"},
    ],
    observe={"z": "normal(P, 1)"},
    report={"all": "A + B + C + P"},
    settings={"jumps": "leap", "micro_step": 0.1},
)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["standard", "multiscale", "rao_blackwell"])
def test_a_leap_may_take_more_of_a_fast_species_than_there_is_at_any_moment(estimator):
    """C is 1/52 of its total, so in the first leap P gains a Poisson number, capped only by that total."""
    model, data = RELAY.with_parameters({"turn": 52 * 0.8}), Observations([1], {})
    settings = {"leap_step": 1, "eps": 2e-5, "M_drift": 200_000, "M": 300, "particles": 128}
    results, counts = replicates(model, data, estimator, 12, **settings), np.arange(60)
    assert_mean(column(results, "mean_P"), stats.poisson(8).pmf(counts) @ np.minimum(counts, 10), 0.02)
    assert column(results, "mean_all") == pytest.approx(10)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["standard", "averaged", "multiscale", "rao_blackwell"])
@pytest.mark.parametrize("others", [(), ("M", "M_drift", "micro_step", "macro_step")])
def test_every_estimator_settles_its_leap(estimator, others):
    model, data = load_model("enzyme"), Observations([2, 4], {"product": [2.5, 6.0]})
    keys = {"jumps": "leap", "eps": 0.01, "particles": 16, **dict.fromkeys(others, "auto")}
    chosen = Problem(model, data, estimator, **keys).settings
    assert 0 < chosen.leap_step <= 2
    stated = {key: getattr(chosen, key) for key in ("leap_step", *others)}
    automatic, by_hand = (run_filter(model, data, estimator, **keys | more) for more in ({}, stated))
    np.testing.assert_array_equal(automatic.log_likelihood, by_hand.log_likelihood)


@pytest.mark.slow
def test_averaged_leaps_on_the_enzyme_at_a_cost_flat_in_eps():
    model = load_model("enzyme")
    data = simulate(model, [2, 4, 6], eps=0.01).observations
    exact = replicates(model, data, "rao_blackwell", 16, particles=1024)
    for estimator in ("standard", "multiscale", "rao_blackwell"):
        settings = {"jumps": "leap", "leap_step": 0.25, "eps": 0.003, "M": 300, "M_drift": 200}
        results = replicates(model, data, estimator, 16, particles=256, **settings)
        for name in ("mean_P", "var_P", "mean_C", "log_likelihood"):
            assert_mean(column(results, name) - column(exact, name), 0.0, 0.03, f"{estimator} {name}")
    work = [run_filter(model, data, jumps="leap", eps=eps, particles=16).steps.sum() for eps in (1e-3, 1e-9)]
    assert work[0] == work[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("beta", "rho", "eta", "expected", "error"),
    [(8, 0.12, 0.28, -105.18, 0.02), (4, 0.06, 0.56, -104.33, 0.03), (2.5, 0.038, 0.895, -104.57, 0.05)],
)
def test_measles_in_consett_against_pomp(public_data, beta, rho, eta, expected, error):
    data = read_observations(public_data("data/consett/cases.csv"), "week", rows=42)
    model = load_model("measles").with_parameters({"beta": beta, "rho": rho, "eta": eta, "I0": 1})
    # The expected value is itself a Monte Carlo estimate, with this standard error.
    assert_likelihood(
        replicates(model, data, "standard", 16, particles=20_000, jumps="leap"), [expected], 2 * error
    )


@pytest.mark.slow
def test_boarding_school_influenza_against_pomp(public_data):
    table = pd.read_csv(public_data("data/bsflu/bsflu.csv"))
    model = ReactionNetwork(
        parameters={"Beta": 3.49978, "mu_I": 1.89835, "mu_R1": 0.332468, "rho": 0.938206},
        species={"S": 762, "I": 1, "R1": 0},
        reactions=[
            {"equation": "S + I -> 2 I", "rate": "Beta/763"},
            {"equation": "I -> R1", "rate": "mu_I"},
            {"equation": "R1 -> 0", "rate": "mu_R1"},
        ],
        observe={"B": "poisson(rho*R1 + 1e-6)"},
        settings={"jumps": "leap", "leap_step": "1/12"},
    )
    results = replicates(model, Observations(table.day, {"B": table.B}), "standard", 16, particles=50_000)
    assert_likelihood(results, [-74.81], 2 * 0.20)
