"""Poisson, binomial and gamma numbers on Lanes, exact in law at any mean.

A count is the quantile of one uniform. So it costs two random words whatever its mean, and moves little when
its mean does.
"""

import math

from msfilter_core.kernels.simd.lanes import (
    Lanes,
    Rows,
    any_lane,
    fabs,
    narrow,
    polynomial,
    splat,
    sqrt,
    subroutine,
    where,
    widen,
)
from msfilter_core.kernels.simd.maths import exp, expm1, inf, log, log1p
from msfilter_core.kernels.simd.quantiles import count_quantile
from msfilter_core.kernels.simd.quick_quantiles import LARGEST_MEAN, log_complement, quick_quantile
from msfilter_core.kernels.simd.randomness import fine_uniform, normal_pair, uniform

_LEAVING = tuple((-1) ** k / math.factorial(k + 1) for k in range(9))  # (1 - exp(-x))/x


@subroutine
def poisson(rng: Rows, mean: Lanes) -> Lanes:
    u, rough = fine_uniform(rng), narrow(mean)
    if not any_lane(rough > LARGEST_MEAN):
        count, doubtful = quick_quantile(u, rough, 0.0 * rough, -rough)
        if not any_lane(doubtful):
            return widen(count)
    return count_quantile(u, mean, splat(0.0), -mean)


@subroutine
def _binomial_quantile(u: Lanes, trials: Lanes, p: Lanes) -> Lanes:
    flipped = p > 0.5  # then count the failures instead
    u, p = where(flipped, 1.0 - u, u), where(flipped, 1.0 - p, p)
    rough_trials, rough = narrow(trials), narrow(p)
    doubtful = ~(rough_trials * rough <= LARGEST_MEAN)
    count = trials
    if not any_lane(doubtful):
        found, doubtful = quick_quantile(u, rough_trials * rough, rough, rough_trials * log_complement(rough))
        count = widen(found)
    if any_lane(doubtful):
        count = count_quantile(u, trials * p, p, trials * log1p(-p))
    count = where(count > trials, trials, count)
    return where(flipped, trials - count, count)


@subroutine
def binomial(rng: Rows, trials: Lanes, p: Lanes) -> Lanes:
    return _binomial_quantile(fine_uniform(rng), trials, p)


@subroutine
def departures(rng: Rows, count: Lanes, expected: Lanes) -> Lanes:
    """Binomial(count, 1 - exp(-expected/count)): `expected` would leave, if each were replaced at once."""
    u, rough, size = fine_uniform(rng), narrow(expected), narrow(count)
    hazard = rough / where(size > 0.0, size, 1.0)
    if not any_lane((hazard > 0.69) | (rough > LARGEST_MEAN)):
        share = polynomial(hazard, _LEAVING)
        found, doubtful = quick_quantile(u, rough * share, hazard * share, -rough)
        if not any_lane(doubtful):
            return widen(found)
    return _binomial_quantile(u, count, -expm1(-expected / where(count > 0.0, count, 1.0)))


@subroutine
def gamma(rng: Rows, shape: Lanes) -> Lanes:
    """With a scale of 1, by Marsaglia and Tsang's rejection method. A shape under 1 is raised by 1."""
    small = shape < 1.0
    d = where(small, shape + 2 / 3, shape - 1 / 3)
    c, result, waiting = 1.0 / sqrt(9.0 * d), shape, (shape > 0.0) & (shape < inf)
    while any_lane(waiting):
        y, u = c * widen(normal_pair(rng)[0]), uniform(rng)
        fourth = y * y * y * y
        accepted = u < 1.0 - 0.0331 * 81.0 * d * d * fourth
        if any_lane(waiting & ~accepted):
            # log(1 + y) less its first three terms, which would cancel at a large shape.
            direct = log(1.0 + y) - y * polynomial(y, (1.0, -1 / 2, 1 / 3))
            rest = where(fabs(y) < 1e-2, fourth * polynomial(y, (-1 / 4, 1 / 5, -1 / 6, 1 / 7)), direct)
            accepted |= log(u) < 3.0 * d * rest
        result = where(waiting & accepted, d * (1.0 + y) * (1.0 + y) * (1.0 + y), result)
        waiting &= ~accepted
    if any_lane(small):
        result = where(small, result * exp(log(fine_uniform(rng)) / shape), result)
    return result
