"""PMMH on real filters, against posteriors that are known exactly."""

import math

import numpy as np
import pytest
from scipy import stats

from exact_posteriors import (
    GENE,
    SENSOR,
    assert_posterior,
    gene_log_likelihood,
    grid_posterior,
    ou_log_likelihood,
    sensor_log_likelihood,
)
from msfilter_core import simulate
from msfilter_core.estimators import ESTIMATORS
from msfilter_core.inference import pmmh, search
from msfilter_core.inference.panel import Panel, Series
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import Gaussian, Target
from msfilter_core.streams import Stream

pytestmark = pytest.mark.slow

TIMES = {"one series": [np.arange(1, 11)], "panel": [[1, 2, 3, 4], [2, 3, 5, 6, 7], [1, 4]]}
CASES = [(layout, estimator) for layout in TIMES for estimator in ("standard", "multiscale", "rao_blackwell")]
SENSOR_PRIORS = {"rate": "lognormal(-0.7, 0.5)", "sigma": "uniform(0.3, 2)"}


def data(model, layout):
    return [
        simulate(model, times, seed=seed, method="full").observations
        for seed, times in enumerate(TIMES[layout])
    ]


def target_of(model, panel, estimator, **keys):
    series = [Series(str(index), model, one) for index, one in enumerate(panel)]
    return Target(Priors(model.priors), Panel(series, ESTIMATORS[estimator], keys))


def posterior(target, particles=48, draws=1800):
    stream = Stream(("posterior",))
    mode = search.find_mode(target, stream.child("search"), target.priors.centre, particles, particles)
    chain = pmmh.warm_up(target, mode.shape, stream.child("warmup"), particles, 200)
    return target.priors.values(pmmh.sample(target, chain, stream, particles, range(draws)).position[None])


@pytest.mark.parametrize(("layout", "estimator"), CASES)
def test_a_linear_sde_against_kalman(layout, estimator):
    panel = data(SENSOR, layout)

    def log_likelihood(rate, sigma):
        if estimator == "standard":
            return sum(sensor_log_likelihood(one, rate, sigma) for one in panel)
        # Bursts have the variance of Euler's scheme, and add to x that of a mean over 20 relaxation times.
        fast, slow = (1 / (2 - 0.1), 1 + 0.25 / 20) if estimator == "multiscale" else (1 / 2, 1)
        seen = np.sqrt(fast + sigma**2)
        return sum(ou_log_likelihood(one, rate, 0, seen, math.sqrt(slow), step=0.25) for one in panel)

    priors = {"rate": stats.lognorm(0.5, scale=math.exp(-0.7)), "sigma": stats.uniform(0.3, 1.7)}
    target = target_of(SENSOR.with_priors(SENSOR_PRIORS), panel, estimator)
    assert_posterior(posterior(target), grid_posterior(log_likelihood, priors, 30))


@pytest.mark.parametrize(("layout", "estimator"), CASES)
def test_a_fast_and_a_slow_rate_of_a_gene_against_its_master_equation(layout, estimator):
    panel, eps = data(GENE, layout), 0.1 if estimator == "standard" else 0
    priors = {"k_on": stats.lognorm(0.5), "k_decay": stats.lognorm(0.5, scale=math.exp(-0.7))}
    exact = grid_posterior(lambda **rates: gene_log_likelihood(panel, **rates, eps=eps), priors, 25)
    model = GENE.with_priors({"k_on": "lognormal(0, 0.5)", "k_decay": "lognormal(-0.7, 0.5)"})
    target = target_of(model, panel, estimator, micro_step=0.5, macro_step=0.25, M=8, M_drift=60)
    assert_posterior(posterior(target), exact)


def test_simulation_based_calibration():
    """Over data sets from the prior, the truth's rank among the draws is uniform (Talts and others 2018)."""
    model, ranks = SENSOR.with_priors(SENSOR_PRIORS), []
    priors = Priors(model.priors)
    shape = Gaussian(priors.centre, np.diag(priors.widths**2))
    for index, truth in enumerate(priors.draw(Stream(("truths",)), 150)):
        true_model = model.with_parameters(priors.values(truth))
        observations = simulate(true_model, range(1, 7), seed=index, method="full").observations
        target, stream = target_of(model, [observations], "standard"), Stream(("calibration", index))
        chain = pmmh.warm_up(target, shape, stream.child("warmup"), 48, 40)
        thinned = pmmh.sample(target, chain, stream, 48, range(9 * 12)).position[11::12]
        # The likelihood's own rank shows errors that the parameters' ranks hide (Modrák and others 2023).
        fits = sensor_log_likelihood(observations, **priors.values(np.vstack([thinned, truth])))
        ranks.append([*(thinned < truth).sum(axis=0), (fits[:-1] < fits[-1]).sum()])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 2, minlength=5)).pvalue > 1e-3
