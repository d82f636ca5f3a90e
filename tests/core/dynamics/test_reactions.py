import functools
import math

import numpy as np
import pytest
from scipy import linalg, stats

from monte_carlo import assert_likelihood, assert_mean, column, read_observations, reference, replicates
from msfilter_core import (
    Filter,
    FilterError,
    FilterWarning,
    Observations,
    ReactionNetwork,
    load_model,
    run_filter,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

# One structure for many cases, since parameters cost no compiling.
SINGLE = ReactionNetwork(
    parameters={"start": 1, "make": 0, "decay": 0, "pair": 0, "grow": 0, "drain": 0},
    species={"A": "start"},
    reactions=[
        {"equation": "0 -> A", "rate": "make"},
        {"equation": "A -> 0", "rate": "decay"},
        {"equation": "2 A -> 0", "rate": "pair"},
        {"equation": "A -> 2 A", "rate": "grow"},
        {"equation": "A ->", "propensity": "drain"},
    ],
    observe={"z": "normal(A, 10)"},
)


def counts(time, paths=4000, t0=0, **parameters):
    return simulate(SINGLE.with_parameters(parameters), [t0 + time], paths=paths, t0=t0).states["A"][:, 0]


def test_networks_that_cannot_fire_rest():
    assert (counts(1e9, pair=5) == 1).all()
    assert (counts(1e9) == 1).all()


def test_the_state_is_the_one_at_that_time():
    assert_mean(counts(0.002, paths=40_000, decay=10), math.exp(-0.02))


def test_a_pair_fires_with_no_half():
    assert_mean(counts(0.5, start=2, pair=1) == 2, math.exp(-1))


def test_immigration_and_death_are_poisson():
    found, law = counts(1, start=0, make=8, decay=1), stats.poisson(8 * (1 - math.exp(-1)))
    assert_mean(found[:, None] <= np.arange(1, 10), law.cdf(np.arange(1, 10)))


def test_a_huge_rate_from_a_late_start():
    duration = (1e9 + 1e-3) - 1e9
    assert_mean(counts(1e-3, paths=16, t0=1e9, start=0, make=1e9), 1e9 * duration)


@pytest.mark.parametrize(
    ("drain", "message"), [(1, "A -> can fire with A = 0"), (-1, "propensity of A -> became -1")]
)
def test_an_unsound_propensity_is_named(drain, message):
    with pytest.raises(FilterError, match=message):
        counts(100, drain=drain)


def test_runaways_lose_their_weight_and_the_run_goes_on():
    """From one individual, 90% of lines die out; the others grow without bound."""
    model, data = SINGLE.with_parameters({"grow": 10, "decay": 9}), Observations([50, 51], {"z": [0, 0]})
    with pytest.warns(FilterWarning, match="runaway particles"):
        results = [run_filter(model, data, max_events=20_000, particles=256, replicate=r) for r in range(8)]
    assert_likelihood(results, math.log(0.9) + np.array([1, 2]) * stats.norm.logpdf(0, 0, 10))
    paths = simulate(model, [50], paths=64, max_events=20_000)
    assert 0 < np.isnan(paths.states["A"]).sum() < 32
    assert "runaway" in paths.warnings[0]
    with pytest.raises(FilterError, match="Raise max_events"):  # by the default limit
        run_filter(SINGLE.with_parameters({"grow": 10}), data, particles=1)


# A gene that is seldom on, and is lost only while it is on.
RARE = ReactionNetwork(
    parameters={"opening": 1 / 99, "loss": 100},
    species={"Off": 1, "On": 0},
    reactions=[
        {"equation": "Off -> On", "rate": "opening", "fast": True},
        {"equation": "On -> Off", "rate": 1, "fast": True},
        {"equation": "On -> 0", "rate": "loss"},
    ],
    observe={"z": "normal(On, 1)"},
    report={"alive": "On + Off"},
    settings={"eps": 1e-5},
)


@pytest.mark.parametrize("estimator", ["standard", "averaged", "multiscale", "rao_blackwell"])
@pytest.mark.slow
def test_a_reactant_that_is_present_one_percent_of_the_time(estimator):
    """With the steps left to `auto`, whose allowance is 0.5% of the rate."""
    results = replicates(RARE, Observations([1], {}), estimator, 16, particles=1024)
    assert_mean(column(results, "mean_alive"), math.exp(-1), 0.004)
    assert_mean(column(results, "mean_On"), 0.01 * math.exp(-1), 1e-4)


def test_the_endpoint_estimate_of_a_slow_propensity():
    model = RARE.with_parameters({"opening": 1, "loss": 2})
    settings = {"micro_step": 0.1, "M_drift": 50, "macro_step": 0.5, "drift_estimate": "endpoint"}
    results = replicates(model, Observations([1], {}), "multiscale", 16, **settings)
    assert_mean(column(results, "mean_alive"), (0.5 + 0.5 * math.exp(-1)) ** 2)


# Slow reactions use up both sides of a fast dimerisation, whose counts are near zero.
DIMERS = ReactionNetwork(
    species={"A": 5, "B": 0},
    reactions=[
        {"equation": "2 A -> B", "rate": 0.5, "fast": True},
        {"equation": "B -> 2 A", "rate": 1, "fast": True},
        {"equation": "A -> 0", "rate": 0.3},
        {"equation": "B -> 0", "propensity": "2*B/(1 + A)"},
    ],
    observe={"z": "normal(A, 1)"},
)


def dimer_moments(eps):
    """Means and variances of A and B at t = 1, from the master equation."""
    states = [(a, b) for a in range(6) for b in range(3) if a + 2 * b <= 5]
    rates = np.zeros((len(states), len(states)))
    for row, (a, b) in enumerate(states):
        moves = {
            (a - 2, b + 1): 0.5 * a * (a - 1) / eps,
            (a + 2, b - 1): b / eps,
            (a - 1, b): 0.3 * a,
            (a, b - 1): 2 * b / (1 + a),
        }
        for target, rate in moves.items():
            if rate:
                rates[row, states.index(target)] += rate
    law, values = linalg.expm(rates - np.diag(rates.sum(axis=1)))[states.index((5, 0))], np.array(states)
    return np.concatenate([law @ values, law @ values**2 - (law @ values) ** 2])


def dimer_estimates(estimator, **settings):
    results = replicates(DIMERS, Observations([1], {}), estimator, 24, particles=2048, **settings)
    return np.hstack([column(results, name) for name in ("mean_A", "mean_B", "var_A", "var_B")])


@pytest.mark.slow
def test_the_full_ssa_approaches_the_nested_one_as_eps_falls():
    nested, distances = dimer_estimates("multiscale", M=200, M_drift=500), []
    assert_mean(nested, dimer_moments(1e-9), 0.003)
    assert_mean(dimer_estimates("rao_blackwell"), dimer_moments(1e-9))
    for eps in (1, 0.2, 0.002):
        assert_mean(full := dimer_estimates("standard", eps=eps), dimer_moments(eps))
        distances.append(np.abs(full.mean(axis=0) - nested.mean(axis=0)).max())
    assert distances == sorted(distances, reverse=True)
    assert_mean(full - nested, 0.0, 0.003)


def test_all_estimators_agree_on_the_enzyme():
    model = load_model("enzyme")
    data = simulate(model, [1, 2, 3], eps=0.01).observations
    exact = replicates(model, data, "rao_blackwell", 16, particles=512)
    for estimator in ("standard", "multiscale"):
        results = replicates(model, data, estimator, 16, particles=256, eps=0.003, M=300, M_drift=100)
        for name in ("mean_P", "var_P", "mean_C", "var_C", "log_likelihood"):
            assert_mean(column(results, name) - column(exact, name), 0.0, 0.02, f"{estimator} {name}")


def test_conserved_totals_travel_with_their_particles():
    running = Filter(load_model("binding"), "multiscale", particles=40, M=50, M_drift=20)

    def totals():
        s = running.particles
        return np.array([s["S1"] + s["S3"], s["S2"] + s["S3"], s["S4"] + 2 * s["S5"]])

    before = totals()
    running.update(0.3)
    assert np.array_equal(totals(), before)


@functools.cache
def binding_runs(estimator):
    """Bursts for weights are long only where they are averaged over."""
    M = 10_000 if estimator == "multiscale" else 1000
    data = reference("binding")[0]
    return replicates(load_model("binding"), data, estimator, 6, particles=1000, M=M, M_drift=50, burn_in=0.2)


def binding_ess(estimator):
    """Over the times after the first, at which the prior is weighed as it is."""
    return column(binding_runs(estimator), "ess")[:, 1:].mean(axis=1) / 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "limit", "allowance"),
    [
        ("rao_blackwell", "ess_rao_blackwell", 0.01),
        ("multiscale", "ess_rao_blackwell", 0.03),  # a finite burst adds noise to the weights
        ("averaged", "ess_averaged", 0.001),
    ],
)
def test_binding_against_the_lattice_filter(estimator, limit, allowance):
    results, expected = binding_runs(estimator), reference("binding")[1]
    for name in expected.columns[1:7]:
        assert_mean(column(results, name), expected[name], 0.05, name)
    assert_likelihood(results, expected.log_likelihood)
    assert_mean(binding_ess(estimator), expected[limit][1:].mean(), allowance, "ess")


