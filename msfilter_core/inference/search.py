"""Finds a mode of the posterior, and its shape, from a draw of the prior.

The search is CMA-ES (Hansen 2016), which needs only ranks, and so bears noise and impossible points. It ranks
by the log posterior less the log density of its own sampling law. Far from the mode that changes nothing.
Near it, the law does not shrink to a point, but settles where it matches the posterior.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from msfilter_core.data import Array
from msfilter_core.inference.noise import FEWEST_PARTICLES, scale_particles, spread_of
from msfilter_core.inference.target import Gaussian, Target
from msfilter_core.streams import Stream

STARTING_DRAWS = 60
FIRST_PARTICLES = 2 * FEWEST_PARTICLES
_BEARABLE_SD = 2.0
_HOPELESS = 15.0  # a mode with this much less log mass than another holds none worth a chain


@dataclass(frozen=True)
class Mode:
    shape: Gaussian
    log_mass: float  # roughly the log of the posterior's integral around it, up to a constant
    particles: int  # that the search ended with


def population(parameters: int) -> int:
    return 8 + 2 * parameters


def expected_filters(parameters: int) -> int:
    return population(parameters) * (25 + 5 * parameters)


def find_start(target: Target, stream: Stream, hint: Array, most: int) -> tuple[Array, int] | None:
    """A position that explains the data, and the particles that it took; or None.

    Draws of the prior are tried, then `hint`; then both again with more particles, since data that are seen
    closely may only be hard to hit.
    """
    for particles in sorted({min(FIRST_PARTICLES, most), min(16 * FIRST_PARTICLES, most)}):
        draws = target.priors.draw(stream.child(particles), STARTING_DRAWS)
        for index, position in enumerate([*draws, hint] if np.isfinite(hint).all() else draws):
            if _log_posterior(target, position, stream.child(particles, index), particles) > -math.inf:
                return position, particles
    return None


def find_mode(target: Target, stream: Stream, fallback: Array, particles: int, most: int) -> Mode:
    """From the best of a few draws of the prior, or from `fallback` if none explains the data.

    The particles grow, up to `most`, until the noise near the mode is bearable.
    """
    start, height = fallback, -math.inf
    for index, draw in enumerate(target.priors.draw(stream.child("start"), STARTING_DRAWS)):
        if (found := _log_posterior(target, draw, stream.child("start", index), particles)) > height:
            start, height = draw, found
        if height > -math.inf and index + 1 >= population(len(draw)):
            break
    shape = Gaussian(start, np.diag((0.5 * target.priors.widths) ** 2))
    for attempt in itertools.count():
        shape, log_mass = _evolve(target, shape, stream.child(attempt), particles)
        if particles >= most or attempt == 2:
            break
        sd = spread_of(target.replicates(shape.mean, stream.child(attempt, "noise"), particles, 12))
        if sd < 1.5 * _BEARABLE_SD:
            break
        particles = min(scale_particles(particles, sd, _BEARABLE_SD), most)
    return Mode(shape, log_mass, particles)


def is_hopeless(mode: Mode, best: Mode) -> bool:
    return mode.log_mass < best.log_mass - _HOPELESS


def _log_posterior(target: Target, position: Array, stream: Stream, particles: int) -> float:
    height = target.log_likelihood(position, stream, particles) + target.priors.log_density(position)
    return -math.inf if math.isnan(height) else height


def _evolve(target: Target, start: Gaussian, stream: Stream, particles: int) -> tuple[Gaussian, float]:
    """Generations, until a stretch of them is no better than the one before. Returns their average law."""
    size = len(start.mean)
    strategy, stretch = _Strategy(start), max(8, 4 + size)
    laws: list[Gaussian] = []
    masses: list[float] = []
    gaps: list[float] = []
    for generation in range(100 + 30 * size):
        laws.append(strategy.law)
        normals = stream.child(generation).generator().standard_normal((population(size), size))
        heights = np.array(
            [
                _log_posterior(target, position, stream.child(generation, index), particles)
                for index, position in enumerate(strategy.positions(normals))
            ]
        )
        distances = 0.5 * (normals**2).sum(axis=1)
        # Impossible points are ranked by their nearness, so that a law which mostly misses shrinks.
        order = np.lexsort((distances, -(heights + distances)))
        log_ratios = np.maximum((heights + distances)[order], -1e300) + strategy.log_volume
        masses.append(log_ratios[len(order) // 4])
        gaps.append(log_ratios[0] - log_ratios[len(order) // 2])
        strategy.learn(normals[order])
        if len(masses) >= 2 * stretch:
            gain = np.median(masses[-stretch:]) - np.median(masses[-2 * stretch : -stretch])
            if gain < 0.3 and np.median(gaps[-stretch:]) < 20 + size:
                break
    recent = laws[-stretch:]
    means, covariances = np.array([law.mean for law in recent]), [law.covariance for law in recent]
    # Where the law has settled, its mean wanders over a part of the posterior that its width then lacks.
    wandering = np.atleast_2d(np.cov(means.T, bias=True))
    shape = Gaussian(means.mean(axis=0), np.mean(covariances, axis=0) + wandering)
    return shape, float(np.median(masses[-stretch:]))


class _Strategy:
    """The state of CMA-ES, with the constants and symbols of Hansen's tutorial."""

    def __init__(self, start: Gaussian) -> None:
        n = len(start.mean)
        self.mean, self.sigma, self.units = start.mean, 1.0, start.factor
        self.C, self.root = np.eye(n), np.eye(n)  # in those units; the root is symmetric
        self.p_sigma, self.p_c = np.zeros(n), np.zeros(n)
        weights = math.log((population(n) + 1) / 2) - np.log(np.arange(1, population(n) // 2 + 1))
        self.weights = weights / weights.sum()
        self.mu = mu = 1 / (self.weights**2).sum()
        self.c_sigma, self.c_c = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        self.c_1 = 2 / ((n + 1.3) ** 2 + mu)
        self.c_mu = min(1 - self.c_1, 2 * (mu - 2 + 1 / mu) / ((n + 2) ** 2 + mu))
        self.usual_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))

    @property
    def factor(self) -> Array:
        return self.sigma * self.units @ self.root

    @property
    def law(self) -> Gaussian:
        return Gaussian(self.mean, self.factor @ self.factor.T)

    @property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.factor)[1])

    def positions(self, normals: Array) -> Array:
        return self.mean + normals @ self.factor.T

    def learn(self, ranked: Array) -> None:
        """From the normals of a generation, the best first."""
        chosen = ranked[: len(self.weights)]
        shift, steps = self.weights @ chosen, chosen @ self.root
        self.mean = self.mean + self.factor @ shift

        def along(path: Array, rate: float, step: Array) -> Array:
            return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self.mu) * step

        self.p_sigma = along(self.p_sigma, self.c_sigma, shift)
        self.p_c = along(self.p_c, self.c_c, self.root @ shift)
        self.C = (
            (1 - self.c_1 - self.c_mu) * self.C
            + self.c_1 * np.outer(self.p_c, self.p_c)
            + self.c_mu * (steps.T * self.weights) @ steps
        )
        excess = float(np.linalg.norm(self.p_sigma)) / self.usual_length - 1
        self.sigma *= math.exp(self.c_sigma / (1 + self.c_sigma) * excess)
        variances, axes = np.linalg.eigh(self.C)
        self.root = (axes * np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))) @ axes.T
