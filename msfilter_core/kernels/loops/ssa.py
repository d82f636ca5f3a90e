"""Moves a network whose propensities stay put in time, by Gillespie's direct method.

So it also moves the fast reactions alone, with time frozen. Lanes that have finished are masked.
"""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import FAULTY, STATUS, WORK
from msfilter_core.kernels.simd.lanes import Lanes, Rows, Shared, any_lane, device, rows, splat, where
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.randomness import dither, dithered_uniform, exponential

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        EVENTS,
        FROZEN,
        GIVEN,
        PARTIAL_SUMS,
        REACTIONS,
        cumulate,
        fire,
        just_before,
        read_lines_before,
        settle,
    )

EVENTS_BETWEEN_CHECKS = 3


@device
def direct_method(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, duration: Any, limit: int
) -> None:
    """A lane stops where it is if its state is unsound, or once its tally has passed `limit`."""
    sums = rows(PARTIAL_SUMS)
    left = where(tally[WORK] <= limit, duration, 0.0)  # counted down, so that a late start costs no precision
    while True:
        offset = dither(rng)
        for _ in range(EVENTS_BETWEEN_CHECKS):
            if EVENTS and not FROZEN:
                sound = settle(s, p, now, u) & cumulate(s, p, now, u, sums)
            else:
                sound = cumulate(s, p, now, u, sums)
            tally[STATUS] = where(sound, tally[STATUS], FAULTY)
            clock, total = exponential(rng), sums[REACTIONS]
            firing = sound & (clock < left * total)  # the state need not wait for the division below
            left = where(firing, left - clock / total, 0.0)
            fire(s, p, sums, where(firing, dithered_uniform(rng, offset) * total, inf))
            tally[WORK] += where(firing, 1.0, 0.0)
        left = where(tally[WORK] <= limit, left, 0.0)
        if not any_lane(left > 0.0):
            break


@device
def advance(s: Rows, rng: Rows, tally: Rows, p: Shared, t: float, duration: Any, limit: int) -> None:
    """Fast reactions have settled to the rates that held up to t, not to any that start there."""
    u = rows(GIVEN)
    read_lines_before(p, t, u)
    direct_method(s, rng, tally, p, just_before(splat(t)), u, duration, limit)


next_sample = advance
