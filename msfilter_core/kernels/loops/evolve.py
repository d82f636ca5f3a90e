"""The kernel that moves particles without weighing them."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import kernel
from msfilter_core.kernels.simd.lanes import load_rows, rows, shared, store_rows, word_rows
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import ROWS, advance


@kernel(t=float, duration=float, steps=int, records=int)
def evolve(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Advance once; or, given `records`, so many times, with each state written to `out` below the last."""
    s, rng, tally, p = rows(ROWS), word_rows(GENERATOR_WORDS), rows(2), shared(values)
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
        load_rows(tally, 2, tallies, 0, start)
        for record in range(max(call.records, 1)):
            advance(s, rng, tally, p, call.t, call.duration, call.steps)
            if call.records:
                store_rows(s, ROWS, out, record * ROWS, start)
        store_rows(s, ROWS, states, 0, start)
        store_rows(tally, 2, tallies, 0, start)
