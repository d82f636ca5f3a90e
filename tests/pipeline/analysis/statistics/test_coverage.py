"""Each interval should hold the known answer 95% of the time.

A key that changes nothing, `trial`, makes one dataset hold many independent experiments.
"""

import numpy as np
import pytest

from made_up import made_up, unfinish
from msfilter.analysis.statistics import (
    cost_scaling,
    equal_error_gain,
    error_scaling,
    ess_ratio,
    variance_ratio,
)

TRIALS = 1000
FOUR_ERRORS = 4 * (0.95 * 0.05 / TRIALS) ** 0.5
WITH_EXACT = ("standard", "multiscale", "exact")


def experiments(*estimators, **options):
    return made_up(
        *estimators, **({"trial": range(TRIALS), "replicate": range(5), "quantities": ["x"]} | options)
    )


def coverage(result, name, truth, **where):
    result = result.sel({"estimator": "multiscale"} | where)
    low, high = result[f"{name}_low"], result[f"{name}_high"]
    assert low.size == TRIALS
    return ((low <= truth) & (truth <= high)).mean().item()


def nominal():
    return pytest.approx(0.95, abs=FOUR_ERRORS)


@pytest.mark.parametrize("replicates", [2, 3, 8])
def test_ess_ratio(replicates):
    result = ess_ratio(experiments(replicate=range(replicates), noise=0.5))
    assert coverage(result, "ratio", 6) == nominal()
    assert coverage(result, "ess", 600) == nominal()


def test_ess_ratio_with_some_failed_replicates():
    ds = experiments(replicate=range(8), noise=0.5)
    assert coverage(ess_ratio(unfinish(ds, ds.replicate > 5, "standard", "failed")), "ratio", 6) == nominal()


def test_a_slope_when_replicates_share_their_luck_across_settings():
    ds = experiments(eps=[1e-1, 1e-2, 1e-4])
    luck = np.random.default_rng(1).lognormal(0, 0.2, (TRIALS, 5))
    ds["cpu_seconds"] *= luck[ds.trial.values, ds.replicate.values][:, None, None]
    result = cost_scaling(ds).sel(measure="cpu_seconds")
    assert coverage(result, "slope", 0) == nominal()
    assert coverage(result, "slope", -1, estimator="standard") == nominal()
    assert coverage(result, "crossover_eps", 0.01) == nominal()


def test_variance_of_filtered_means():
    result = variance_ratio(experiments()).sel(quantity="x")
    assert coverage(result, "ratio", 4) == nominal()
    assert coverage(result, "variance", 2 / 1000) == nominal()


@pytest.mark.parametrize("replicates", [3, 5, 20])
def test_variance_of_the_log_likelihood(replicates):
    # The wider of two intervals, so it may hold the answer more often than it says.
    result = variance_ratio(experiments(replicate=range(replicates), times=[1]))
    assert 0.95 - FOUR_ERRORS < coverage(result, "ratio", 4, quantity="log-likelihood") < 1
    true_variance = result.variance.sel(quantity="log-likelihood", estimator="multiscale").mean().item()
    assert 0.95 - FOUR_ERRORS < coverage(result, "variance", true_variance, quantity="log-likelihood") < 1


def test_error_slope_and_gain():
    ds = experiments(WITH_EXACT, particles=[100, 400, 1600], M=50)
    result = error_scaling(ds)
    assert coverage(result, "slope", -0.5) == nominal()
    assert coverage(result, "error", (2 / 400) ** 0.5, particles=400) == nominal()
    assert coverage(equal_error_gain(ds), "gain", 4 * 2, particles=400) == nominal()
