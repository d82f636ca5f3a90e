"""The kernel that averages the observation density, and the quantities under it, along a burst."""

import math
from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import Table, kernel
from msfilter_core.kernels.simd.lanes import (
    any_lane,
    load_rows,
    rows,
    shared,
    splat,
    store,
    store_rows,
    where,
    word_rows,
)
from msfilter_core.kernels.simd.maths import nan
from msfilter_core.kernels.simd.moments import BATCHES, THRESHOLD, WEIGHT, make_sums
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS, uniform

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import (
        FAST,
        OBSERVED_ROWS,
        PAGE_ROWS,
        QUANTITIES,
        ROWS,
        SUMS,
        VARIES,
        fast_values,
        log_density,
        next_sample,
        observe,
        quantities,
        sample_time,
        start_samples,
    )

start_sums, add_sample, mean_of, store_sums = make_sums(VARIES)


@kernel(t=float, spacing=float, steps=int, samples=int, observed=Table)
def burst(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Take `samples` samples, `spacing` apart, that end at time `t`.

    Rows of `out`: the log of the mean density, the means, the variances; for each fast variable, the share of
    its variance that lies between parts of the burst; and, if there are any, a state drawn by weight.
    """
    t, spacing, steps, samples = call.t, call.spacing, call.steps, call.samples
    s, drawn, rng, tally = rows(ROWS), rows(ROWS), word_rows(GENERATOR_WORDS), rows(2)
    p, page = shared(values), rows(PAGE_ROWS)
    seen = observe(p, shared(call.observed), t, rows(OBSERVED_ROWS))
    start_samples(p, page, t, spacing, samples)
    sums, sample = rows(SUMS), rows(QUANTITIES)
    origin, fast, part, total, squares, between = (
        rows(FAST),
        rows(FAST),
        rows(FAST),
        rows(FAST),
        rows(FAST),
        rows(FAST),
    )
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(drawn, ROWS, states, 0, start)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
        load_rows(tally, 2, tallies, 0, start)
        start_sums(sums)
        fast_values(s, origin)
        for row in range(FAST):
            part[row] = total[row] = squares[row] = between[row] = 0.0
        for batch in range(BATCHES):
            first, last = samples * batch // BATCHES, samples * (batch + 1) // BATCHES
            for index in range(first, last):
                now = sample_time(p, page, t, spacing, samples, index)
                next_sample(s, rng, tally, p, now, spacing, steps)
                quantities(s, seen, sample)
                add_sample(sums, log_density(s, seen), sample)
                # A draw survives until the summed weight has grown by a factor 1/U, so this is soon rare.
                replaced = sums[WEIGHT] > sums[THRESHOLD]
                if FAST and any_lane(replaced):
                    sums[THRESHOLD] = where(replaced, sums[WEIGHT] / uniform(rng), sums[THRESHOLD])
                    for row in range(ROWS):
                        drawn[row] = where(replaced, s[row], drawn[row])
                fast_values(s, fast)
                for row in range(FAST):
                    offset = fast[row] - origin[row]
                    part[row] += offset
                    squares[row] += offset * offset
            for row in range(FAST):
                between[row] += part[row] * part[row] / max(last - first, 1)
                total[row] += part[row]
                part[row] = 0.0
        store_sums(sums, splat(-math.log(samples)), out, start)
        for row in range(FAST):
            level = total[row] * total[row] / samples
            share = where(squares[row] > level, (between[row] - level) / (squares[row] - level), nan)
            store(out, 1 + 2 * QUANTITIES + row, start, share)
        if FAST:
            store_rows(drawn, ROWS, out, 1 + 2 * QUANTITIES + FAST, start)
        store_rows(s, ROWS, states, 0, start)
        store_rows(tally, 2, tallies, 0, start)
