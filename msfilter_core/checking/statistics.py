"""From independent runs to the shift between points, its standard error, and a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from msfilter_core.checking.runs import Outcome
from msfilter_core.data import Array

FINE, TOO_LARGE, UNDECIDED = "fine", "too large", "undecided"
MEAN_TOLERANCE = 0.1  # in filtered standard deviations
VERDICT_Z = 2.0
CLEAR_Z = 3.0  # sampling goes on to this margin, or else looking after each round would breed wrong verdicts


@dataclass(frozen=True)
class Value:
    """An estimate. More runs lower its `noise`, but not its `doubt`, which comes of extrapolating."""

    value: float = math.nan
    noise: float = math.nan
    doubt: float = 0.0

    @property
    def se(self) -> float:
        return math.hypot(self.noise, self.doubt)

    def growth(self, limit: float, z: float) -> tuple[bool, float]:
        """Whether it seems to be past a limit, and how many times the work would show it by `z` errors."""
        size = abs(self.value)
        believed = size if size > CLEAR_Z * self.noise else max(size - self.noise, min(size, limit / 4))
        if believed > limit and size < 2 * self.noise:  # it may yet be nothing
            believed = limit / 4
        doubt = self.doubt * (believed / size if size else 1.0)
        room = (max(abs(believed - limit), limit / 10) / z) ** 2 - doubt**2
        return believed > limit, self.noise**2 / room if room > 0 else math.inf


@dataclass(frozen=True)
class Shift:
    """Of the final log-likelihood, and of the filtered mean that moves most, in its filtered sds."""

    likelihood: Value = Value()
    mean: Value = Value()
    quantity: int = -1

    def _limits(self, tolerance: float) -> list[tuple[Value, float]]:
        return [(self.likelihood, tolerance), (self.mean, MEAN_TOLERANCE)]

    def size(self, tolerance: float, z: float = 0.0) -> float:
        """The larger of the two, over its tolerance, after adding so many standard errors."""
        sizes = [(abs(one.value) + z * one.se) / limit for one, limit in self._limits(tolerance)]
        return float(np.max(sizes))

    def blur(self, tolerance: float) -> float:
        return max(one.se / limit for one, limit in self._limits(tolerance))

    def verdict(self, tolerance: float, z: float = VERDICT_Z) -> str:
        if self.size(tolerance, z) <= 1:
            return FINE
        return TOO_LARGE if self.size(tolerance, -z) > 1 else UNDECIDED

    def growth(self, tolerance: float, z: float = CLEAR_Z) -> float:
        """About how many times the work it takes to reach a verdict. Infinite if no work will."""
        each = [one.growth(limit, z) for one, limit in self._limits(tolerance)]
        beyond = [growth for past, growth in each if past]
        return min(beyond) if beyond else max(growth for _, growth in each)

    def doubted(self, likelihood: float, mean: float) -> "Shift":
        first, second = (
            Value(one.value, one.noise, math.hypot(one.doubt, more))
            for one, more in ((self.likelihood, likelihood), (self.mean, mean))
        )
        return Shift(first, second, self.quantity)

    def without_doubt(self) -> "Shift":
        return Shift(replace(self.likelihood, doubt=0.0), replace(self.mean, doubt=0.0), self.quantity)

    def agrees_with(self, other: "Shift") -> bool:
        pairs = ((self.likelihood, other.likelihood), (self.mean, other.mean))
        return all(abs(a.value - b.value) <= VERDICT_Z * math.hypot(a.se, b.se) for a, b in pairs)


class Sample:
    """Runs at one point, pooled: a run's variance falls as 1/particles, so those are its weight."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        sizes = np.array([one.particles for one in outcomes], dtype=float)
        self.runs, self.effort = len(sizes), float(sizes.sum())
        self.particles, shares = int(sizes.max()), sizes / self.effort
        scale = np.sqrt(shares / (self.runs - 1))  # squared residuals then add up to a variance of the mean

        logs = np.array([one.log_likelihoods for one in outcomes])
        self.log_residuals = scale[:, None] * (logs - shares @ logs)
        # A run that lost track lies far below the rest. On the natural scale it is about 0 however far that
        # is, and so it must not pass for a large variance.
        median = np.median(logs, axis=0)
        upper_sd = np.sqrt(2 * ((logs - median).clip(0) ** 2).mean(axis=0))
        logs = np.maximum(logs, median - np.maximum(3 * upper_sd, 3))
        self.spreads = self.runs * ((scale[:, None] * (logs - shares @ logs)) ** 2).sum(axis=0)
        """The variance of a typical run's log-likelihood, for each series."""
        # The likelihood is unbiased, so its log is low by half its variance. That is so for a normal log,
        # and the last term allows for one that is too wide to be trusted as such.
        self.log_likelihood = float(np.minimum(shares @ logs + self.spreads / 2, logs.max(axis=0)).sum())
        self.variance = float(
            (
                self.spreads / self.runs
                + self.spreads**2 / (2 * (self.runs - 1))
                + (self.spreads**2 / (4 + 4 * self.spreads)) ** 2
            ).sum()
        )

        means = np.array([one.means for one in outcomes])
        self.means = np.tensordot(shares, means, 1)
        self.residuals = scale[:, None, None] * (means - self.means)
        self.mean_noise = (self.residuals**2).sum(axis=0)
        within = np.tensordot(shares, np.array([one.variances for one in outcomes]), 1)
        self.filtered_variances = within + self.runs * self.mean_noise

    @property
    def is_sound(self) -> bool:
        """Whether its runs have particles enough for their variance to fall as 1/n."""
        return bool(self.spreads.max() <= 2)

    def units(self) -> Array:
        """One over each filtered sd; 0 for a quantity that is certain throughout, which has no such unit."""
        typical = self.filtered_variances.mean(axis=1, keepdims=True)
        varies = typical > 1e-20 * (self.means**2).mean(axis=1, keepdims=True)
        # A count that is all but certain at some times would otherwise rule the average over times.
        floored = np.maximum(self.filtered_variances, 1e-4 * typical)
        return varies / np.sqrt(np.where(varies, floored, 1.0))


