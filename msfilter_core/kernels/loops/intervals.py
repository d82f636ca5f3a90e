"""Interval arithmetic: bounds on an operation's result, from a low and a high bound on each operand.

Operations that only rise or only fall need no function here.
"""

import math

from msfilter_core.kernels.simd.lanes import Lanes, device, floor, maximum, minimum, splat, where
from msfilter_core.kernels.simd.maths import atan2, inf, power, sin, tan

Bounds = tuple[Lanes, Lanes]


@device
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return minimum(maximum(x, low), high)


@device
def scaled_bounds(factor: Lanes, low: Lanes, high: Lanes) -> Bounds:
    """A factor of 0 wins over an infinite bound, since that stands for finite values."""
    one, other = factor * low, factor * high
    one, other = where(one == one, one, 0.0), where(other == other, other, 0.0)
    return where(one < other, one, other), where(one < other, other, one)


@device
def product_bounds(low: Lanes, high: Lanes, other_low: Lanes, other_high: Lanes) -> Bounds:
    first, second = scaled_bounds(low, other_low, other_high), scaled_bounds(high, other_low, other_high)
    return minimum(first[0], second[0]), maximum(first[1], second[1])


@device
def reciprocal_bounds(low: Lanes, high: Lanes) -> Bounds:
    return where((low < 0.0) & (high >= 0.0), -inf, 1.0 / high), where(
        (low <= 0.0) & (high >= 0.0), inf, 1.0 / low
    )


@device
def power_bounds(low: Lanes, high: Lanes, exponent: Lanes) -> Bounds:
    """For a fixed exponent. A base below 0 counts only where the exponent is whole."""
    low = where(floor(exponent) == exponent, low, maximum(low, 0.0))
    one, other = power(low, exponent), power(maximum(high, low), exponent)
    least, most, around_zero = minimum(one, other), maximum(one, other), (low < 0.0) & (high >= 0.0)
    pole = around_zero & (exponent < 0.0)
    return where(pole, -inf, where(around_zero, minimum(least, 0.0), least)), where(pole, inf, most)


@device
def sine_bounds(low: Lanes, high: Lanes) -> Bounds:
    first, last, one, other = low * (0.5 / math.pi), high * (0.5 / math.pi), sin(low), sin(high)
    below_crest, above_trough = (
        floor(first - 0.25) == floor(last - 0.25),
        floor(first + 0.25) == floor(last + 0.25),
    )
    return where(above_trough, minimum(one, other), -1.0), where(below_crest, maximum(one, other), 1.0)


@device
def tangent_bounds(low: Lanes, high: Lanes) -> Bounds:
    one_branch = floor(low * (1 / math.pi) + 0.5) == floor(high * (1 / math.pi) + 0.5)
    return where(one_branch, tan(low), -inf), where(one_branch, tan(high), inf)


@device
def angle_bounds(y_low: Lanes, y_high: Lanes, x_low: Lanes, x_high: Lanes) -> Bounds:
    """The corners of a box have its extreme angles, unless it meets the line where they jump."""
    least, most = splat(math.pi), splat(-math.pi)
    for corner in range(4):
        angle = atan2(y_low if corner < 2 else y_high, x_low if corner % 2 else x_high)
        least, most = minimum(least, angle), maximum(most, angle)
    jumps = (x_low <= 0.0) & (y_low <= 0.0) & (y_high >= 0.0)
    return where(jumps, -math.pi, least), where(jumps, math.pi, most)
