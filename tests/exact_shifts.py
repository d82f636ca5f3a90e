"""What each approximation does to the filter of `linear`, from Kalman filters of the system as it is stepped.

A move is a pair (A, Q): the state (x, y, a running sum of y) goes to A state + N(0, Q).
"""

import functools
import math

import numpy as np

SIGMA = 0.1
FINER = 4096  # stands for the limit
STILL = np.eye(3), np.zeros((3, 3))


def then(*moves):
    matrix, noise = STILL
    for a, q in moves:
        matrix, noise = a @ matrix, a @ noise @ a.T + q
    return matrix, noise


def repeated(move, times):
    total = STILL
    while times:
        total, move, times = then(total, move) if times % 2 else total, then(move, move), times // 2
    return total


def steps_in(gap, step):
    return max(1, math.ceil(gap / step - 1e-3))


@functools.cache
def full_move(gap, eps, micro_step, **_):
    count = steps_in(gap, eps * micro_step)
    h = gap / count
    matrix = np.array([[1 - 2 * h, h, 0], [h / eps, 1 - h / eps, 0], [0, 0, 0]])
    return repeated((matrix, np.diag([h, h / eps, 0])), count)


@functools.cache
def averaged_move(gap, macro_step, micro_step, M, M_drift, burn_in=0.1, **_):
    count, d = steps_in(gap, macro_step), micro_step
    h = gap / count
    micro = np.array([[1, 0, 0], [d, 1 - d, 0], [d, 1 - d, 1]]), d * np.outer([0, 1, 1], [0, 1, 1])
    empty = np.diag([1.0, 1, 0]), STILL[1]
    macro = np.array([[1 - 2 * h, 0, h / M_drift], [0, 1, 0], [0, 0, 0]]), np.diag([h, 0, 0])
    macro_steps = repeated(then(empty, repeated(micro, M_drift), macro), count)
    return then(
        repeated(micro, round(burn_in * M_drift)), macro_steps, repeated(micro, round(burn_in * M) + M)
    )


def multiscale_move(gap, micro_step, **settings):
    """For bursts long enough to mix: the sample that is weighed and the one that moves on are independent."""
    d = micro_step
    redrawn = np.array([[1, 0, 0], [1, 0, 0], [0, 0, 0]]), np.diag([0, 1 / (2 - d), 0])
    move = averaged_move(gap, micro_step=d, **settings)
    return then(redrawn, move) if settings["started"] else move


def draw_observations(times, seed):
    """Values of z from the full system, at eps = 0.1."""
    rng, values = np.random.default_rng(seed), []
    state = np.append(rng.normal(size=2), 0)
    for gap in np.diff(times, prepend=0):
        a, q = full_move(gap, eps=0.1, micro_step=1e-3)
        state = a @ state + np.append(np.linalg.cholesky(q[:2, :2]) @ rng.normal(size=2), 0)
        values.append(rng.normal(state[1], SIGMA))
    return values


def filtered(observations, move, **settings):
    """The final log-likelihood, and the means and variances of x and y, as times x 2."""
    mean, covariance, total, rows = np.zeros(3), np.diag([1.0, 1, 0]), 0.0, []
    for gap, z in zip(np.diff(observations.times, prepend=0), observations.values["z"], strict=True):
        a, q = move(gap, started=bool(rows), **settings)
        mean, covariance = a @ mean, a @ covariance @ a.T + q
        spread = covariance[1, 1] + SIGMA**2
        total -= 0.5 * (math.log(2 * math.pi * spread) + (z - mean[1]) ** 2 / spread)
        gain = covariance[1] / spread
        mean, covariance = mean + gain * (z - mean[1]), covariance - np.outer(gain, gain) * spread
        rows.append((mean[:2], np.diag(covariance)[:2]))
    return total, *map(np.array, zip(*rows, strict=True))


def exact_shifts(observations, estimator, **settings):
    """For each source but the particles: the shift of the log-likelihood, and that of each mean in its sd."""

    def finer(given, *keys):
        given = dict(given)
        for key in keys:
            given[key] = given[key] * FINER if key.startswith("M") else given[key] / FINER
        return given

    move = {"standard": full_move, "averaged": averaged_move, "multiscale": multiscale_move}[estimator]
    own = filtered(observations, move, **settings)

    def shift(approximate, free):
        moved = (approximate[1] - free[1]) ** 2 / own[2]
        return approximate[0] - free[0], np.sqrt(moved.mean(axis=0))

    if estimator == "standard":
        return {"micro_step": shift(own, filtered(observations, move, **finer(settings, "micro_step")))}
    limits = {"macro_step": ["macro_step"], "micro_step": ["micro_step", "M", "M_drift"], "M": ["M"]}
    shifts = {
        source: shift(own, filtered(observations, move, **finer(settings, *keys)))
        for source, keys in (limits | {"M_drift": ["M_drift"]}).items()
    }
    limit = {"macro_step": 1e-7, "micro_step": 1e-4, "M": 10**7, "M_drift": 10**6}
    full = filtered(observations, full_move, eps=settings["eps"], micro_step=1e-4)
    return {"averaging": shift(filtered(observations, averaged_move, **limit), full)} | shifts