def contrast(weights: Mapping[Sample, float], units: Array) -> Shift:
    """The sum of the samples' estimates, with these weights."""
    likelihood = Value(
        sum(weight * sample.log_likelihood for sample, weight in weights.items()),
        math.sqrt(sum(weight**2 * sample.variance for sample, weight in weights.items())),
    )
    moved = units * sum(weight * sample.means for sample, weight in weights.items())
    residuals = units * np.concatenate([weight * sample.residuals for sample, weight in weights.items()])
    rows = moved.shape[1]
    squares = (moved**2 - (residuals**2).sum(axis=0)).mean(axis=1)
    # For d ~ N(m, C), the variance of |d|^2 is 4 m'Cm + 2 tr C^2. Products of different runs estimate tr C^2.
    by_quantity = residuals.swapaxes(0, 1)
    products = by_quantity @ by_quantity.swapaxes(1, 2) / rows
    trace = (products**2).sum(axis=(1, 2)) - (products.diagonal(axis1=1, axis2=2) ** 2).sum(axis=1)
    along = ((residuals * moved).mean(axis=2) ** 2).sum(axis=0)
    errors = np.sqrt(2 * trace.clip(0) + 4 * (along - trace).clip(0))
    # A filtered mean is biased too, by about its variance in one run. It shows where few particles count.
    biases = sum(
        abs(weight) * sample.runs * (units**2 * sample.mean_noise).mean(axis=1)
        for sample, weight in weights.items()
    )
    return Shift(likelihood, *_worst_root(squares, errors, np.asarray(biases) / 2))


def monte_carlo_error(sample: Sample, share: float) -> Shift:
    """That of one run, if it had 1/`share` times as many particles as those of the sample."""

    def mean_and_error(squares: Array) -> tuple[Array, Array]:
        squares = share * sample.runs**2 * squares
        return squares.mean(axis=0), squares.std(axis=0, ddof=1) / math.sqrt(sample.runs)

    variance, error = mean_and_error((sample.log_residuals**2).sum(axis=1))
    normal = share * math.sqrt(2 * (sample.spreads**2).sum() / (sample.runs - 1))
    squares, errors = mean_and_error(((sample.units() * sample.residuals) ** 2).mean(axis=2))
    likelihood = Value(-float(variance) / 2, max(float(error), normal) / 2)
    return Shift(likelihood, *_worst_root(squares, errors, np.zeros(len(squares))))


def _worst_root(squares: Array, errors: Array, biases: Array) -> tuple[Value, int]:
    """The root of the mean square that decides the verdict, and its index.

    A root's interval is lopsided, so its error is taken from the wider side. Among many quantities one is
    large by chance, so the lower side is widened to match.
    """
    roots, many = np.sqrt(squares.clip(0)), -special.ndtri(special.ndtr(-VERDICT_Z) / len(squares))
    upper = np.sqrt(squares.clip(0) + VERDICT_Z * errors) - roots
    lower = roots - np.sqrt((squares - many * errors).clip(0))
    noises = np.hypot(np.maximum(lower, upper) / VERDICT_Z, biases)
    beyond = roots - VERDICT_Z * noises > MEAN_TOLERANCE
    worst = int(np.argmax(roots * beyond if beyond.any() else roots + VERDICT_Z * noises))
    return Value(float(roots[worst]), float(noises[worst])), worst
