"""The propensities for the leaps of a network with no fast reactions."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels.simd.lanes import Lanes, Mask, Rows, Shared, device

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import slow_propensities


@device
def leap_propensities(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any, out: Rows
) -> Mask:
    return slow_propensities(s, p, now, u, out)


@device
def after_leap(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any
) -> None:
    pass
