"""Elementary functions on Lanes, in double precision. A call into the C library would not vectorise."""

import math
from fractions import Fraction

from msfilter_core.kernels.simd.lanes import (
    Lanes,
    as_double,
    device,
    double_bits,
    fabs,
    floor,
    polynomial,
    where,
)

inf, nan = math.inf, math.nan


def _split(exact: Fraction, pieces: int) -> tuple[float, ...]:
    """Floats that sum to `exact`; all but the last are so short that a whole multiple of them is exact."""
    parts = []
    for index in range(1, pieces):
        parts.append(Fraction(round(exact * 2 ** (28 * index)), 2 ** (28 * index)))
        exact -= parts[-1]
    return (*map(float, parts), float(exact))


_LN2 = _split(Fraction("0.693147180559945309417232121458176568075500134"), 2)
_PI = _split(Fraction("3.141592653589793238462643383279502884197169399"), 3)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which then stands in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD

_EXP = tuple(2 / math.factorial(k) for k in range(13))
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))
_TANH = (1.0, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_RISING = (0.0, 5040.0, 13068.0, 13132.0, 6769.0, 1960.0, 322.0, 28.0, 1.0)  # x (x + 1) ... (x + 7)
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@device
def exp(x: Lanes) -> Lanes:
    """Results under 1e-307 are 0."""
    rounded = x * 1.4426950408889634 + _ROUNDER
    k = rounded - _ROUNDER
    half_scale = as_double((double_bits(rounded) + 1022) << 52)  # 2**(k - 1), so that k = 1024 fits
    value = polynomial(x - k * _LN2[0] - k * _LN2[1], _EXP) * half_scale
    return where(x < -707.0, 0.0, where(x > 709.8, inf, value))


@device
def log(x: Lanes) -> Lanes:
    tiny = x < 1e-300
    # The offset splits x into 2**k times a mantissa between sqrt(1/2) and sqrt(2).
    bits = double_bits(where(tiny, x * 2.0**100, x)) + (0x3FF0000000000000 - _ROOT_HALF_BITS)
    k = as_double((bits >> 52) | 0x4330000000000000) - where(tiny, 2.0**52 + 1123, 2.0**52 + 1023)
    mantissa = as_double((bits & 0x000FFFFFFFFFFFFF) + _ROOT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = k * _LN2[0] + (s * polynomial(s * s, _ATANH) + k * _LN2[1])
    return where(x > 0.0, where(x < inf, value, inf), where(x == 0.0, -inf, nan))


@device
def _shifted_sine(x: Lanes, half_turns: float) -> Lanes:
    """sin(x + half_turns * pi), with an absolute error near 1e-16 * max(1, |x|)."""
    rounded = (x * (1 / math.pi) + half_turns) + _ROUNDER
    k = (rounded - _ROUNDER) - half_turns
    r = x - k * _PI[0] - k * _PI[1] - k * _PI[2]
    value = as_double(double_bits(r * polynomial(r * r, _SIN)) ^ (double_bits(rounded) << 63))
    return where(fabs(x) < 1e15, value, nan)


@device
def sin(x: Lanes) -> Lanes:
    return _shifted_sine(x, 0.0)


@device
def cos(x: Lanes) -> Lanes:
    return _shifted_sine(x, 0.5)


@device
def tanh(x: Lanes) -> Lanes:
    return where(fabs(x) < 0.08, x * polynomial(x * x, _TANH), 1.0 - 2.0 / (exp(x + x) + 1.0))


@device
def power(base: Lanes, exponent: Lanes) -> Lanes:
    size = exp(exponent * log(fabs(base)))
    odd = floor(0.5 * exponent) != 0.5 * exponent
    if_negative = where(floor(exponent) == exponent, where(odd, -size, size), nan)
    return where(exponent == 0.0, 1.0, where(base < 0.0, if_negative, size))


@device
def log_gamma(x: Lanes) -> Lanes:
    """For x > 0: Stirling's series, after the recurrence has lifted a small x by 8."""
    small = x < 8.0
    y = where(small, x + 8.0, x)
    inverse = 1.0 / y
    series = (y - 0.5) * log(y) - y + _HALF_LOG_TWO_PI + inverse * polynomial(inverse * inverse, _STIRLING)
    return where(x >= 0.0, series - log(where(small, polynomial(x, _RISING), 1.0)), nan)
