"""Averages the propensities of slow reactions over a burst of the fast ones."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import FAULTY, STATUS, WORK
from msfilter_core.kernels.simd.lanes import Lanes, Mask, Rows, Shared, any_lane, device, rows, splat, where
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.randomness import dither, dithered_uniform, exponential, uniform

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        EVENTS_BETWEEN_CHECKS,
        PARTIAL_SUMS,
        REACTIONS,
        ROWS,
        SLOW_PARTIAL_SUMS,
        SLOW_REACTIONS,
        cumulate,
        direct_method,
        fire,
        require,
        slow_cumulate,
        slow_propensities,
    )


@device
def next_fast_event(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, left: Lanes, sums: Rows
) -> tuple[Mask, Lanes]:
    """Where one comes within the time left, and for how long the present state is held."""
    sound = cumulate(s, p, now, u, sums)
    require(tally, sound)
    clock, total = exponential(rng), sums[REACTIONS]
    firing = sound & (clock < left * total)
    tally[WORK] += where(firing, 1.0, 0.0)
    return firing, where(firing, clock / total, left)


@device
def averaged_total(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, live: Mask, call: Any, chosen: Rows
) -> Lanes:
    """The total slow propensity, averaged over a burst.

    `chosen` gets one of the burst's states, drawn in proportion to its part in that average: a slow reaction
    must fire from there, since at the burst's end its reactants may be absent.
    """
    direct_method(s, rng, tally, p, now, u, where(live, call.discarded, 0.0), call.limit)
    sums, slow_sums, left = rows(PARTIAL_SUMS), rows(SLOW_PARTIAL_SUMS), where(live, call.averaged, 0.0)
    integral = threshold = splat(0.0)
    while True:
        offset = dither(rng)
        for _ in range(EVENTS_BETWEEN_CHECKS):
            sound = slow_cumulate(s, p, now, u, slow_sums)
            require(tally, sound)
            left = where(sound, left, 0.0)
            firing, held = next_fast_event(s, rng, tally, p, now, u, left, sums)
            integral += slow_sums[SLOW_REACTIONS] * held
            left -= held
            # A choice survives until the integral has grown by a factor 1/U, so this is soon rare.
            replaced = integral > threshold
            if any_lane(replaced):
                threshold = where(replaced, integral / uniform(rng), threshold)
                for row in range(ROWS):
                    chosen[row] = where(replaced, s[row], chosen[row])
            fire(s, p, sums, where(firing, dithered_uniform(rng, offset) * sums[REACTIONS], inf))
        left = where(tally[WORK] <= call.limit, left, 0.0)
        if not any_lane(left > 0.0):
            return integral / call.averaged


@device
def leap_propensities(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any, out: Rows
) -> Mask:
    """Each slow propensity, averaged over a burst. In the full system that is the first half of the leap."""
    direct_method(s, rng, tally, p, now, u, where(span > 0.0, call.discarded, 0.0), call.limit)
    sums, rates = rows(PARTIAL_SUMS), rows(SLOW_REACTIONS)
    left = length = where(span > 0.0, call.averaged + 0.5 * call.speed * span, 0.0)
    for row in range(SLOW_REACTIONS):
        out[row] = 0.0
    while any_lane(left > 0.0):
        offset = dither(rng)
        for _ in range(EVENTS_BETWEEN_CHECKS):
            sound = slow_propensities(s, p, now, u, rates)
            for row in range(SLOW_REACTIONS):
                sound &= rates[row] < inf
            require(tally, sound)
            left = where(sound, left, 0.0)
            firing, held = next_fast_event(s, rng, tally, p, now, u, left, sums)
            for row in range(SLOW_REACTIONS):
                out[row] += rates[row] * held
            left -= held
            fire(s, p, sums, where(firing, dithered_uniform(rng, offset) * sums[REACTIONS], inf))
        left = where(tally[WORK] <= call.limit, left, 0.0)
    for row in range(SLOW_REACTIONS):
        out[row] = where(span > 0.0, out[row] / length, 0.0)
    return tally[STATUS] != FAULTY


@device
def after_leap(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any
) -> None:
    if call.speed:
        direct_method(s, rng, tally, p, now, u, 0.5 * call.speed * span, call.limit)
