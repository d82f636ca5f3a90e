"""Moves an SDE by steps of a fixed size."""

from typing import TYPE_CHECKING

from msfilter_core.kernels.simd.lanes import Rows, Shared, device, rows, splat, sqrt, word_rows

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import CLOCK, MOTIONS, noise, step


@device
def advance(s: Rows, rng: Rows, tally: Rows, p: Shared, t: float, duration: float, steps: int) -> None:
    w, spare = rows(MOTIONS), word_rows(MOTIONS)
    h = duration / steps
    root = sqrt(splat(h))
    for index in range(steps):
        noise(rng, spare, index, w)
        step(s, p, splat(t + CLOCK * index * h), splat(h), root, w)
    tally[0] += steps


@device
def next_sample(s: Rows, rng: Rows, tally: Rows, p: Shared, t: float, duration: float, steps: int) -> None:
    advance(s, rng, tally, p, t, duration, 1)
