"""The kernel that weighs particles by the exact stationary laws of fast groups that are all chains."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import Table, kernel
from msfilter_core.kernels.simd.lanes import load_rows, rows, shared, splat, store_rows, word_rows
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        GIVEN,
        ROWS,
        WEIGHT_ROWS,
        just_before,
        read_lines,
        read_lines_before,
        require,
        weigh_chains,
    )


@kernel(t=float, observed=Table)
def weigh_exactly(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Rows of `out`: the log of the mean density, the means, the variances."""
    s, rng, tally, weights = rows(ROWS), word_rows(GENERATOR_WORDS), rows(2), rows(WEIGHT_ROWS)
    p, z, u, held = shared(values), shared(call.observed), rows(GIVEN), rows(GIVEN)
    read_lines(p, call.t, u, call.t, False)
    read_lines_before(p, call.t, held)
    for first in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, first)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, first)
        load_rows(tally, 2, tallies, 0, first)
        require(
            tally, weigh_chains(s, rng, p, splat(call.t), u, just_before(splat(call.t)), held, z, weights)
        )
        store_rows(weights, WEIGHT_ROWS, out, 0, first)
        store_rows(s, ROWS, states, 0, first)
        store_rows(tally, 2, tallies, 0, first)
