"""Paths of a model, and observations of them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfilter_core.data import Array, Observations
from msfilter_core.errors import FilterError, InputError, Notice, UnstableError, UnsupportedError
from msfilter_core.formulas.laws import COUNT
from msfilter_core.kernels import LOST, REJECTED
from msfilter_core.models.base import Model
from msfilter_core.settings import MAX_PARTICLES, choice, flag, whole
from msfilter_core.simulation.walking import AveragedWalk, FullWalk, Paths, walk_through
from msfilter_core.streams import Stream
from msfilter_core.tuning.settling import configure, settle, tune

MAX_FULL_STEPS = 5e7  # `auto` turns to the averaged system past this many steps or events on a path
MAX_VALUES = 500_000_000  # paths x times x quantities


@dataclass(frozen=True, eq=False)
class Simulation:
    """`states` and `observed` are paths x times. `dense` is the first path at `dense_times`."""

    times: Array
    states: dict[str, Array]
    observed: dict[str, Array]
    method: str
    dense_times: Array
    dense: dict[str, Array]
    warnings: list[str]
    notices: list[Notice] = field(default_factory=list, repr=False)  # the warnings as records, and notes

    @property
    def observations(self) -> Observations:
        """What was seen of the first path."""
        return Observations(self.times, {key: values[0] for key, values in self.observed.items()})


def simulate(
    model: Model,
    times: ArrayLike,
    *,
    paths: int = 1,
    noise: bool = True,
    method: str = "auto",
    **settings: Any,
) -> Simulation:
    """Simulate by the `full` system or the `averaged` one. Keywords are those of `Settings`.

    With `noise=False` an observation is the centre of its law.
    """
    grid, inputs = Observations(times, {}), settings.pop("inputs", None)
    model = model if inputs is None else model.with_inputs(inputs)
    chosen = configure(model, settings, float(grid.times[0]))
    paths, method = whole(1, MAX_VALUES)("paths", paths), choice("auto", "full", "averaged")("method", method)
    if paths > MAX_PARTICLES or paths * len(grid.times) * len(model.quantities) > MAX_VALUES:
        raise InputError(
            f"paths x times x quantities may come to {MAX_VALUES:,}, with up to {MAX_PARTICLES:,} paths. Ask "
            "for fewer paths or times."
        )
    if grid.times[0] < chosen.t0:
        raise InputError(f"The first time, {grid.times[0]:g}, is before t0={chosen.t0:g}. Lower t0.")
    notices = model.check_times(grid.times, chosen.t0)
    walk, tuning = settle(FullWalk(model, chosen), grid)
    can_average = bool(model.fast_variables) and AveragedWalk(model, chosen).is_offered()
    if method == "averaged" and model.fast_variables and not can_average:
        raise UnsupportedError("a black box has no averaged system. Use method=full.")
    dear = walk.expected_steps(grid.times[-1] - chosen.t0, 0) > MAX_FULL_STEPS
    if can_average and (method == "averaged" or (method == "auto" and dear)):
        walk, tuning = settle(AveragedWalk(model, chosen), grid)
    notices += (tuning or tune(model, chosen, grid, pilots=False)).notices
    walk = type(walk)(model, replace(walk.settings, particles=paths))
    assert isinstance(walk, FullWalk)
    dense_times, found = _paths(walk, grid.times, notices, own_steps=not settings.keys() & _STEPS)
    notices += _endings(found)
    states = found.values[:, :, np.searchsorted(dense_times, grid.times)]
    return Simulation(
        grid.times,
        dict(zip(model.quantities, states, strict=True)),
        _observe(model, states, grid.times, Stream((chosen.seed, "noise")) if flag("noise", noise) else None),
        walk.name,
        dense_times,
        dict(zip(model.quantities, found.values[:, 0], strict=True)),
        [str(one) for one in notices if one.level == "warning"],
        notices,
    )


_STEPS = {"micro_step", "macro_step"}


def _paths(walk: FullWalk, times: Array, notices: list[Notice], own_steps: bool) -> tuple[Array, Paths]:
    """A sweep's data use the model's own steps, which its keys cannot mend: so they shrink in a blow-up."""
    failure, given = None, walk.settings
    for shrink in (1, 4, 16, 64) if own_steps else (1,):
        if shrink > 1:
            walk = type(walk)(
                walk.model, replace(given, **{key: getattr(given, key) / shrink for key in _STEPS})
            )
        try:
            # Only the one path of a sweep's data is drawn finely.
            dense_times = walk.finely(times) if given.particles == 1 else times
            paths = walk_through(walk, dense_times, times)
        except FilterError as error:
            failure = failure or error
            if not isinstance(error, UnstableError):
                break
        else:
            if shrink > 1:
                text = f"a path blew up at the model's own steps, so the simulation took {shrink} for each."
                notices.append(Notice("shorter steps", text, level="note"))
            return dense_times, paths
    raise FilterError(f"in the simulation, {failure}")


def _endings(paths: Paths) -> list[Notice]:
    size, lost, rejected = (
        len(paths.endings),
        (paths.endings == LOST).sum(),
        (paths.endings == REJECTED).sum(),
    )
    if lost == size:
        raise FilterError(
            "every path passed the limit on events. Raise max_events, unless the counts explode."
        )
    runaway = Notice(
        "runaway particles",
        f"{lost} of {size} paths passed the limit on events, and are NaN from there on. Raise max_events to "
        "follow them further.",
    )
    bounded = Notice(
        "rejected paths",
        f"{rejected} of {size} left their support, and are NaN from there on. Use a smaller step, or another "
        "`at_bound`.",
    )
    return [runaway] * bool(lost) + [bounded] * bool(rejected)


def _observe(model: Model, states: Array, times: Array, stream: Stream | None) -> dict[str, Array]:
    if unseen := [key for key in model.observed if key not in model.laws]:
        raise InputError(
            f"{unseen[0]} has only a density, from which nothing can be drawn. Give observations, or a law "
            "such as normal(y, 0.1)."
        )
    alive = ~np.isnan(states[0])
    values = model.values_at(states[:, alive], np.broadcast_to(times, alive.shape)[alive])
    observed = {}
    for index, (key, law) in enumerate(model.laws.items()):
        observed[key] = np.full(alive.shape, np.nan)
        if stream:
            observed[key][alive] = law.draw(
                stream.child(index).generator(), alive.sum(), values, f"observe.{key}"
            )
        else:
            centre = law.centre.evaluate(values)
            observed[key][alive] = np.round(centre) if law.family.values == COUNT else centre
    return observed
