"""The families of probability laws: how to draw from each, its moments, and its distribution function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import snap_to_whole
from msfilter_core.formulas import densities
from msfilter_core.formulas.operations import special
from msfilter_core.formulas.tree import Formula, apply

WHOLE = "a whole number"
COUNT = "a whole number, 0 or more"


def _is_whole(x: Any) -> Any:
    return snap_to_whole(x) == np.rint(x)


DOMAINS: dict[str, Callable[[Any], Any]] = {
    "finite": np.isfinite,
    "above 0": lambda x: x > 0,
    "0 or more": lambda x: x >= 0,
    "from 0 to 1": lambda x: (x >= 0) & (x <= 1),
    "above 0 and under 1": lambda x: (x > 0) & (x < 1),
    WHOLE: _is_whole,
    COUNT: lambda x: (snap_to_whole(x) >= 0) & _is_whole(x),
}


@dataclass(frozen=True, kw_only=True)
class Family:
    """Each function takes the law's arguments last: as formulas if it returns one, else as numbers."""

    arguments: dict[str, str]  # each argument's name, and its key in DOMAINS
    values: str = "finite"  # the key in DOMAINS of what it can produce
    support: Callable[..., tuple[Any, Any]] = lambda *_: (-math.inf, math.inf)
    draw: Callable[..., Any]  # (generator, how many, ...)
    centre: Callable[..., Formula]  # what is seen without noise
    moments: Callable[..., tuple[Any, Any]]  # the mean and the variance
    cdf: Callable[..., Any]  # (z, ...) within the support, with z whole if the values are
    log_density: Callable[..., Formula] | None = None  # (z, ...) within the support
    log_tail: Callable[..., Formula] | None = None  # (z, side, ...), for censored values
    observable: bool = True


def _positive(*_: Any) -> tuple[float, float]:
    return 0.0, math.inf


def _lognormal_moments(log_mean: Any, log_sd: Any) -> tuple[Any, Any]:
    mean = np.exp(log_mean + 0.5 * log_sd**2)
    return mean, mean**2 * np.expm1(log_sd**2)


def _student_t_moments(df: Any, loc: Any, scale: Any) -> tuple[Any, Any]:
    variance = np.where(df > 2, scale**2 * df / (df - 2), np.inf)
    return np.where(df > 1, loc, np.nan), np.where(df > 1, variance, np.nan)


def _log_uniform_moments(low: Any, high: Any) -> tuple[Any, Any]:
    mean = (high - low) / np.log(high / low)
    return mean, mean * (0.5 * (low + high) - mean)


def _beta_binomial_moments(n: Any, a: Any, b: Any) -> tuple[Any, Any]:
    p, q = a / (a + b), b / (a + b)
    return n * p, n * p * q * (a + b + n) / (a + b + 1)


def _draw_negative_binomial(rng: np.random.Generator, count: int, mean: Any, size: Any) -> Any:
    if np.any((size > 1e9 * mean) & (mean > 0)):  # NumPy takes p, which would be too near 1 to hold the mean
        return rng.poisson(rng.gamma(size, mean / size, count))
    return rng.negative_binomial(size, size / (size + mean), count)


def _negative_binomial_cdf(z: Any, mean: Any, size: Any) -> Any:
    size = np.minimum(size, 1e40)  # it is Poisson's long before, and SciPy fails at some larger ones
    p, q = size / (size + mean), mean / (size + mean)  # the smaller holds more digits
    return np.where(p < q, special().betainc(size, z + 1, p), special().betaincc(z + 1, size, q))


def _beta_binomial_cdf(z: Any, n: Any, a: Any, b: Any) -> Any:
    """There is no closed form: this sums the probabilities, each from the one before."""
    log_mass = special().betaln(a, b + n) - special().betaln(a, b)
    total = np.exp(log_mass) + 0.0 * z
    for k in range(1, int(np.max(z, initial=0, where=~np.isnan(z))) + 1):
        log_mass = log_mass + np.log((n - k + 1) * (a + k - 1) / (k * (b + (n - k))))
        total = total + np.where(k <= z, np.exp(log_mass), 0.0)
    return total


