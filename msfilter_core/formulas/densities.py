"""Log densities as formulas, in forms that keep their digits at huge counts and shapes.

The usual sums of log gammas cancel there. So the laws of counts, and their kin, are built from Poisson terms
in the saddle-point form of Loader (2000), "Fast and accurate computation of binomial probabilities":
log(mean^x exp(-mean) / x!) = -stirling_rest(x) - deviance(x, mean), for any real x >= 0.
"""

import math

from msfilter_core.formulas.tree import Formula, apply

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def _log(x: Formula) -> Formula:
    return apply("log", x)


def _rest(x: Formula) -> Formula:
    return apply("stirling_rest", x)


def _deviance(x: Formula | float, mean: Formula) -> Formula:
    return apply("deviance", x, mean)


def _ways(hits: Formula, misses: Formula, total: Formula) -> Formula:
    """The log of a binomial probability at the p that makes it largest."""
    return _rest(total) - _rest(hits) - _rest(misses)


def _impossible_if(condition: Formula, otherwise: Formula) -> Formula:
    return apply("where", condition, -math.inf, otherwise)


def _score(z: Formula, centre: Formula, scale: Formula) -> Formula:
    # A product with 1/scale, which leaves the loop when the scale is fixed: a division would stay in it.
    return (z - centre) * (1 / scale)


def normal(z: Formula, mean: Formula, sd: Formula) -> Formula:
    return -0.5 * apply("power", _score(z, mean, sd), 2) - _log(sd) - _LOG_ROOT_TWO_PI


def normal_tail(z: Formula, side: Formula, mean: Formula, sd: Formula) -> Formula:
    """The log probability of a value under z (side -1) or over it (side 1). Undefined for a negative sd."""
    score = apply("where", apply("lt", sd, 0), math.nan, _score(z, mean, sd))
    return apply("log_normal_cdf", -side * score)


def lognormal(z: Formula, log_mean: Formula, log_sd: Formula) -> Formula:
    return normal(_log(z), log_mean, log_sd) - _log(z)


def lognormal_tail(z: Formula, side: Formula, log_mean: Formula, log_sd: Formula) -> Formula:
    return normal_tail(_log(z), side, log_mean, log_sd)


def half_normal(z: Formula, sd: Formula) -> Formula:
    return -0.5 * apply("power", z * (1 / sd), 2) - _log(sd) + 0.5 * math.log(2 / math.pi)


def student_t(z: Formula, df: Formula, loc: Formula, scale: Formula) -> Formula:
    half = 0.5 * df
    # log gamma(half + 1/2) - log gamma(half) - log(half)/2
    ratio = _rest(half + 0.5) - _rest(half) + (half - 0.5) * apply("log1p", 1 / df) - 0.5
    tail = apply("log1p", apply("power", _score(z, loc, scale), 2) * (1 / df))
    return ratio - _LOG_ROOT_TWO_PI - _log(scale) - (half + 0.5) * tail


def uniform(z: Formula, low: Formula, high: Formula) -> Formula:
    return -_log(high - low)


def log_uniform(z: Formula, low: Formula, high: Formula) -> Formula:
    return -_log(z) - _log(apply("log1p", (high - low) / low))


def exponential(z: Formula, mean: Formula) -> Formula:
    return -z * (1 / mean) - _log(mean)


def gamma(z: Formula, shape: Formula, scale: Formula) -> Formula:
    return _log(shape) - _log(z) - _rest(shape) - _deviance(shape, z / scale)


def beta(z: Formula, a: Formula, b: Formula) -> Formula:
    total = a + b
    fit = _deviance(a, total * z) + _deviance(b, total * (1 - z))
    return _log(a) + _log(b / total) - _log(z) - apply("log1p", -z) + _ways(a, b, total) - fit


def poisson(z: Formula, mean: Formula) -> Formula:
    z = apply("snap", z)
    return -_rest(z) - _deviance(z, mean)


def _hits_and_misses(z: Formula, n: Formula) -> tuple[Formula, Formula, Formula]:
    z, n = apply("snap", z), apply("snap", n)
    return z, apply("max", n - z, 0), n


def binomial(z: Formula, n: Formula, p: Formula) -> Formula:
    z, misses, n = _hits_and_misses(z, n)
    fit = _deviance(z, n * p) + _deviance(misses, n * (1 - p))
    return _impossible_if(apply("lt", n, z), _ways(z, misses, n) - fit)


def negative_binomial(z: Formula, mean: Formula, size: Formula) -> Formula:
    """size / (size + z) times the binomial probability of `size` hits and z misses."""
    z = apply("snap", z)
    ratio = (size + z) / (size + mean)
    fit = size * _deviance(1, ratio) + _deviance(z, mean * ratio)
    return _ways(size, z, size + z) - apply("log1p", z / size) - fit


def beta_binomial(z: Formula, n: Formula, a: Formula, b: Formula) -> Formula:
    """By Bayes's rule: binomial times beta, over the beta given z, all at the mean of the last."""
    z, misses, n = _hits_and_misses(z, n)
    grown_a, grown_b, grown = (a + z) / a, (b + misses) / b, (a + b + n) / (a + b)
    fit = a * _deviance(1, grown_a / grown) + b * _deviance(1, grown_b / grown)
    fit += _deviance(z, n * ((a + z) / (a + b + n))) + _deviance(misses, n * ((b + misses) / (a + b + n)))
    ways = _ways(z, misses, n) + _ways(a, b, a + b) - _ways(a + z, b + misses, a + b + n)
    return _impossible_if(apply("lt", n, z), ways + _log(grown / grown_a) - _log(grown_b) - fit)
