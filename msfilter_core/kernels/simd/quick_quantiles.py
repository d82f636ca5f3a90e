"""The quantiles of `quantiles.py` in single precision, which is several times cheaper.

It gives none that rounding could have changed. The rare block with such a lane is done again in double
precision, so the result is exact all the same.
"""

import math

import numpy as np

from msfilter_core.kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    as_single,
    device,
    fabs,
    floor,
    polynomial,
    signed_to_single,
    single_bits,
    where,
)
from msfilter_core.kernels.simd.quantiles import expansion

LARGEST_MEAN = 3000.0  # beyond it, rounding would leave too many blocks in doubt
_LEAST_EXPANDED, _WORTH_EXPANDING, _MOST_SUMMED = 5.0, 9.0, 40.0  # means
_ROUNDING = 2e-6  # of a sum of probabilities, or of the expansion, for each unit of the mean

_MOST_TERMS = 128
_INVERSES = np.float32(1) / np.arange(_MOST_TERMS + 4, dtype=np.float32).clip(1)
_ROUNDER = 1.5 * 2.0**23  # adding it rounds to a whole number, which then stands in the low bits
_ROOT_HALF_BITS = 0x3F3504F3
_EXP = tuple(1 / math.factorial(k) for k in range(7))
_ATANH = tuple(2 / (2 * k + 1) for k in range(7))
_CENTRE = (  # as in quantiles.py, with fewer terms
    *(2.29603525, 0.341716997, -0.00811562355, -0.00118255147, 0.000276470219),
    *(-1.79744475e-05, -2.67069089e-06, 6.34378622e-07, -5.88482636e-09, -7.75128557e-09),
)


@device
def _exp(x: Lanes) -> Lanes:
    """For x from -80 to 0."""
    rounded = x * 1.4426950408889634 + _ROUNDER
    scale = as_single((single_bits(rounded) + 127) << 23)
    return polynomial(x - (rounded - _ROUNDER) * 0.6931471805599453, _EXP) * scale


@device
def log_complement(p: Lanes) -> Lanes:
    """log(1 - p), for p up to 1/2."""
    s = p / (p - 2.0)
    return s * polynomial(s * s, _ATANH)


@device
def _log(x: Lanes) -> Lanes:
    bits = single_bits(x) + (0x3F800000 - _ROOT_HALF_BITS)
    mantissa = as_single((bits & 0x007FFFFF) + _ROOT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return s * polynomial(s * s, _ATANH[:4]) + signed_to_single((bits >> 23) - 127) * 0.6931471805599453


@device
def _summed(
    u: Lanes, mean: Lanes, p: Lanes, log_none: Lanes, wanted: Mask, rounding: Lanes
) -> tuple[Lanes, Lanes]:
    """The count, and how far u is from the nearest value at which that changes."""
    term = _exp(where(wanted, log_none, 0.0))
    rest = where(wanted, u - term, -1.0)
    nearest, passed, terms = fabs(rest), single_bits(rest) >> 31, 1
    if any_lane(rest > rounding):
        inverse = 1.0 / (1.0 - p)
        odds, scale = p * inverse, (mean + p) * inverse
        while terms < _MOST_TERMS:
            term = where(rest > 0.0, term, 0.0)  # or it would underflow, which is slow
            for _ in range(4):
                term *= scale * _INVERSES[terms] - odds
                rest -= term
                nearest = where(nearest < fabs(rest), nearest, fabs(rest))
                passed, terms = passed + (single_bits(rest) >> 31), terms + 1
            if not any_lane(rest > rounding):
                break
    return signed_to_single(terms - passed), where(rest > 0.0, 0.0, nearest)


@device
def quick_quantile(centred: Lanes, mean: Lanes, p: Lanes, log_none: Lanes) -> Lanes:
    """As `count_quantile` at u = (1 + centred)/2, all in single precision. NaN where it is in doubt."""
    rounding, count = _ROUNDING * mean + _ROUNDING, math.nan * p
    if any_lane(mean > _WORTH_EXPANDING):
        s = -_log((1.0 - centred) * (1.0 + centred))
        guess, error = expansion(centred * polynomial(s - 3.0, _CENTRE), mean, p)
        clear = (fabs(guess - floor(guess) - 0.5) < 0.5 - error - rounding) & (s < 6.0)
        count = where(clear & (mean > _LEAST_EXPANDED), floor(guess), count)
    wanted = (count != count) & (mean < _MOST_SUMMED)
    if any_lane(wanted):
        summed, room = _summed(0.5 * centred + 0.5, mean, p, log_none, wanted, rounding)
        count = where(wanted & (room > rounding), summed, count)
    return count
