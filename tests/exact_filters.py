"""Exact filters and smoothers of the `linear` model as each estimator steps it, and of a small network."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from msfilter_core import ReactionNetwork

STEPS = {"macro_step": 0.05, "micro_step": 0.1}
LINEAR_SETTINGS = {
    "standard": {"eps": 0.2},
    "averaged": {"eps": 1e-6, "M": 100, "M_drift": 200},
    "multiscale": {"eps": 1e-6, "M": 400, "M_drift": 200},
    "rao_blackwell": {"eps": 1e-6},
    "equation_free": {"eps": 1e-6, "M": 400, "M_drift": 400, "projective": True},
    "exact": {"eps": 1e-6},
}
LINEAR_SETTINGS = {name: STEPS | keys for name, keys in LINEAR_SETTINGS.items()}


def transition(estimator, gap):
    """The matrix and the noise's covariance that take (x, y) over a gap, at the settings above."""
    if gap == 0:
        return np.eye(2), np.zeros((2, 2))
    if estimator == "standard":
        eps = LINEAR_SETTINGS[estimator]["eps"]
        h = eps * STEPS["micro_step"]
        one, matrix, noise = (
            np.eye(2) + h * np.array([[-2, 1], [1 / eps, -1 / eps]]),
            np.eye(2),
            np.zeros((2, 2)),
        )
        for _ in range(round(gap / h)):
            matrix, noise = one @ matrix, one @ noise @ one.T + np.diag([h, h / eps])
        return matrix, noise
    h = STEPS["macro_step"]
    kept = np.exp(-gap) if estimator == "exact" else (1 - h) ** round(gap / h)
    slow = (1 - kept**2) / (2 if estimator == "exact" else 2 - h)
    fast = 1 / (2 if estimator in ("exact", "rao_blackwell") else 2 - STEPS["micro_step"])
    return np.array([[kept, 0], [kept, 0]]), slow + np.diag([0, fast])


@dataclass
class Gaussians:
    """Means and variances are times x variables, but for those of the observation."""

    mean: np.ndarray
    var: np.ndarray
    smoothed_mean: np.ndarray
    smoothed_var: np.ndarray
    lagged_covariance: np.ndarray  # of x at each time and the next, given all the data
    predicted_mean: np.ndarray
    predicted_var: np.ndarray
    log_likelihood: np.ndarray


def linear_answers(estimator, times, values, sigma):
    """Kalman's filter, and the smoother of Rauch, Tung and Striebel."""
    mean, covariance, total, rows = np.zeros(2), np.eye(2), 0.0, []
    for gap, z in zip(np.diff(times, prepend=0), values, strict=True):
        matrix, noise = transition(estimator, gap)
        ahead, spread = matrix @ mean, matrix @ covariance @ matrix.T + noise
        mean, covariance, variance = ahead, spread, spread[1, 1] + sigma**2
        if not np.isnan(z):
            total += stats.norm.logpdf(z, ahead[1], variance**0.5)
            mean = ahead + spread[1] / variance * (z - ahead[1])
            covariance = spread - np.outer(spread[1], spread[1]) / variance
        rows.append((mean, covariance, ahead, spread, matrix, total))
    means, covariances, aheads, spreads, matrices, totals = map(np.array, zip(*rows, strict=True))
    smoothed, smoothed_covariances, lagged = means.copy(), covariances.copy(), np.zeros(len(rows) - 1)
    for k in reversed(range(len(rows) - 1)):
        gain = covariances[k] @ matrices[k + 1].T @ np.linalg.inv(spreads[k + 1])
        smoothed[k] += gain @ (smoothed[k + 1] - aheads[k + 1])
        smoothed_covariances[k] += gain @ (smoothed_covariances[k + 1] - spreads[k + 1]) @ gain.T
        lagged[k] = (gain @ smoothed_covariances[k + 1])[0, 0]
    variances, smoothed_variances = (one.diagonal(0, 1, 2) for one in (covariances, smoothed_covariances))
    predicted = aheads[:, 1], spreads[:, 1, 1] + sigma**2
    return Gaussians(means, variances, smoothed, smoothed_variances, lagged, *predicted, totals)


GENE = ReactionNetwork(
    species={"Off": 1, "On": 0, "P": "poisson(4)"},
    reactions=[
        {"equation": "Off -> On", "rate": 1, "fast": True},
        {"equation": "On -> Off", "rate": 2, "fast": True},
        {"equation": "On -> On + P", "rate": 6},
        {"equation": "P -> 0", "rate": 0.5},
    ],
    observe={"z": "poisson(0.5 + 2*P + 6*On)"},
    settings={"micro_step": 0.1, "macro_step": 0.05, "M": 300, "M_drift": 200},
)
_ON, _P = (grid.ravel() for grid in np.meshgrid([0, 1], np.arange(40), indexing="ij"))
GENE_STATES = {"On": _ON, "P": _P}


def gene_answers(times, values, eps):
    """The predicted, filtered and smoothed laws of GENE, as times x states."""
    rates = np.zeros((80, 80))
    for state, (on, count) in enumerate(zip(_ON, _P, strict=True)):
        rates[state, (state + 40) % 80] = (2 if on else 1) / eps
        rates[state, min(state + 1, 79)] += 6 * on * (count < 39)
        rates[state, max(state - 1, 0)] += 0.5 * count
    rates -= np.diag(rates.sum(axis=1))
    law, rows = stats.poisson.pmf(_P, 4) * (_ON == 0), []
    for gap, z in zip(np.diff(times, prepend=0), values, strict=True):
        matrix = linalg.expm(rates * gap).clip(0)
        ahead = law @ matrix
        law = ahead * (1 if np.isnan(z) else stats.poisson.pmf(z, 0.5 + 2 * _P + 6 * _ON))
        rows.append((ahead, law := law / law.sum(), matrix))
    predicted, filtered, matrices = map(np.array, zip(*rows, strict=True))
    smoothed = filtered.copy()
    for k in reversed(range(len(rows) - 1)):
        smoothed[k] *= matrices[k + 1] @ (smoothed[k + 1] / predicted[k + 1].clip(1e-300))
    return predicted, filtered, smoothed
