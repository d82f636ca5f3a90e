import math

import numpy as np
import pytest
from scipy import optimize, stats

from msfilter_core.inference import profiles


def interval(profile, noise=0.0, seed=0, centre=0.0, sd=1.0):
    rng, points, heights = np.random.default_rng(seed), np.empty(0), np.empty(0)
    for round_ in range(len(profiles.SLOTS)):
        more = profiles.next_points(round_, centre, sd, points, heights)
        points = np.append(points, more)
        heights = np.append(heights, profile(more) + noise * rng.standard_normal(len(more)))
    assert len(points) <= profiles.MOST_POINTS
    return profiles.adjusted_interval(points, heights)


@pytest.mark.parametrize("guessed_sd", [0.2, 1, 5])
def test_a_parabola_gives_1_96_standard_errors_however_wrong_the_guess(guessed_sd):
    found = interval(lambda x: -0.5 * (x - 0.1) ** 2, sd=guessed_sd)
    assert (found.low, found.high) == pytest.approx((0.1 - 1.96, 0.1 + 1.96), abs=0.002)


def test_a_skewed_profile():
    def profile(x):  # of the log of a Poisson mean, after a count of 2
        return 2 * x - 2 * np.exp(x) + 2

    exact = [optimize.brentq(lambda x: profile(x) + 1.92, *ends) for ends in ((-9, 0), (0, 9))]
    found = interval(profile, sd=0.7)
    assert (found.low, found.high) == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_end_that_is_not_reached_is_open(noise):
    found = interval(lambda x: -np.exp(-x), noise)
    assert found.high == math.inf
    assert found.low == pytest.approx(-math.log(1.92), abs=0.2)
    flat = interval(lambda x: 0 * x, noise)
    assert (flat.low, flat.high) == (-math.inf, math.inf)


def test_impossible_data_close_an_end():
    found = interval(lambda x: np.where(x < -1, -np.inf, -0.5 * x**2))
    assert -1.3 < found.low < -0.8 and found.high == pytest.approx(1.96, abs=0.01)


def test_noise_widens_the_interval_and_it_still_covers():
    rng, count = np.random.default_rng(0), 60
    tops = rng.standard_normal(count)
    found = [
        interval(lambda x, top=top: -0.5 * (x - top) ** 2, 0.5, seed, centre=top)
        for seed, top in enumerate(tops)
    ]
    assert stats.binomtest(sum(one.low < 0 < one.high for one in found), count, 0.95).pvalue > 1e-3
    drops = [one.curve.max() - one.cutoff for one in found]
    # The drop is 1.92 (1 + the Monte Carlo variance of the interval's place), which the replicates measure.
    variance = np.mean([((one.low + one.high) / 2 - top) ** 2 for one, top in zip(found, tops, strict=True)])
    assert 1 / 3 < (np.mean(drops) / 1.9207 - 1) / variance < 3
