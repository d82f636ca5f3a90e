"""What a run will cost: guessed by arithmetic, or projected from a short timed probe."""

import math
from dataclasses import replace

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.estimators import estimator_class
from msfilter_core.estimators.base import Estimator
from msfilter_core.kernels.cache import work_clock
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

_PROBE_SECONDS = 0.02
SECONDS_PER_TIME = 1e-4


def with_usual_values(model: Model, estimator: str | type[Estimator], settings: Settings) -> Estimator:
    """With the usual value for each `auto`, which it would take a pilot to settle."""
    usual = {key: getattr(Settings, key) for key in settings.undecided}
    return estimator_class(model, estimator)(model, replace(settings, **usual) if usual else settings)


def expected_steps(
    model: Model, estimator: str | type[Estimator], settings: Settings, duration: float, n_times: int
) -> float:
    """A rough count of a run's steps or events, found without compiling anything."""
    return settings.particles * with_usual_values(model, estimator, settings).expected_steps(
        duration, n_times
    )


def rough_seconds(
    model: Model, estimator: str | type[Estimator], settings: Settings, duration: float, n_times: int
) -> float:
    """CPU time by arithmetic alone: good for ordering work, and to a factor of a few."""
    built = with_usual_values(model, estimator, settings)
    each = settings.particles * built.dynamics.scheme("evolve").seconds_per_step
    return float(built.expected_steps(duration, n_times) * each + n_times * SECONDS_PER_TIME)


def project_seconds(estimator: Estimator, states: Array, observations: Observations) -> float:
    """Time one block over the first gap, or over as much of it as is cheap, and scale that up."""
    t0, times = estimator.settings.t0, observations.times
    if not len(later := times[times > t0]):
        return 0.0
    if not estimator.resamples:  # a grid has no typical block
        return 1e-9 * estimator.settings.particles * estimator.expected_steps(later[-1] - t0, len(later))
    width = estimator.dynamics.scheme("evolve").block
    gap, block = later[0] - t0, states[:, :width]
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
    return float(seconds * math.ceil(states.shape[1] / width))
