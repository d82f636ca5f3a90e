"""The SSA of a network's slow reactions, at propensities averaged over a burst, or exactly."""

import math
from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES, SOUND, STATUS, WORK
from msfilter_core.kernels.simd.convention import kernel
from msfilter_core.kernels.simd.lanes import (
    Rows,
    Shared,
    any_lane,
    device,
    floor,
    load_rows,
    rows,
    shared,
    splat,
    store_rows,
    where,
    word_rows,
)
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS, dither, dithered_uniform, exponential

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        FROZEN,
        GIVEN,
        ROWS,
        SLOW_PARTIAL_SUMS,
        SLOW_REACTIONS,
        SMOOTH,
        averaged_total,
        just_after,
        may_go_on,
        next_stop,
        pass_time,
        run_events,
        slow_cumulate,
        slow_fire,
        stretch_from,
    )


@device
def fire_slowly(
    s: Rows, rng: Rows, tally: Rows, p: Shared, u: Rows, start: float, duration: float, call: Any
) -> None:
    """Over a stretch in which each input is a straight line.

    An average is held for a macro step at most: one of 0 from a burst would otherwise freeze the particle.
    Rates that vary smoothly are read in the middle of each of some equal macro steps.
    """
    chosen, sums, end = rows(ROWS), rows(SLOW_PARTIAL_SUMS), start + duration
    step = duration / max(1.0, math.ceil(duration / call.macro_step - 1e-3))
    when, left = just_after(splat(start)), splat(duration)
    since = when
    for row in range(ROWS):
        chosen[row] = s[row]
    while True:
        run_events(s, tally, p, when, u)
        left = where(may_go_on(tally, call.limit), left, 0.0)
        live = left > 0.0
        if not any_lane(live):
            return
        if SMOOTH:
            horizon = start + step * (floor((when - start) * (1.0 / step) + 1e-9) + 1.0)
        else:
            horizon, since = when + call.macro_step, when
        stop, span = next_stop(s, p, when, u, left, start, end, horizon)
        now = 0.5 * (since + stop)
        total = averaged_total(s, rng, tally, p, now, u, live, call, chosen)
        clock, offset = exponential(rng), dither(rng)
        firing = live & (clock < span * total) & (tally[STATUS] == SOUND)
        if FROZEN:
            for row in range(ROWS):
                s[row] = where(firing, chosen[row], s[row])
        slow_cumulate(s, p, now, u, sums)
        slow_fire(s, p, sums, where(firing, dithered_uniform(rng, offset) * sums[SLOW_REACTIONS], inf))
        tally[WORK] += where(firing, 1.0, 0.0)
        rest = where(firing, span - clock / total, 0.0)
        left -= span - rest
        when = pass_time(s, tally, p, u, when, left, stop, rest)
        since = where(firing, since, where(live, when, since))


@kernel(t=float, duration=float, limit=int, macro_step=float, discarded=float, averaged=float)
def slow_ssa(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """`discarded` and `averaged` are the lengths of a burst's two parts, in units of eps."""
    s, rng, tally, p, u = rows(ROWS), word_rows(GENERATOR_WORDS), rows(2), shared(values), rows(GIVEN)
    for first in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, first)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, first)
        load_rows(tally, 2, tallies, 0, first)
        left = call.duration
        while left > 0.0:
            start = call.t + (call.duration - left)
            stretch = stretch_from(p, start, left, u, False)
            fire_slowly(s, rng, tally, p, u, start, stretch, call)
            left -= stretch
        store_rows(s, ROWS, states, 0, first)
        store_rows(tally, 2, tallies, 0, first)
