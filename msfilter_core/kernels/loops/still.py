"""Moves nothing, so that a burst of one sample weighs the state as it is."""

from msfilter_core.kernels.simd.lanes import Rows, Shared, device


@device
def next_sample(s: Rows, rng: Rows, tally: Rows, p: Shared, t: float, duration: float, steps: int) -> None:
    pass