@pytest.mark.slow
def test_averaged_weights_raise_the_ess_on_binding_thirtyfold():
    for estimator in ("multiscale", "rao_blackwell"):
        assert 25 < binding_ess(estimator).mean() / binding_ess("averaged").mean() < 35


@pytest.mark.slow
def test_the_standard_filter_on_binding_at_a_mild_eps():
    first, expected = reference("binding", times=3)
    results = replicates(load_model("binding"), first, "standard", 8, particles=4000, eps=50)
    for name in expected.columns[1:7]:
        assert_mean(column(results, name), expected[name], 0.1, name)
    assert_likelihood(results, expected.log_likelihood, 0.1)


@pytest.mark.parametrize(
    ("file", "expected", "error"), [("LVnoise10", -144.00, 0.05), ("LVpreyNoise10", -73.32, 0.04)]
)
def test_lotka_volterra(public_data, file, expected, error):
    observations = read_observations(public_data(f"data/lotka_volterra/{file}.csv"))
    model = ReactionNetwork(
        species={"Prey": "poisson(50)", "Predator": "poisson(100)"},
        reactions=[
            {"equation": "Prey -> 2 Prey", "rate": 1},
            {"equation": "Prey + Predator -> 2 Predator", "rate": 0.005},
            {"equation": "Predator -> 0", "rate": 0.6},
        ],
        observe={"Prey": "normal(Prey, 10)", "Predator": "normal(Predator, 10)"},
    )
    # The expected value is itself a Monte Carlo estimate, with this standard error.
    assert_likelihood(replicates(model, observations, "standard", 12, particles=5000), [expected], 2 * error)


def test_boarding_school_influenza(public_data):
    import pandas as pd

    table = pd.read_csv(public_data("data/bsflu/bsflu.csv"))
    model = ReactionNetwork(
        species={"S": 762, "I": 1, "R1": 0},
        reactions=[
            {"equation": "S + I -> 2 I", "rate": "3/763"},
            {"equation": "I -> R1", "rate": 1},
            {"equation": "R1 -> 0", "rate": 0.5},
        ],
        observe={"B": "poisson(0.95*R1 + 1e-6)"},
    )
    results = replicates(model, Observations(table.day, {"B": table.B}), "standard", 16, particles=10_000)
    assert_likelihood(results, [-66.34], 2 * 0.07)
