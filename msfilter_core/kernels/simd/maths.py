"""Elementary functions on Lanes, in double precision. A call into the C library would not vectorise."""

import math
from fractions import Fraction

from msfilter_core.data import ROUNDOFF
from msfilter_core.formulas.operations import STIRLING
from msfilter_core.kernels.simd.lanes import (
    Lanes,
    any_lane,
    as_double,
    device,
    double_bits,
    fabs,
    floor,
    maximum,
    minimum,
    polynomial,
    splat,
    sqrt,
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
_EXPM1 = tuple(1 / math.factorial(k + 1) for k in range(15))
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(20))
_ERF = tuple(2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(12))
# mpmath.chebyfit of (1 + 2x) exp(x^2) erfc(x) as a function of (x - 3.75)/(x + 3.75), good to 6e-17.
_ERFC = (
    *(1.2375126308378275, -0.14024059858554702, 0.003585415485479575, 0.08227673849014977),
    *(-0.10880393014246645, 0.09230432116025894, -0.05869339857631061, 0.028362277420377335),
    *(-0.00974657968596217, 0.001755625843431864, 0.000293714390578856, -0.00029015404203352704),
    *(5.1646493410028784e-05, 2.2384138525656797e-05, -1.1437980374495561e-05, -9.733875167494902e-07),
    *(1.7419011945194704e-06, -5.741076073005052e-08, -2.485110865021335e-07, 2.339853431297606e-08),
    *(3.1953986120589836e-08, -3.7981897977092205e-09, -2.6185201565053605e-09, 3.20526233788015e-10),
)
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
    """A whole number to a whole power is whole, so that a count can be compared with it."""
    size = exp(exponent * log(fabs(base)))
    whole = (floor(exponent) == exponent) & (exponent > 0.0) & (floor(base) == base)
    size = where(whole, floor(size + 0.5), size)
    odd = floor(0.5 * exponent) != 0.5 * exponent
    if_negative = where(floor(exponent) == exponent, where(odd, -size, size), nan)
    return where(exponent == 0.0, 1.0, where(base < 0.0, if_negative, size))


@device
def power_unless_one(base: Lanes, exponent: Lanes) -> Lanes:
    """Models often hold an exponent at 1, and a power can cost more than all the rest of a step."""
    return power(base, exponent) if any_lane(exponent != 1.0) else base


@device
def log_gamma(x: Lanes) -> Lanes:
    """For x > 0: Stirling's series, after the recurrence has lifted a small x by 8."""
    small = x < 8.0
    y = where(small, x + 8.0, x)
    inverse = 1.0 / y
    series = (y - 0.5) * log(y) - y + _HALF_LOG_TWO_PI + inverse * polynomial(inverse * inverse, STIRLING)
    return where(x >= 0.0, series - log(where(small, polynomial(x, _RISING), 1.0)), nan)


@device
def lesser(a: Lanes, b: Lanes) -> Lanes:
    """One instruction, where `minimum` takes three to pass NaN on."""
    return where(a < b, a, b)


@device
def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + where(lost == lost, lost, 0.0)


@device
def expm1(x: Lanes) -> Lanes:
    return where(fabs(x) < 0.5, x * polynomial(x, _EXPM1), exp(x) - 1.0)


@device
def round_even(x: Lanes) -> Lanes:
    """To the nearest whole number, and from halfway to the even one."""
    size = fabs(x)
    size = where(size < 2.0**52, (size + 2.0**52) - 2.0**52, size)
    return where(x < 0.0, -size, size)


@device
def snap(x: Lanes) -> Lanes:
    nearest = round_even(x)
    near = fabs(x - nearest) <= minimum(ROUNDOFF[0] + ROUNDOFF[1] * fabs(x), ROUNDOFF[2])
    return where(near, nearest, x)


@device
def log10(x: Lanes) -> Lanes:
    """Exact at powers of 10, so that its floor counts digits."""
    value = log(x) * (1 / math.log(10))
    nearest = round_even(value)
    return where(fabs(value - nearest) <= 4e-16 * fabs(nearest), nearest, value)


@device
def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


@device
def atan2(y: Lanes, x: Lanes) -> Lanes:
    """By symmetries the angle is brought under pi/8, where Gregory's series is short."""
    rise, run = fabs(splat(y)), fabs(splat(x))
    slope = where(rise == run, where(run == 0.0, 0.0, 1.0), minimum(rise, run) / maximum(rise, run))
    turned = slope > math.sqrt(2) - 1
    r = where(turned, (slope - 1.0) / (slope + 1.0), slope)
    angle = where(turned, math.pi / 4, 0.0) + r * polynomial(r * r, _ATAN)
    angle = where(rise > run, math.pi / 2 - angle, angle)
    angle = where(splat(x) < 0.0, math.pi - angle, angle)
    return where(splat(y) < 0.0, -angle, angle)


@device
def atan(x: Lanes) -> Lanes:
    return atan2(x, splat(1.0))


@device
def asin(x: Lanes) -> Lanes:
    return atan2(x, sqrt((1.0 - x) * (1.0 + x)))


@device
def acos(x: Lanes) -> Lanes:
    return atan2(sqrt((1.0 - x) * (1.0 + x)), x)


@device
def cosh(x: Lanes) -> Lanes:
    growth = exp(fabs(x))
    return 0.5 * growth + 0.5 / growth


@device
def sinh(x: Lanes) -> Lanes:
    growth = exp(fabs(x))
    size = 0.5 * growth - 0.5 / growth
    return where(fabs(x) < 1.0, x * polynomial(-(x * x), _SIN), where(x < 0.0, -size, size))


@device
def _scaled_erfc(x: Lanes) -> Lanes:
    """exp(x^2) erfc(x) for x >= 0, in the variable of Shepherd and Laframboise (1981)."""
    return polynomial(1.0 - 7.5 / (x + 3.75), _ERFC) / (1.0 + 2.0 * x)


@device
def erf(x: Lanes) -> Lanes:
    size = 1.0 - exp(-(x * x)) * _scaled_erfc(fabs(x))
    return where(fabs(x) < 0.5, x * polynomial(x * x, _ERF), where(x < 0.0, -size, size))


@device
def log_normal_cdf(x: Lanes) -> Lanes:
    """The log of the standard normal distribution function, far into both tails."""
    log_tail = log(0.5 * _scaled_erfc(fabs(x) * math.sqrt(0.5))) - 0.5 * x * x
    return where(x < 0.0, log_tail, log1p(-exp(log_tail)))


@device
def stirling_rest(x: Lanes) -> Lanes:
    """log(x!) - (x log x - x), for x >= 0. The recurrence lifts a small x by 8."""
    small = x < 8.0
    y = where(small, x + 8.0, x)
    inverse, log_y = 1.0 / y, log(y)
    series = 0.5 * log_y + _HALF_LOG_TWO_PI + inverse * polynomial(inverse * inverse, STIRLING)
    lift = y * log_y - 8.0 - x * log(where(x == 0.0, 1.0, x)) - log(polynomial(x + 1.0, _RISING))
    return where(x == 0.0, 0.0, where(small, series + lift, series))


@device
def deviance(x: Lanes, mean: Lanes) -> Lanes:
    """x log(x / mean) + mean - x. The ratio must be rounded once for both its uses, hence a true division."""
    ratio = splat(mean) / x
    return where((splat(x) == 0.0) & (splat(mean) >= 0.0), mean, x * (ratio - 1.0 - log(ratio)))
