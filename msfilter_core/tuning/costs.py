"""Projects the cost of a run from a short timed probe."""

import math

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.base import Chunk
from msfilter_core.estimators.base import Estimator
from msfilter_core.kernels.cache import work_clock
from msfilter_core.streams import Stream

_PROBE_SECONDS = 0.02


def project_seconds(estimator: Estimator, states: Array, observations: Observations) -> float:
    """Time one block over the first gap, or over as much of it as is cheap, and scale that up."""
    t0, times = estimator.settings.t0, observations.times
    if not len(later := times[times > t0]):
        return 0.0
    if not estimator.resamples:  # a grid has no typical block
        return 1e-9 * estimator.settings.particles * estimator.expected_steps(later[-1] - t0, len(later))
    gap, block = later[0] - t0, states[:, : estimator.dynamics.block]
    part = gap * min(1.0, 1000 / max(estimator.expected_steps(gap, 0), 1.0))
    observed = dict.fromkeys(estimator.model.observed, math.nan) | observations.at(len(times) - len(later))

    def time_step(length: float, weigh: bool) -> tuple[float, float]:
        # A late t0 could not resolve a short probe, whose cost does not depend on when it starts.
        start = t0 if length > 1e-9 * abs(t0) else 0.0
        chunk, began = Chunk(block, Stream(("probe",))), work_clock()
        estimator.move(chunk, start, start + length)
        moved = work_clock()
        if weigh:
            estimator.weigh(chunk, t0, later[0], observed)
        return moved - began, work_clock() - moved

    time_step(part, weigh=False)  # fills tables and caches
    fixed, weighing = time_step(part, weigh=True)
    length, moving = part, fixed
    while length < gap and moving < max(_PROBE_SECONDS, 4 * fixed):
        length = min(gap, 4 * length)
        moving = time_step(length, weigh=False)[0]
    slope = max(moving - fixed, 0.0) / (length - part) if length > part else moving / gap
    each_time = weighing + (fixed - slope * part if length > part else 0.0)
    seconds = slope * (later[-1] - t0) + max(each_time, 0.0) * len(later)
    return float(seconds * math.ceil(states.shape[1] / estimator.dynamics.block))
