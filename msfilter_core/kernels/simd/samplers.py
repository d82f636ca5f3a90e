"""Poisson, binomial and gamma numbers on Lanes, exact in law at any mean.

A count is the quantile of one uniform. So it costs one random word whatever its mean, and moves little when
its mean does.
"""

import math

from msfilter_core.kernels.simd.lanes import (
    Lanes,
    Rows,
    any_lane,
    device,
    fabs,
    maximum,
    minimum,
    narrow,
    polynomial,
    signed_to_double,
    signed_to_single,
    splat,
    sqrt,
    subroutine,
    where,
    widen,
)
from msfilter_core.kernels.simd.maths import exp, expm1, inf, log, log1p
from msfilter_core.kernels.simd.quantiles import count_quantile
from msfilter_core.kernels.simd.quick_quantiles import LARGEST_MEAN, log_complement, quick_quantile
from msfilter_core.kernels.simd.randomness import dither, fine_uniform, next_word, normal_pair, uniform

_LEAVING = tuple((-1) ** k / math.factorial(k + 1) for k in range(9))  # (1 - exp(-x))/x


@device
def _centred(word: Lanes) -> Lanes:
    return signed_to_single(word) * 2.0**-31


@subroutine
def _carefully(word: Lanes, rng: Rows, mean: Lanes, p: Lanes, log_none: Lanes) -> Lanes:
    """In double precision, at a uniform that fills the gaps between words."""
    u = signed_to_double(word) * 2.0**-32 + dither(rng)
    return count_quantile(minimum(maximum(u, 2.0**-53), 1 - 2.0**-53), mean, p, log_none)


@subroutine
def poisson(rng: Rows, mean: Lanes) -> Lanes:
    word, rough = next_word(rng), narrow(mean)
    if not any_lane(rough > LARGEST_MEAN):
        count = quick_quantile(_centred(word), rough, 0.0 * rough, -rough)
        if not any_lane(count != count):
            return widen(count)
    return _carefully(word, rng, mean, splat(0.0), -mean)


@subroutine
def _binomial_at(word: Lanes, rng: Rows, trials: Lanes, p: Lanes) -> Lanes:
    flipped = p > 0.5  # then count the failures instead
    word, p = where(flipped, ~word, word), where(flipped, 1.0 - p, p)
    size, rough, count = narrow(trials), narrow(p), splat(math.nan)
    if not any_lane(size * rough > LARGEST_MEAN):
        count = widen(quick_quantile(_centred(word), size * rough, rough, size * log_complement(rough)))
    if any_lane(count != count):
        count = _carefully(word, rng, trials * p, p, trials * log1p(-p))
    count = where(count > trials, trials, count)
    return where(flipped, trials - count, count)


@device
def binomial(rng: Rows, trials: Lanes, p: Lanes) -> Lanes:
    return _binomial_at(next_word(rng), rng, trials, p)


@subroutine
def departures(rng: Rows, count: Lanes, expected: Lanes) -> Lanes:
    """Binomial(count, 1 - exp(-expected/count)): `expected` would leave, if each were replaced at once."""
    word, rough, size = next_word(rng), narrow(expected), narrow(count)
    hazard = rough / where(size > 0.0, size, 1.0)
    if not any_lane((hazard > 0.69) | (rough > LARGEST_MEAN)):
        share = polynomial(hazard, _LEAVING)
        found = quick_quantile(_centred(word), rough * share, hazard * share, -rough)
        if not any_lane(found != found):
            return widen(found)
    return _binomial_at(word, rng, count, -expm1(-expected / where(count > 0.0, count, 1.0)))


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
