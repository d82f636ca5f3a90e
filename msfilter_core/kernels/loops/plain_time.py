"""The times of a burst's samples as plain numbers, for a program that has no timetable."""

from typing import TYPE_CHECKING

from msfilter_core.kernels.simd.lanes import Rows, Shared, device

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import CLOCK

PAGE_ROWS = 0


@device
def start_samples(p: Shared, page: Rows, t: float, spacing: float, samples: int) -> None:
    pass


@device
def sample_time(p: Shared, page: Rows, t: float, spacing: float, samples: int, index: int) -> float:
    return t - CLOCK * (samples - index) * spacing
