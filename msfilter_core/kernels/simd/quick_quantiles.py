"""The quantiles of `quantiles.py` in single precision, which is several times cheaper.

Each comes with a verdict on whether rounding could have changed it. The rare block for which it could is done
again in double precision, so the result is exact all the same.
"""

import math

from msfilter_core.kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    as_single,
    device,
    fabs,
    floor,
    narrow,
    polynomial,
    signed_to_single,
    single_bits,
    where,
)
from msfilter_core.kernels.simd.quantiles import expansion

LARGEST_MEAN = 3000.0  # beyond it, rounding would leave too many blocks in doubt
_LEAST_EXPANDED, _MOST_SUMMED = 12.0, 40.0
_ROUNDING = 2e-6  # of a sum of probabilities, or of the expansion, for each unit of the mean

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
def quick_quantile(u: Lanes, mean: Lanes, p: Lanes, log_none: Lanes) -> tuple[Lanes, Mask]:
    """As `count_quantile`, and where it is in doubt. All are in single precision but `u`."""
    mixed = any_lane(mean > _MOST_SUMMED)
    expanded = mean > (_LEAST_EXPANDED if mixed else _MOST_SUMMED)
    rounding, zero = _ROUNDING * mean + _ROUNDING, 0.0 * p
    count, room = zero, zero + 1.0  # room: how far the count is from changing, less what rounding may do
    if any_lane(~expanded):
        term = _exp(where(expanded, 0.0, log_none))
        rest = where(expanded, -1.0, narrow(u) - term)
        nearest = fabs(rest)
        if any_lane(rest > rounding):
            inverse = 1.0 / (1.0 - p)
            odds, scale, j = p * inverse, (mean + p) * inverse, 0.0
            while j < 4 * _MOST_SUMMED:
                term = where(rest > 0.0, term, 0.0)  # or it would underflow, which is slow
                for _ in range(4):
                    j += 1.0
                    count = where(rest > 0.0, count + 1.0, count)
                    term *= scale * (1.0 / j) - odds
                    rest -= term
                    nearest = where(fabs(rest) < nearest, fabs(rest), nearest)
                if not any_lane(rest > rounding):
                    break
        room = where(rest > 0.0, 0.0, nearest) - rounding
    if mixed:
        s = -_log(narrow(4.0 * u * (1.0 - u)))
        guess, error = expansion(narrow(2.0 * u - 1.0) * polynomial(s - 3.0, _CENTRE), mean, p)
        count = where(expanded, floor(guess), count)
        room = where(expanded, where(s < 6.0, 0.5 - fabs(guess - count - 0.5) - error - rounding, 0.0), room)
    return count, ~(room > 0.0)
