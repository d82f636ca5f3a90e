"""The propensities for the leaps of a network with no fast reactions."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels.simd.lanes import Lanes, Rows, Shared, device

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import require, slow_propensities


@device
def leap_propensities(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any, out: Rows
) -> None:
    require(tally, slow_propensities(s, p, now, u, out) | (span == 0.0))


@device
def after_leap(
    s: Rows, rng: Rows, tally: Rows, p: Shared, now: Lanes, u: Rows, span: Lanes, call: Any
) -> None:
    pass
