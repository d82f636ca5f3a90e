"""The exact SSA of a network whose propensities or triggers depend on time.

Between switch times, a propensity that still varies is thinned (Lewis and Shedler): events are proposed at a
bound on the total over a window of time, and the share of them that the true total lacks fire nothing.
"""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import WORK
from msfilter_core.kernels.simd.lanes import Rows, Shared, any_lane, device, fabs, rows, splat, where
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.randomness import dither, dithered_uniform, exponential

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        GIVEN,
        PARTIAL_SUMS,
        PROPOSALS,
        REACTIONS,
        SMOOTH,
        cumulate,
        fire,
        just_after,
        just_before,
        may_go_on,
        next_stop,
        pass_time,
        require,
        run_events,
        stretch_from,
        total_bounds,
    )

# A window is narrowed if its bound could waste more proposals than this many, plus this share of the events.
WASTED, WASTED_SHARE = 3.0, 0.25


@device
def thin(
    s: Rows, rng: Rows, tally: Rows, p: Shared, u: Rows, start: float, duration: float, limit: int
) -> None:
    """Over a stretch in which each input is a straight line."""
    sums, end = rows(PARTIAL_SUMS), start + duration
    when, left, width = just_after(splat(start)), splat(duration), splat(duration)
    while True:
        run_events(s, tally, p, when, u)
        left = where(may_go_on(tally, limit), left, 0.0)
        if not any_lane(left > 0.0):
            return
        stop, span = next_stop(s, p, when, u, left, start, end, when + width if SMOOTH else splat(inf))
        stop, last = where(left > 0.0, stop, when), just_before(stop)
        last, narrowest = where(last > when, last, when), width < 1e-13 * fabs(when) + 1e-190
        rest, stuck, offset = span, left == 0.0, dither(rng)
        for _ in range(PROPOSALS):
            going, clock = (rest > 0.0) & ~stuck, exponential(rng)
            if SMOOTH:
                low, high = total_bounds(s, p, when, last, u)
                tight = (high - low) * rest <= WASTED + WASTED_SHARE * low * rest
                require(tally, ~(going & narrowest) | (high < inf))
                stuck |= going & ~(tight | (narrowest & (high < inf)))
                going &= ~stuck
                proposed = going & (clock < rest * high)
                rest = where(proposed, rest - clock / high, where(going, 0.0, rest))
                now = where(stop - rest > when, where(stop - rest < last, stop - rest, last), when)
                sound = cumulate(s, p, now, u, sums)
                tally[WORK] += where(going, 1.0, 0.0)
            else:
                sound = cumulate(s, p, 0.5 * (when + last), u, sums)
                high = sums[REACTIONS]
                proposed = going & (clock < rest * high)
                rest = where(proposed, rest - clock / high, where(going, 0.0, rest))
                tally[WORK] += where(proposed, 1.0, 0.0)
            require(tally, sound | ~going)
            fire(s, p, sums, where(proposed & sound, dithered_uniform(rng, offset) * high, inf))
            if not any_lane(proposed):
                break
        left -= span - rest
        width = where(stuck, 0.5 * where(span < width, span, width), where(rest == 0.0, 1.5 * width, width))
        when = pass_time(s, tally, p, u, when, left, stop, rest)


@device
def advance(s: Rows, rng: Rows, tally: Rows, p: Shared, t: float, duration: Any, limit: int) -> None:
    """A lane stops where it is if its state is unsound, or once its tally has passed `limit`."""
    u, left = rows(GIVEN), duration
    if duration == 0.0:
        stretch_from(p, t, 0.0, u, False)
        run_events(s, tally, p, splat(t), u)
    while left > 0.0:
        start = t + (duration - left)
        stretch = stretch_from(p, start, left, u, False)
        thin(s, rng, tally, p, u, start, stretch, limit)
        left -= stretch


next_sample = advance
