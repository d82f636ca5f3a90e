"""One slow event, or one leap, at propensities that were averaged outside the kernel."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES, WORK
from msfilter_core.kernels.simd.convention import kernel
from msfilter_core.kernels.simd.lanes import (
    load,
    load_rows,
    rows,
    shared,
    store,
    store_rows,
    where,
    word_rows,
)
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS, exponential, fine_uniform

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        LEAPING,
        ROWS,
        SLOW_PARTIAL_SUMS,
        SLOW_REACTIONS,
        leap,
        slow_fire,
    )


@kernel(left_row=int)
def one_step(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Below the state, `states` has the propensities, and then the time left, which is counted down."""
    s, rng, p = rows(ROWS), word_rows(GENERATOR_WORDS), shared(values)
    rates, sums = rows(SLOW_REACTIONS), rows(SLOW_PARTIAL_SUMS)
    for first in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, first)
        load_rows(rates, SLOW_REACTIONS, states, ROWS, first)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, first)
        left = load(states, call.left_row, first)
        if LEAPING:
            leap(s, rng, p, rates, left)
            moved, left = left > 0.0, 0.0 * left
        else:
            sums[0] = 0.0
            for row in range(SLOW_REACTIONS):
                sums[row + 1] = sums[row] + rates[row]
            clock, total = exponential(rng), sums[SLOW_REACTIONS]
            moved = clock < left * total
            slow_fire(s, p, sums, where(moved, fine_uniform(rng) * total, inf))
            left = where(moved, left - clock / total, 0.0)
        store(states, call.left_row, first, left)
        store(tallies, WORK, first, load(tallies, WORK, first) + where(moved, 1.0, 0.0))
        store_rows(s, ROWS, states, 0, first)
