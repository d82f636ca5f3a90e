"""The kernel that weighs each state as it is."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import Table, kernel
from msfilter_core.kernels.simd.lanes import load_rows, rows, shared, splat, store, store_rows, where
from msfilter_core.kernels.simd.maths import inf

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import (
        OBSERVED_ROWS,
        QUANTITIES,
        ROWS,
        log_density,
        observe,
        quantities,
        reject,
    )


@kernel(t=float, observed=Table)
def weigh(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Rows of `out`: the log density; then, if it has more, the quantities and their variances of 0."""
    s, tally, sample = rows(ROWS), rows(2), rows(QUANTITIES)
    seen = observe(shared(values), shared(call.observed), call.t, rows(OBSERVED_ROWS))
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(tally, 2, tallies, 0, start)
        reject(s, tally)  # at t0, no step has done so
        log_weight = log_density(s, seen)
        store(out, 0, start, log_weight)
        if len(out) > 1:
            quantities(s, seen, sample)
            for row in range(QUANTITIES):
                store(out, 1 + row, start, where(log_weight == -inf, 0.0, sample[row]))
                store(out, 1 + QUANTITIES + row, start, splat(0.0))
        store_rows(tally, 2, tallies, 0, start)
