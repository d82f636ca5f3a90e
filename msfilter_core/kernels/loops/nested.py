"""The nested SSA: bursts of the fast reactions give the propensities with which slow reactions fire."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import kernel
from msfilter_core.kernels.simd.lanes import (
    Lanes,
    Rows,
    Shared,
    any_lane,
    device,
    load_rows,
    rows,
    shared,
    splat,
    store_rows,
    where,
    word_rows,
)
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS, exponential, uniform

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import (
        EVENTS_BETWEEN_CHECKS,
        PARTIAL_SUMS,
        REACTIONS,
        ROWS,
        SLOW_PARTIAL_SUMS,
        SLOW_REACTIONS,
        advance,
        cumulate,
        fire,
        slow_cumulate,
        slow_fire,
        slow_settle,
    )


@device
def integrate_slow_propensity(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, left: Lanes, limit: int, chosen: Rows
) -> Lanes:
    """The integral over time of the total slow propensity along a burst.

    `chosen` gets one of the burst's states, drawn in proportion to its part in that integral: a slow reaction
    must fire from there, since at the burst's end its reactants may be absent.
    """
    sums, slow_sums = rows(PARTIAL_SUMS), rows(SLOW_PARTIAL_SUMS)
    integral = threshold = splat(0.0)
    while True:
        for _ in range(EVENTS_BETWEEN_CHECKS):
            sound = cumulate(s, p, now, sums) & slow_cumulate(s, p, now, slow_sums)
            tally[1] = where(sound, tally[1], 1.0)
            clock, total = exponential(rng), sums[REACTIONS]
            firing = sound & (clock < left * total)
            held = where(firing, clock / total, left)
            integral += slow_sums[SLOW_REACTIONS] * held
            left -= held
            # A choice survives until the integral has grown by a factor 1/U, so this is soon rare.
            replaced = integral > threshold
            if any_lane(replaced):
                threshold = where(replaced, integral / uniform(rng), threshold)
                for row in range(ROWS):
                    chosen[row] = where(replaced, s[row], chosen[row])
            fire(s, sums, where(firing, uniform(rng) * total, inf))
            tally[0] += where(firing, 1.0, 0.0)
        left = where(tally[0] <= limit, left, 0.0)
        if not any_lane(left > 0.0):
            return integral


@kernel(t=float, duration=float, limit=int, macro_step=float, discarded=float, averaged=float)
def nested(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Each burst lasts `discarded` and then `averaged`, in units of eps."""
    t, duration, limit = call.t, call.duration, call.limit
    macro_step, discarded, averaged = call.macro_step, call.discarded, call.averaged
    s, rng, tally, p = rows(ROWS), word_rows(GENERATOR_WORDS), rows(2), shared(values)
    chosen, sums, now = rows(ROWS), rows(SLOW_PARTIAL_SUMS), splat(t)
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(chosen, ROWS, states, 0, start)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
        load_rows(tally, 2, tallies, 0, start)
        left = splat(duration)
        while True:
            tally[1] = where(slow_settle(s, p, now), tally[1], 1.0)
            live = (left > 1e-12 * duration) & (tally[1] == 0.0) & (tally[0] <= limit)
            if not any_lane(live):
                break
            advance(s, rng, tally, p, t, where(live, discarded, 0.0), limit)
            integral = integrate_slow_propensity(
                s, rng, tally, p, now, where(live, averaged, 0.0), limit, chosen
            )
            # An estimate is held for a macro step at most: one of 0 would otherwise freeze the particle.
            hold = where(left < macro_step, left, macro_step)
            wait = exponential(rng) * averaged / integral
            firing = live & (wait < hold) & (tally[1] == 0.0)
            left -= where(firing, wait, hold)
            for row in range(ROWS):
                s[row] = where(firing, chosen[row], s[row])
            slow_cumulate(s, p, now, sums)
            slow_fire(s, sums, where(firing, uniform(rng) * sums[SLOW_REACTIONS], inf))
            tally[0] += where(firing, 1.0, 0.0)
        store_rows(s, ROWS, states, 0, start)
        store_rows(tally, 2, tallies, 0, start)
