"""Random numbers on Lanes. Each lane has its own xoshiro128++ generator (Blackman and Vigna): four words."""

import math

import numpy as np

from msfilter_core.kernels.simd.lanes import (
    Lanes,
    Rows,
    as_single,
    device,
    polynomial,
    signed_to_double,
    signed_to_single,
    single_bits,
    sqrt,
    where,
    widen,
)

GENERATOR_WORDS = 4
WEAK_PER_WORD = 10

_ROOT_HALF_BITS = 0x3F3504F3
_ATANH = (2.0, 2 / 3, 2 / 5, 2 / 7, 2 / 9)
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(7))
_SIGN = 0x80000000
# +-_LARGE with probability 1/4, else +-_SMALL, has moments 0, 1, 0, 3, 0, as a standard normal has.
_LARGE, _SMALL = (int(np.float32(math.sqrt(v)).view(np.uint32)) for v in (1 + 6**0.5, 1 - 6**0.5 / 3))


@device
def next_word(rng: Rows) -> Lanes:
    a, b = rng[0], rng[1]
    c, d = rng[2] ^ a, rng[3] ^ b
    total = a + rng[3]
    rng[0], rng[1], rng[2], rng[3] = a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21)
    return ((total << 7) | (total >> 25)) + a


@device
def uniform(rng: Rows) -> Lanes:
    """In (0, 1), on a grid of 2**-32."""
    return signed_to_double(next_word(rng)) * 2.0**-32 + (0.5 + 2.0**-33)


@device
def fine_uniform(rng: Rows) -> Lanes:
    """In (0, 1), on a grid of 2**-52, for chances too small for one word."""
    coarse = signed_to_double(next_word(rng)) * 2.0**-32 + (0.5 + 2.0**-53)
    return coarse + signed_to_double(next_word(rng) >> 12) * 2.0**-52


@device
def dither(rng: Rows) -> Lanes:
    """An offset for `dithered_uniform`, which a few draws may share. It uses up no random word.

    It comes from the one word of the generator that has no part in the last draw, or the next two.
    """
    return signed_to_double(rng[2]) * 2.0**-64 + (0.5 + 2.0**-33)


@device
def dithered_uniform(rng: Rows, offset: Lanes) -> Lanes:
    """As cheap as `uniform`, but spread evenly over each step of its grid, down to 2**-53."""
    return signed_to_double(next_word(rng)) * 2.0**-32 + offset


@device
def _single_exponential(rng: Rows) -> Lanes:
    """-log of a 31-bit uniform, in single precision: at most 22.2, and never 0."""
    scaled = signed_to_single(next_word(rng) >> 1) + 0.5
    bits = single_bits(scaled) + (0x3F800000 - _ROOT_HALF_BITS)
    mantissa = as_single((bits & 0x007FFFFF) + _ROOT_HALF_BITS)
    s = (1.0 - mantissa) / (1.0 + mantissa)
    halvings = signed_to_single((127 + 31) - (bits >> 23))
    return s * polynomial(s * s, _ATANH) + (halvings * 0.6931471805599453 + 2.0**-27)


@device
def exponential(rng: Rows) -> Lanes:
    return widen(_single_exponential(rng))


@device
def normal_pair(rng: Rows) -> tuple[Lanes, Lanes]:
    """Two independent single-precision normals by Box and Muller's method. They stop at 6.66 sd."""
    radius = sqrt(2.0 * _single_exponential(rng))
    word = next_word(rng)
    angle = signed_to_single(word << 1) * (math.pi / 2**32)  # a half circle; the spare bit picks which
    radius = as_single(single_bits(radius) ^ (word & _SIGN))
    square = angle * angle
    return radius * angle * polynomial(square, _SIN), radius * polynomial(square, _COS)


@device
def weak_increment(word: Lanes) -> Lanes:
    """From a word's top three bits, a stand-in for a normal that shares its first five moments."""
    return widen(as_single(where((word & 0x60000000) == 0, (word & _SIGN) | _LARGE, (word & _SIGN) | _SMALL)))
