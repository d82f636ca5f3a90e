"""Moves a reaction network by Gillespie's direct method. Lanes that have finished are masked."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels.simd.lanes import Rows, Shared, any_lane, device, rows, splat, where
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.randomness import exponential, uniform

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import PARTIAL_SUMS, REACTIONS, cumulate, fire, settle

EVENTS_BETWEEN_CHECKS = 3


@device
def advance(s: Rows, rng: Rows, tally: Rows, p: Shared, t: float, duration: Any, limit: int) -> None:
    """A lane stops where it is if its state is unsound, or once its tally has passed `limit`."""
    sums, now = rows(PARTIAL_SUMS), splat(t)
    left = where(tally[0] <= limit, duration, 0.0)  # counted down, so that a late start costs no precision
    while True:
        for _ in range(EVENTS_BETWEEN_CHECKS):
            sound = settle(s, p, now) & cumulate(s, p, now, sums)
            tally[1] = where(sound, tally[1], 1.0)
            clock, total = exponential(rng), sums[REACTIONS]
            firing = sound & (clock < left * total)  # the state need not wait for the division below
            left = where(firing, left - clock / total, 0.0)
            fire(s, sums, where(firing, uniform(rng) * total, inf))
            tally[0] += where(firing, 1.0, 0.0)
        left = where(tally[0] <= limit, left, 0.0)
        if not any_lane(left > 0.0):
            break


next_sample = advance
