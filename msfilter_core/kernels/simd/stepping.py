"""The Brownian increments of one time step of an SDE."""

from collections.abc import Callable
from typing import Any

from msfilter_core.kernels.simd.lanes import Rows, as_single, device, single_bits, widen
from msfilter_core.kernels.simd.randomness import WEAK_PER_WORD, next_word, normal_pair, weak_increment

Device = Callable[..., Any]


def make_noise(motions: int, weak: bool) -> Device:
    """`noise(rng, spare, step, w)` fills `w` with a unit increment for each Brownian motion.

    `spare` holds a word for each motion, with what an earlier step drew and did not use. Steps count from 0.
    """

    @device
    def weak_noise(rng: Rows, spare: Rows, step: int, w: Rows) -> None:
        if step % WEAK_PER_WORD == 0:
            for motion in range(motions):
                spare[motion] = next_word(rng)
        for motion in range(motions):
            w[motion] = weak_increment(spare[motion])
            spare[motion] = spare[motion] << 3

    @device
    def gaussian_noise(rng: Rows, spare: Rows, step: int, w: Rows) -> None:
        for pair in range(motions // 2):
            first, second = normal_pair(rng)
            w[2 * pair], w[2 * pair + 1] = widen(first), widen(second)
        if motions % 2:
            if step % 2 == 0:
                first, second = normal_pair(rng)
                w[motions - 1], spare[0] = widen(first), single_bits(second)
            else:
                w[motions - 1] = widen(as_single(spare[0]))

    return weak_noise if weak else gaussian_noise
