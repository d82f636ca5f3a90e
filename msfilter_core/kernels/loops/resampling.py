"""Resamplers. Each gives as many ancestors as there are weights, in rising order, without bias."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from msfilter_core.kernels.simd.lanes import device, entry

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.calls import word_at

SYSTEMATIC, STRATIFIED, RESIDUAL, MULTINOMIAL = range(4)


@device
def uniform_at(key: Any, position: int) -> float:
    return (np.int64(word_at(key[0], position) >> np.uint64(12)) + 0.5) * 2.0**-52


@entry
def resample(weights: Any, method: int, key: Any, ancestors: Any) -> None:
    """`weights` are normalised. Each draw is a point along their running sum, and points come in order."""
    size = len(ancestors)
    shares, copies, points = np.empty(size), np.zeros(size + 1, np.int64), np.empty(size + 1)
    draws, total, last = size, 0.0, 0
    for index in range(size):
        share = size * weights[index]
        if method == RESIDUAL:
            copies[index] = int(share)
            share -= copies[index]
            draws -= copies[index]
        total += share
        shares[index] = total
        last = index if share > 0 else last  # rounding must never pick a weight of 0

    if method == SYSTEMATIC:  # the points below each sum can be counted, with no search
        shift, scale, below = uniform_at(key, 0), size / total, 0
        for index in range(last + 1):
            upto = size if index == last else min(math.ceil(shares[index] * scale - shift), size)
            copies[index], below = upto - below, upto
    else:
        span = 0.0
        for draw in range(draws + 1):
            if method == STRATIFIED:
                points[draw], span = draw + uniform_at(key, draw), draws
            else:  # sums of exponentials, over their total, are uniforms in order
                points[draw] = span = span - math.log(uniform_at(key, draw))
        index = 0
        for draw in range(draws):
            while index < last and shares[index] <= points[draw] * (total / span):
                index += 1
            copies[index] += 1

    # Without a branch that depends on the weights: mark where each ancestor's copies end, and sum the marks.
    for index in range(size):
        ancestors[index] = 0
    end = 0
    for index in range(size):
        end += copies[index]
        if end < size:
            ancestors[end] += 1
    for index in range(1, size):
        ancestors[index] += ancestors[index - 1]
