"""Running weighted sums for each lane, in memory that does not grow with the number of samples."""

from collections.abc import Callable
from typing import Any

from msfilter_core.kernels.simd.lanes import Lanes, Rows, any_lane, device, store, where
from msfilter_core.kernels.simd.maths import exp, inf, log

BATCHES = 4
"""Parts into which a burst is cut to see how well it mixes."""

SHIFT, WEIGHT, THRESHOLD, HEAD = 0, 1, 2, 3
"""The first rows of the sums. Then each quantity has a centre, a weighted sum and a sum of squares.

THRESHOLD is for the caller: a level of the summed weight, which is rescaled with it.
"""


def make_sums(varies: tuple[bool, ...]) -> tuple[Callable[..., Any], ...]:
    """The functions that start, extend, read and store the sums of quantities, of which only some vary."""
    count = len(varies)

    @device
    def start_sums(sums: Rows) -> None:
        sums[SHIFT] = -1e300
        for row in range(1, HEAD + 3 * count):
            sums[row] = 0.0

    @device
    def add_sample(sums: Rows, log_weight: Lanes, values: Rows) -> Lanes:
        # Weights are kept relative to a recent maximum, so that they neither underflow nor overflow.
        higher = log_weight > sums[SHIFT] + 20.0
        if any_lane(higher):
            scale = where(higher, exp(sums[SHIFT] - log_weight), 1.0)
            sums[SHIFT] = where(higher, log_weight, sums[SHIFT])
            sums[WEIGHT] *= scale
            sums[THRESHOLD] *= scale
            for index in range(count):
                # Centring on a sample that counts keeps the variance free of cancellation.
                row = HEAD + 3 * index
                move = where(higher, values[index] - sums[row], 0.0)
                first = sums[row + 1] * scale
                sums[row] = where(higher, values[index], sums[row])
                sums[row + 1] = first - move * sums[WEIGHT]
                sums[row + 2] = sums[row + 2] * scale - move * (first + sums[row + 1])
        weight = exp(log_weight - sums[SHIFT])
        sums[WEIGHT] += weight
        for index in range(count):
            if varies[index]:
                row = HEAD + 3 * index
                offset = values[index] - sums[row]
                sums[row + 1] += weight * offset
                sums[row + 2] += weight * offset * offset
        return weight

    @device
    def mean_of(sums: Rows, index: int) -> Lanes:
        return sums[HEAD + 3 * index] + sums[HEAD + 3 * index + 1] / sums[WEIGHT]

    @device
    def store_sums(sums: Rows, log_scale: Lanes, out: Any, start: int) -> None:
        """Rows of `out`: the log of the summed weight plus `log_scale`, the means, the variances."""
        empty = sums[WEIGHT] == 0.0
        store(out, 0, start, where(empty, -inf, sums[SHIFT] + log(sums[WEIGHT])) + log_scale)
        for index in range(count):
            offset = sums[HEAD + 3 * index + 1] / sums[WEIGHT]
            variance = sums[HEAD + 3 * index + 2] / sums[WEIGHT] - offset * offset
            store(out, 1 + index, start, where(empty, 0.0, mean_of(sums, index)))
            store(out, 1 + count + index, start, where(empty | (variance < 0.0), 0.0, variance))

    return start_sums, add_sample, mean_of, store_sums
