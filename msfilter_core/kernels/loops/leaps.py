"""Moves a network's slow reactions by leaps. `leap_propensities` says where their rates come from."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES, LOST, SOUND, STATUS, WORK
from msfilter_core.kernels.simd.convention import kernel
from msfilter_core.kernels.simd.lanes import (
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
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        FROZEN,
        GIVEN,
        ROWS,
        SLOW_REACTIONS,
        SWITCHED,
        after_leap,
        just_after,
        leap,
        leap_propensities,
        may_go_on,
        next_stop,
        pass_time,
        require,
        run_events,
        stretch_from,
    )

MOST_FIRINGS = 2.0**53  # in one leap: beyond that a count is not exact, and the particle is a runaway


@device
def leap_across(
    s: Rows, rng: Rows, tally: Rows, p: Shared, u: Rows, start: float, duration: float, call: Any
) -> None:
    """One leap, or more if a switch time cuts it. All rates are read at its start."""
    rates, when, left = rows(SLOW_REACTIONS), just_after(splat(start)), splat(duration)
    while True:
        run_events(s, tally, p, when, u)
        stop, span = (
            next_stop(s, p, when, u, left, start, start + duration, splat(inf)) if SWITCHED else (when, left)
        )
        if FROZEN:
            span = where(may_go_on(tally, call.limit), span, 0.0)
        sound, total = leap_propensities(s, rng, tally, p, when, u, span, call, rates), splat(0.0)
        for row in range(SLOW_REACTIONS):
            total += rates[row]
        if any_lane(~(sound & (total * span <= MOST_FIRINGS) & (tally[STATUS] == SOUND))):
            require(tally, (sound & (total < inf)) | (span == 0.0))
            tally[STATUS] = where(
                (tally[STATUS] == SOUND) & (total * span > MOST_FIRINGS), LOST, tally[STATUS]
            )
            span = where(tally[STATUS] == SOUND, span, 0.0)
            for row in range(SLOW_REACTIONS):
                rates[row] = where(span > 0.0, rates[row], 0.0)
        leap(s, rng, p, rates, span)
        after_leap(s, rng, tally, p, when, u, span, call)
        tally[WORK] += where(span > 0.0, 1.0, 0.0)
        left = where(may_go_on(tally, call.limit), left - span, 0.0)
        when = pass_time(s, tally, p, u, when, left, stop, splat(0.0))
        if not (SWITCHED and any_lane(left > 0.0)):
            return


@kernel(t=float, duration=float, steps=int, limit=int, discarded=float, averaged=float, speed=float)
def leaps(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Take `steps` equal leaps.

    Any fast reactions run for a burst of fixed length before each, or else, at a `speed` of 1/eps, all along.
    """
    s, rng, tally, p, u = rows(ROWS), word_rows(GENERATOR_WORDS), rows(2), shared(values), rows(GIVEN)
    length = call.duration / call.steps
    for first in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, first)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, first)
        load_rows(tally, 2, tallies, 0, first)
        for step in range(call.steps):
            left = length
            while left > 0.0:
                start = call.t + (step * length + (length - left))
                stretch = stretch_from(p, start, left, u, True)
                leap_across(s, rng, tally, p, u, start, stretch, call)
                left -= stretch
        store_rows(s, ROWS, states, 0, first)
        store_rows(tally, 2, tallies, 0, first)
