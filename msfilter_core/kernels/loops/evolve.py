"""The kernel that moves particles without weighing them."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.lanes import kernel, load_rows, rows, shared, store_rows, word_rows
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import ROWS, advance


@kernel
def evolve(
    states: Any, seeds: Any, tallies: Any, values: Any, t: float, duration: float, steps: int, trace: Any
) -> None:
    """Advance once for each state that `trace` has room for, and write them to it, one below the other."""
    s, rng, tally, p = rows(ROWS), word_rows(GENERATOR_WORDS), rows(2), shared(values)
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
        load_rows(tally, 2, tallies, 0, start)
        for row in range(0, len(trace), ROWS):
            advance(s, rng, tally, p, t, duration, steps)
            store_rows(s, ROWS, trace, row, start)
        store_rows(tally, 2, tallies, 0, start)
