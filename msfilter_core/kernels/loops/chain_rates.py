"""The propensities of slow reactions, averaged exactly over fast groups that are all chains."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels.simd.lanes import Lanes, Mask, Rows, Shared, device, rows

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        SLOW_PARTIAL_SUMS,
        SLOW_REACTIONS,
        average_chains,
        require,
        slow_cumulate,
        slow_propensities,
    )


@device
def averaged_total(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, live: Mask, call: Any, chosen: Rows
) -> Lanes:
    sums = rows(SLOW_PARTIAL_SUMS)
    require(tally, (average_chains(s, p, now, u) & slow_cumulate(s, p, now, u, sums)) | ~live)
    return sums[SLOW_REACTIONS]


@device
def leap_propensities(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any, out: Rows
) -> Mask:
    return average_chains(s, p, now, u) & slow_propensities(s, p, now, u, out)


@device
def after_leap(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any
) -> None:
    pass