FAMILIES = {
    "fixed": Family(
        arguments={"value": "finite"},
        support=lambda value: (value, value),
        draw=lambda rng, size, value: np.full(size, value),
        centre=lambda value: value,
        moments=lambda value: (value, 0.0),
        cdf=lambda z, value: 1.0,
        observable=False,
    ),
    "normal": Family(
        arguments={"mean": "finite", "sd": "above 0"},
        draw=lambda rng, size, mean, sd: rng.normal(mean, sd, size),
        centre=lambda mean, sd: mean,
        moments=lambda mean, sd: (mean, sd**2),
        cdf=lambda z, mean, sd: special().ndtr((z - mean) / sd),
        log_density=densities.normal,
        log_tail=densities.normal_tail,
    ),
    "lognormal": Family(
        arguments={"log_mean": "finite", "log_sd": "above 0"},
        values="above 0",
        support=_positive,
        draw=lambda rng, size, log_mean, log_sd: rng.lognormal(log_mean, log_sd, size),
        centre=lambda log_mean, log_sd: apply("exp", log_mean),
        moments=_lognormal_moments,
        cdf=lambda z, log_mean, log_sd: special().ndtr((np.log(z) - log_mean) / log_sd),
        log_density=densities.lognormal,
        log_tail=densities.lognormal_tail,
    ),
    "half_normal": Family(
        arguments={"sd": "above 0"},
        values="0 or more",
        support=_positive,
        draw=lambda rng, size, sd: np.abs(rng.normal(0, sd, size)),
        centre=lambda sd: math.sqrt(2 / math.pi) * sd,
        moments=lambda sd: (math.sqrt(2 / math.pi) * sd, (1 - 2 / math.pi) * sd**2),
        cdf=lambda z, sd: special().erf(z / (math.sqrt(2) * sd)),
        log_density=densities.half_normal,
    ),
    "student_t": Family(
        arguments={"df": "above 0", "loc": "finite", "scale": "above 0"},
        draw=lambda rng, size, df, loc, scale: loc + scale * rng.standard_t(df, size),
        centre=lambda df, loc, scale: loc,
        moments=_student_t_moments,
        cdf=lambda z, df, loc, scale: special().stdtr(df, (z - loc) / scale),
        log_density=densities.student_t,
    ),
    "exponential": Family(
        arguments={"mean": "above 0"},
        values="0 or more",
        support=_positive,
        draw=lambda rng, size, mean: rng.exponential(mean, size),
        centre=lambda mean: mean,
        moments=lambda mean: (mean, mean**2),
        cdf=lambda z, mean: -np.expm1(-z / mean),
        log_density=densities.exponential,
    ),
    "gamma": Family(
        arguments={"shape": "above 0", "scale": "above 0"},
        values="above 0",
        support=_positive,
        # At a small shape, a draw can round to a bound, which the law cannot produce. Likewise for beta.
        draw=lambda rng, size, shape, scale: rng.gamma(shape, scale, size).clip(1e-290),
        centre=lambda shape, scale: shape * scale,
        moments=lambda shape, scale: (shape * scale, shape * scale**2),
        cdf=lambda z, shape, scale: special().gammainc(shape, z / scale),
        log_density=densities.gamma,
    ),
    "beta": Family(
        arguments={"a": "above 0", "b": "above 0"},
        values="above 0 and under 1",
        support=lambda a, b: (0.0, 1.0),
        draw=lambda rng, size, a, b: rng.beta(a, b, size).clip(1e-290, 1 - 2.0**-53),
        centre=lambda a, b: a / (a + b),
        moments=lambda a, b: (a / (a + b), a / (a + b) * b / (a + b) / (a + b + 1)),
        cdf=lambda z, a, b: special().betainc(a, b, z),
        log_density=densities.beta,
    ),
    "uniform": Family(
        arguments={"low": "finite", "high": "finite"},
        support=lambda low, high: (low, high),
        draw=lambda rng, size, low, high: rng.uniform(low, high, size),
        centre=lambda low, high: (low + high) * 0.5,
        moments=lambda low, high: (0.5 * (low + high), (high - low) ** 2 / 12),
        cdf=lambda z, low, high: (z - low) / (high - low),
        log_density=densities.uniform,
        observable=False,
    ),
    "log_uniform": Family(
        arguments={"low": "above 0", "high": "above 0"},
        values="above 0",
        support=lambda low, high: (low, high),
        draw=lambda rng, size, low, high: np.exp(rng.uniform(np.log(low), np.log(high), size)).clip(
            low, high
        ),
        centre=lambda low, high: apply("sqrt", low * high),
        moments=_log_uniform_moments,
        cdf=lambda z, low, high: np.log(z / low) / np.log(high / low),
        log_density=densities.log_uniform,
        observable=False,
    ),
    "uniform_int": Family(
        arguments={"low": WHOLE, "high": WHOLE},
        values=WHOLE,
        support=lambda low, high: (low, high),
        draw=lambda rng, size, low, high: rng.integers(np.int64(low), np.int64(high), size, endpoint=True),
        centre=lambda low, high: apply("floor", (low + high) * 0.5),
        moments=lambda low, high: (0.5 * (low + high), ((high - low + 1) ** 2 - 1) / 12),
        cdf=lambda z, low, high: (z - low + 1) / (high - low + 1),
        observable=False,
    ),
    "poisson": Family(
        arguments={"mean": "0 or more"},
        values=COUNT,
        support=_positive,
        draw=lambda rng, size, mean: rng.poisson(mean, size),
        centre=lambda mean: mean,
        moments=lambda mean: (mean, mean),
        cdf=lambda z, mean: special().gammaincc(z + 1, mean),
        log_density=densities.poisson,
    ),
    "binomial": Family(
        arguments={"n": COUNT, "p": "from 0 to 1"},
        values=COUNT,
        support=lambda n, p: (0.0, n),
        draw=lambda rng, size, n, p: rng.binomial(np.int64(n), p, size),
        centre=lambda n, p: n * p,
        moments=lambda n, p: (n * p, n * p * (1 - p)),
        cdf=lambda z, n, p: special().betaincc(z + 1, n - z, p),
        log_density=densities.binomial,
    ),
    "negative_binomial": Family(
        arguments={"mean": "0 or more", "size": "above 0"},
        values=COUNT,
        support=_positive,
        draw=_draw_negative_binomial,
        centre=lambda mean, size: mean,
        moments=lambda mean, size: (mean, mean + mean**2 / size),
        cdf=_negative_binomial_cdf,
        log_density=densities.negative_binomial,
    ),
    "beta_binomial": Family(
        arguments={"n": COUNT, "a": "above 0", "b": "above 0"},
        values=COUNT,
        support=lambda n, a, b: (0.0, n),
        draw=lambda rng, size, n, a, b: rng.binomial(np.int64(n), rng.beta(a, b, size)),
        centre=lambda n, a, b: n * (a / (a + b)),
        moments=_beta_binomial_moments,
        cdf=_beta_binomial_cdf,
        log_density=densities.beta_binomial,
    ),
}
