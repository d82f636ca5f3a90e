"""Iterated filtering against maxima that are known exactly."""

import math

import numpy as np
import pytest
from scipy import optimize

from exact_posteriors import GENE, SENSOR, gene_log_likelihood, ou_log_likelihood
from msfilter_core import FilterError, simulate
from msfilter_core.estimators import ESTIMATORS
from msfilter_core.inference import if2
from msfilter_core.inference.noise import Score
from msfilter_core.inference.panel import Panel, Series
from msfilter_core.inference.perturbed import PerturbedFilter
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import Gaussian
from msfilter_core.streams import Stream

COVARIANCE = np.array([[1.0, 0.9, 0.5], [0.9, 1.0, 0.3], [0.5, 0.3, 2.0]])


def test_a_pass_walks_by_the_whole_covariance_and_moves_initial_values_only_at_the_start():
    walk, swarm = if2.Walk(COVARIANCE, [1], Stream(())), np.zeros((3, 40_000))
    for _ in range(2):
        swarm = started = walk.at_start(swarm, 2)
        for _ in range(3):
            swarm = walk.at_row(swarm, 6)
        assert np.array_equal(swarm[1], started[1])
    np.testing.assert_allclose(np.cov(swarm), COVARIANCE, atol=4 * math.sqrt(2 * 4 / 40_000))


def test_a_held_parameter_never_moves():
    held = if2.holding(Gaussian(np.zeros(3), COVARIANCE), 0, 2.0)
    assert held.mean == pytest.approx([2, 1.8, 1])
    walk = if2.Walk(held.covariance, [2], Stream(()))
    swarm = walk.at_row(walk.at_start(if2.Climb.at(held.mean, 9).swarm, 1), 1)
    assert (swarm[0] == 2).all() and swarm[1:].std(axis=1).all()


def test_a_failed_pass_is_recorded_and_where_a_climb_stops_changes_no_bit():
    def filter_pass(swarm, walk, stream):
        if stream.address[-1] == 2:
            raise FilterError("it blew up.")
        return walk.at_row(swarm, 1), Score(-1.0, 0.1)

    start = stepwise = if2.Climb.at(np.zeros(3), 5)
    whole = if2.climb(filter_pass, start, COVARIANCE, [], Stream(()), 4)
    for _ in range(4):
        stepwise = if2.climb(filter_pass, stepwise, COVARIANCE, [], Stream(()), 4, seconds=-1)
    assert np.array_equal(whole.means, stepwise.means)
    assert stepwise.failure == "it blew up." and np.isnan(whole.scores[:, 0]).tolist() == [0, 0, 1, 0]


def shortfall(model, panel, estimator, log_likelihood, **keys):
    """Of a climb that starts 3 standard errors off in each parameter, and guesses those errors badly."""
    priors = Priors(model.priors)
    best = optimize.minimize(lambda position: -log_likelihood(**priors.values(position)), priors.centre)
    errors = np.sqrt(np.diag(best.hess_inv))
    series = [Series(str(index), model, one) for index, one in enumerate(panel)]
    passing = PerturbedFilter(Panel(series, ESTIMATORS[estimator], keys), priors, 500)
    start = if2.Climb.at(best.x + 3 * errors, 500)
    climb = if2.climb(passing, start, np.diag((0.7 * errors) ** 2), passing.initial, Stream(()), 60)
    assert -best.fun - log_likelihood(**priors.values(best.x + 3 * errors)) > 4
    return -best.fun - log_likelihood(**priors.values(climb.estimate))


@pytest.mark.slow
def test_a_panel_of_averaged_sdes_with_an_initial_value():
    model = SENSOR.with_parameters({"start": 3}).with_priors(
        {"rate": "lognormal(0, 1)", "level": "normal(0, 1)", "start": "normal(0, 1)"}
    )
    panel = [simulate(model, range(1, 5 + seed), seed=seed).observations for seed in range(5)]

    def log_likelihood(rate, level, start):
        seen, noise = math.sqrt(1 / 1.9 + 0.7**2), math.sqrt(1 + 0.25 / 20)
        return sum(ou_log_likelihood(one, rate, level, seen, noise, 0.25, start) for one in panel)

    # A tenth of the 3.9 by which a 95% region of three parameters falls short.
    assert shortfall(model, panel, "multiscale", log_likelihood) < 0.39


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["standard", "multiscale"])
def test_a_fast_and_a_slow_rate_of_a_gene(estimator):
    model = GENE.with_priors({"k_on": "lognormal(0, 1)", "k_decay": "lognormal(0, 1)"})
    empty = model.with_parameters({"k_decay": 0.15})  # so that the counts rise, and tell the two rates apart
    panel = [simulate(empty, range(1, 13), seed=seed).observations for seed in range(3)]
    eps, keys = (
        0.1 * (estimator == "standard"),
        {"micro_step": 0.5, "macro_step": 0.25, "M": 8, "M_drift": 60},
    )
    assert (
        shortfall(
            model, panel, estimator, lambda **rates: gene_log_likelihood(panel, **rates, eps=eps), **keys
        )
        < 0.3
    )
