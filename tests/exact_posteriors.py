"""Posteriors that are known exactly, and the test of draws against them."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

from msfilter_core import Observations


def ou_data(rate, level, sigma, times, seed, noise=1.0):
    """dx = rate (level - x) dt + noise dW from x(0) ~ N(0, 1), seen as z = x + N(0, sigma^2)."""
    rng, values = np.random.default_rng(seed), []
    x = rng.standard_normal()
    for gap in np.diff(times, prepend=0):
        decay = np.exp(-rate * gap)
        x = level + decay * (x - level) + noise * np.sqrt((1 - decay**2) / (2 * rate)) * rng.standard_normal()
        values.append(x + sigma * rng.standard_normal())
    return Observations(times, {"z": values})


def ou_log_likelihood(observations, rate, level, sigma, noise=1.0, step=None):
    """By Kalman's filter, for arrays of parameters. With `step`, exactly that of the model's Euler scheme."""
    mean, var, total = 0.0, 1.0, 0.0
    for gap, z in zip(np.diff(observations.times, prepend=0).tolist(), observations.values["z"], strict=True):
        if step:
            once = 1 - rate * step
            decay = once ** round(gap / step)
            added = noise**2 * step * (1 - decay**2) / (1 - once**2)
        else:
            decay = np.exp(-rate * gap)
            added = noise**2 * (1 - decay**2) / (2 * rate)
        mean, var = level + decay * (mean - level), decay**2 * var + added
        spread = var + sigma**2
        total = total - 0.5 * ((z - mean) ** 2 / spread + np.log(2 * np.pi * spread))
        mean, var = mean + var / spread * (z - mean), var * sigma**2 / spread
    return total


def grid_posterior(log_likelihood, priors, points=120):
    """Each parameter's mean and sd. `priors` are SciPy's laws; the grid is even in their probabilities."""
    shares = (np.arange(points) + 0.5) / points
    grids = dict(zip(priors, np.meshgrid(*(law.ppf(shares) for law in priors.values())), strict=True))
    heights = log_likelihood(**grids)
    weights = np.exp(heights - heights.max())
    weights /= weights.sum()
    means = {name: (weights * grid).sum() for name, grid in grids.items()}
    return {
        name: (means[name], np.sqrt((weights * (grid - means[name]) ** 2).sum()))
        for name, grid in grids.items()
    }


def assert_posterior(draws, exact, allowance=0.0):
    """Means and sds of chains x draws are within Monte Carlo error, plus an allowance in posterior sds.

    The bound is that of `assert_mean`. The draws must be good enough for it to mean something.
    """
    bound = stats.norm.isf(stats.norm.sf(4) / (2 * len(exact)))
    for name, (mean, sd) in exact.items():
        sample = np.asarray(draws[name])
        for method, found, expected in (("mean", sample.mean(), mean), ("sd", sample.std(), sd)):
            error = float(array_stats.mcse(sample, method=method))
            assert error < 0.1 * sd, f"too few effective draws to test the {method} of {name}"
            assert abs(found - expected) <= bound * error + allowance * sd, (
                f"wrong {method} of {name}: {found:.4g} +- {error:.2g}, not {expected:.4g}"
            )
