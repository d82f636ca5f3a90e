"""Macro steps with exact averages: read from a table where it can be trusted, else integrated on the spot."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import Table, kernel
from msfilter_core.kernels.simd.lanes import (
    Rows,
    Shared,
    any_lane,
    device,
    fabs,
    floor,
    load_rows,
    rows,
    shared,
    splat,
    sqrt,
    store_rows,
    where,
    word_rows,
)
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import (
        AXES,
        EXTENDED,
        FIRST_TERM,
        MACRO_MOTIONS,
        OBSERVED_ROWS,
        PAGE_ROWS,
        ROWS,
        SUMS,
        TERMS,
        at_step,
        coordinates,
        fill_page,
        integrate_stationary,
        macro_noise,
        macro_reject,
        macro_step,
        mean_of,
        observe,
    )


@device
def interpolate(s: Rows, table: Shared, frame: Shared, nodes: int) -> None:
    """Write the averages after the state. Nodes are even in d / (width + |d|): densest near the prior."""
    fraction = rows(AXES)
    coordinates(s, fraction)
    corner = splat(0.0)
    for axis in range(AXES):
        distance = fraction[axis] - frame[2 * axis]
        position = (distance / (frame[2 * axis + 1] + fabs(distance)) + 1.0) * (0.5 * (nodes - 1))
        cell = where((position >= 0.0) & (position < nodes - 1), floor(position), 0.0)
        fraction[axis] = position - cell
        corner = corner * nodes + cell
    for term in range(TERMS):
        s[ROWS + term] = 0.0
    for vertex in range(1 << AXES):
        weight, offset = splat(1.0), 0
        for axis in range(AXES):
            upper = (vertex >> axis) & 1
            weight *= fraction[axis] if upper else 1.0 - fraction[axis]
            offset = offset * nodes + upper
        for term in range(TERMS):
            s[ROWS + term] += weight * table[(corner + offset) * TERMS + term]


@kernel(t=float, duration=float, steps=int, table=Table, frame=Table, nodes=int, unobserved=Table)
def tabulated(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    t, steps = call.t, call.steps
    s, rng, tally, p = rows(EXTENDED), word_rows(GENERATOR_WORDS), rows(2), shared(values)
    w, spare, scratch, window, sums = rows(MACRO_MOTIONS), word_rows(1), rows(ROWS), rows(5), rows(SUMS)
    h, page = call.duration / steps, rows(PAGE_ROWS)
    root, seen = sqrt(splat(h)), observe(p, shared(call.unobserved), t, rows(OBSERVED_ROWS))
    fill_page(p, page, t, h, 0, steps)
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
        load_rows(tally, 2, tallies, 0, start)
        macro_reject(s, tally)
        for index in range(steps):
            now = at_step(p, page, t, h, steps, index)
            interpolate(s, shared(call.table), shared(call.frame), call.nodes)
            if TERMS and any_lane(s[ROWS] != s[ROWS]):  # the table holds NaN where it is too coarse
                for row in range(ROWS):
                    scratch[row] = s[row]
                integrate_stationary(scratch, p, now, seen, False, window, sums, splat(0.5), splat(0.0))
                for term in range(TERMS):
                    s[ROWS + term] = mean_of(sums, FIRST_TERM + term) + 0.0 * window[4]  # NaN if it failed
            macro_noise(rng, spare, index, w)
            macro_step(s, p, now, splat(h), root, w)
            macro_reject(s, tally)
        store_rows(s, ROWS, states, 0, start)
        tally[0] += steps
        store_rows(tally, 2, tallies, 0, start)
