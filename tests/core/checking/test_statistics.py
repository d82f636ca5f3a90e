"""The statistics alone, on made-up runs whose laws are known."""

import math

import numpy as np
import pytest

from monte_carlo import assert_mean
from msfilter_core.checking.runs import Outcome
from msfilter_core.checking.statistics import Sample, Shift, Value, contrast, monte_carlo_error

ROWS = 12


def sample(rng, sizes, log_likelihood=0.0, spread=50.0, offset=(0.0,), sd=2.0):
    """Runs with an unbiased likelihood, whose log has the variance spread/n. A mean has sd^2/n."""
    outcomes = []
    for n in sizes:
        log = rng.normal(log_likelihood - spread / n / 2, math.sqrt(spread / n))
        shared = rng.normal(size=(len(offset), 1))  # errors at different times are not independent
        noise = 0.6 * shared + 0.8 * rng.normal(size=(len(offset), ROWS))
        means = sd * (np.array(offset)[:, None] + noise / math.sqrt(n))
        outcomes.append(Outcome(n, 0, 0, np.array([log]), means, np.full(means.shape, sd**2 * (1 - 1 / n))))
    return Sample(outcomes)


def test_pooled_runs_give_the_likelihood_on_its_natural_scale():
    rng = np.random.default_rng(0)
    samples = [sample(rng, [64] * 16 + [256] * 8, -3.0) for _ in range(1000)]
    errors = np.array([one.log_likelihood + 3 for one in samples])
    assert_mean(errors, 0)  # the plain mean of the logs is low by 0.2, or 45 standard errors
    assert_mean(errors**2 - [one.variance for one in samples], 0)


def test_a_run_that_lost_track_does_not_raise_the_likelihood():
    logs = [*np.random.default_rng(0).normal(0, 0.3, 15), -40]
    pooled = Sample([Outcome(64, 0, 0, np.array([log]), np.ones((1, 1)), np.ones((1, 1))) for log in logs])
    assert abs(pooled.log_likelihood - np.log(np.exp(logs).mean())) < math.sqrt(pooled.variance) < 0.35


@pytest.mark.parametrize("offset", [0, 0.05, 0.3])
def test_a_mean_shift_is_free_of_the_noise_and_has_an_honest_error(offset):
    rng, found = np.random.default_rng(1), []
    for _ in range(300):
        own, other = sample(rng, [64] * 16, offset=(0, offset)), sample(rng, [64] * 16, offset=(0, 0))
        found.append(contrast({own: 1, other: -1}, own.units()))
    values, errors = np.array([(one.mean.value, one.mean.se) for one in found]).T
    assert np.mean(np.abs(values - offset) > 2 * errors) < 0.08
    assert np.median(errors) < 0.04
    assert abs(np.median(values) - offset) < 0.02  # with the noise it would be 0.044 for an offset of 0
    if offset > 0.1:
        assert {one.quantity for one in found} == {1}


def test_the_worst_of_many_noisy_quantities_is_not_too_large_by_chance():
    rng, verdicts = np.random.default_rng(2), []
    for _ in range(40):
        own, other = (sample(rng, [4] * 8, spread=0.01, offset=[0] * 80) for _ in "ab")
        verdicts.append(contrast({own: 1, other: -1}, own.units()).verdict(0.5))
    assert set(verdicts) == {"undecided"}


def test_the_error_of_the_particles_is_half_the_variance_and_scales_with_their_number():
    rng = np.random.default_rng(3)
    shifts = [monte_carlo_error(sample(rng, [100] * 16), 0.25) for _ in range(300)]
    assert_mean([one.likelihood.value for one in shifts], -50 / 400 / 2)
    assert_mean([one.mean.value**2 for one in shifts], 1 / 400)


def test_a_quantity_that_is_certain_has_no_mean_shift():
    runs = [
        Outcome(64, 0, 0, np.zeros(1), np.full((1, 3), 20 + 1e-14 * k), np.zeros((1, 3))) for k in range(8)
    ]
    assert not Sample(runs).units().any()


@pytest.mark.parametrize(
    ("likelihood", "mean", "verdict"),
    [
        ((-0.29, 0.1), (0.05, 0.02), "fine"),
        ((-0.31, 0.1), (0.05, 0.02), "undecided"),
        ((0.0, 0.1), (0.07, 0.02), "undecided"),
        ((-0.69, 0.1), (0.13, 0.02), "undecided"),
        ((-0.71, 0.1), (0.0, 9.0), "too large"),
        ((0.0, 9.0), (0.15, 0.02), "too large"),
        ((math.nan, math.nan), (0.0, 0.0), "undecided"),
    ],
)
def test_a_verdict_takes_two_standard_errors(likelihood, mean, verdict):
    assert Shift(Value(*likelihood), Value(*mean)).verdict(0.5) == verdict
