"""Posteriors that are known exactly, and the test of draws against them."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import linalg, stats

from msfilter_core import SDE, Observations, ReactionNetwork

# Averaged over y, x is an Ornstein-Uhlenbeck process that is seen with a variance of 1/2 + sigma^2.
SENSOR = SDE(
    parameters={"rate": 0.5, "level": 0, "sigma": 0.7, "start": 0},
    slow={"x": {"drift": "y - x + rate*(level - x)", "diffusion": 1, "initial": "normal(start, 1)"}},
    fast={"y": {"drift": "x - y", "diffusion": 1, "initial": "normal(0, 1)"}},
    observe={"z": "normal(y, sigma)"},
    settings={"eps": 0.25, "micro_step": 0.1, "macro_step": 0.25, "M": 400, "M_drift": 200},
    name="sensor",
)
GENE = ReactionNetwork(
    parameters={"k_on": 1, "k_off": 2, "k_make": 6, "k_decay": 0.5},
    species={"idle": 1, "active": 0, "mRNA": "poisson(3)"},
    reactions=[
        {"equation": "idle -> active", "rate": "k_on", "fast": True},
        {"equation": "active -> idle", "rate": "k_off", "fast": True},
        {"equation": "active -> active + mRNA", "rate": "k_make"},
        {"equation": "mRNA -> 0", "rate": "k_decay"},
    ],
    observe={"z": "normal(mRNA, 1.5)"},
    settings={"eps": 0.1},
    name="gene",
)


def ou_data(rate, level, sigma, times, seed, noise=1.0):
    """dx = rate (level - x) dt + noise dW from x(0) ~ N(0, 1), seen as z = x + N(0, sigma^2)."""
    rng, values = np.random.default_rng(seed), []
    x = rng.standard_normal()
    for gap in np.diff(times, prepend=0):
        decay = np.exp(-rate * gap)
        x = level + decay * (x - level) + noise * np.sqrt((1 - decay**2) / (2 * rate)) * rng.standard_normal()
        values.append(x + sigma * rng.standard_normal())
    return Observations(times, {"z": values})


def ou_log_likelihood(observations, rate, level, sigma, noise=1.0, step=None, start=0.0):
    """By Kalman's filter, for arrays of parameters. With `step`, exactly that of the model's Euler scheme."""
    mean, var, total = start, 1.0, 0.0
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


def sensor_log_likelihood(observations, rate, sigma, eps=0.25, micro_step=0.1):
    """Of `SENSOR` at a finite eps, exactly as its Euler scheme has it. Gaps are whole steps."""
    step, one = eps * micro_step, np.ones_like(rate * sigma)
    once = np.stack([1 - step * (1 + rate * one), step * one, micro_step * one, (1 - micro_step) * one], -1)
    once = once.reshape(*one.shape, 2, 2)
    mean, covariance, total = np.zeros((*one.shape, 2, 1)), np.eye(2), 0.0
    for gap, z in zip(np.diff(observations.times, prepend=0), observations.values["z"], strict=True):
        for _ in range(round(gap / step)):
            mean, covariance = once @ mean, once @ covariance @ once.mT + np.diag([step, micro_step])
        spread, miss = covariance[..., 1, 1] + sigma**2, z - mean[..., 1, 0]
        total = total - 0.5 * (miss**2 / spread + np.log(2 * np.pi * spread))
        gain = covariance[..., 1:] / spread[..., None, None]
        mean, covariance = mean + gain * miss[..., None, None], covariance - gain @ covariance[..., 1:, :]
    return total


def gene_log_likelihood(panel, k_on, k_decay, eps):
    """Of `GENE`, by its master equation on a lattice; at eps = 0, of the averaged one. The gaps are whole."""
    counts = np.arange(36)
    making, decaying = np.eye(36, k=1), np.diag(counts[1:], k=-1)

    def one_point(k_on, k_decay):
        if eps:
            switching = np.kron([[0, k_on / eps], [2 / eps, 0]], np.eye(36))
            rates = switching + np.kron(np.diag([0, 6]), making) + np.kron(np.eye(2), k_decay * decaying)
        else:
            rates = 6 * k_on / (k_on + 2) * making + k_decay * decaying
        move, total = linalg.expm(rates - np.diag(rates.sum(axis=1))), 0.0
        for observations in panel:
            law = np.pad(stats.poisson.pmf(counts, 3), (0, len(rates) - 36))
            for gap, z in zip(np.diff(observations.times, prepend=0), observations.values["z"], strict=True):
                for _ in range(round(gap)):
                    law = law @ move
                law = law * np.resize(np.exp(-0.5 * ((z - counts) / 1.5) ** 2), len(law))
                total, law = total + np.log(law.sum() / (1.5 * np.sqrt(2 * np.pi))), law / law.sum()
        return total

    return np.vectorize(one_point)(k_on, k_decay)


def grid_posterior(log_likelihood, priors, points=60):
    """Each parameter's mean, sd and kurtosis. `priors` are SciPy's laws, and the grid is of normal scores."""
    scores = np.meshgrid(*[np.linspace(-4.5, 4.5, points)] * len(priors))
    grids = {name: law.ppf(stats.norm.cdf(z)) for (name, law), z in zip(priors.items(), scores, strict=True)}
    heights = log_likelihood(**grids) - 0.5 * np.sum(np.square(scores), axis=0)
    weights = np.exp(heights - heights.max())
    weights /= weights.sum()
    exact = {}
    for name, grid in grids.items():
        mean = (weights * grid).sum()
        variance, fourth = ((weights * (grid - mean) ** power).sum() for power in (2, 4))
        exact[name] = mean, np.sqrt(variance), fourth / variance**2
    return exact


def assert_posterior(draws, exact):
    """Means and sds of chains x draws are within Monte Carlo error, by the bound of `assert_mean`.

    The errors come from the exact moments: a sample that lacks the far tail would understate its own.
    """
    bound = stats.norm.isf(stats.norm.sf(4) / (2 * len(exact)))
    for name, (mean, sd, kurtosis) in exact.items():
        sample = np.asarray(draws[name])
        for statistic, found, expected, scatter in (
            ("mean", sample.mean(), mean, sd),
            ("sd", sample.std(), sd, sd * np.sqrt(kurtosis - 1) / 2),
        ):
            error = scatter / np.sqrt(array_stats.ess(sample, method=statistic))
            assert abs(found - expected) <= bound * error, (
                f"wrong {statistic} of {name}: {found:.4g} +- {error:.2g}, not {expected:.4g}"
            )
            assert error < 0.1 * sd, f"too few effective draws to test the {statistic} of {name}"
