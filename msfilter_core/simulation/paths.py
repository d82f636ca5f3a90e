"""Paths of a model, and observations of them."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics import dynamics_of
from msfilter_core.dynamics.base import Chunk
from msfilter_core.errors import FilterError, InputError, UnsupportedError
from msfilter_core.estimators.multiscale import Multiscale
from msfilter_core.formulas.laws import COUNT
from msfilter_core.models.base import Model
from msfilter_core.models.sde import SDE
from msfilter_core.settings import Settings, choice, flag, whole
from msfilter_core.streams import Stream
from msfilter_core.tuning.pilots import tune

MAX_FULL_STEPS = 5e7  # `auto` turns to the averaged system past this many steps or events on a path
MAX_VALUES = 500_000_000  # paths x times x quantities
DENSE_POINTS = 600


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
    grid, chosen = Observations(times, {}), model.configure(**settings)
    paths, method = whole(1, MAX_VALUES)("paths", paths), choice("auto", "full", "averaged")("method", method)
    if paths * len(grid.times) * len(model.quantities) > MAX_VALUES:
        raise InputError(
            f"paths x times x quantities may come to {MAX_VALUES:,}. Ask for fewer paths or times."
        )
    if grid.times[0] < chosen.t0:
        raise InputError(f"The first time, {grid.times[0]:g}, is before t0={chosen.t0:g}. Lower t0.")
    can_average = bool(model.fast_variables) and Multiscale(model, chosen).is_offered()
    if method == "averaged" and model.fast_variables and not can_average:
        raise UnsupportedError("a black box has no averaged system. Use method=full.")
    dear = dynamics_of(model, chosen)._full_steps(grid.times[-1] - chosen.t0) > MAX_FULL_STEPS
    averaged = can_average and (method == "averaged" or (method == "auto" and dear))
    if averaged:
        chosen = tune(model, chosen, grid).settings
    # Only the one path of a sweep's data is drawn finely.
    dense_times = _subdivide(model, chosen, grid.times) if paths == 1 else grid.times
    values, lost = _paths(model, chosen, dense_times, paths, averaged, own_steps=not settings.keys() & _STEPS)
    states = values[:, :, np.searchsorted(dense_times, grid.times)]
    warnings = []
    if lost == paths:
        raise FilterError(
            "every path passed the limit on events. Raise max_events, unless the counts explode."
        )
    if lost:
        warnings.append(
            f"runaway particles: {lost} of {paths} paths passed the limit on events, and are NaN from "
            "there on. Raise max_events to follow them further."
        )
    return Simulation(
        grid.times,
        dict(zip(model.quantities, states, strict=True)),
        _observe(model, states, grid.times, Stream((chosen.seed, "noise")) if flag("noise", noise) else None),
        "averaged" if averaged else "full",
        dense_times,
        dict(zip(model.quantities, values[:, 0], strict=True)),
        warnings,
    )


_STEPS = {"micro_step", "macro_step"}


def _subdivide(model: Model, settings: Settings, times: Array) -> Array:
    """More times between the given ones, but never so many that they would shorten a black box's step."""
    ends = np.unique([settings.t0, *times])
    finest = dynamics_of(model, settings)._full_step if model.kind == "black_box" else 0.0
    pieces = [ends[:1]]
    for start, end in itertools.pairwise(ends):
        count = DENSE_POINTS * (end - start) / (ends[-1] - ends[0])
        count = min(count, (end - start) / finest / 100) if finest else count
        pieces.append(np.linspace(start, end, max(1, int(count)) + 1)[1:])
    return np.unique(np.concatenate(pieces))


def _paths(
    model: Model, settings: Settings, times: Array, paths: int, averaged: bool, own_steps: bool
) -> tuple[Array, int]:
    """Quantities x paths x times, and how many paths were lost.

    A sweep's data use the model's own steps, which its keys cannot mend: so those shrink if a path blows up.
    """
    failure = None
    for shrink in (1, 4, 16, 64) if own_steps and model.kind == "sde" else (1,):
        steps = {key: getattr(settings, key) / shrink for key in _STEPS if shrink > 1}
        try:
            return _walk(model, replace(settings, **steps), times, paths, averaged)
        except FilterError as error:
            failure = failure or error
    raise FilterError(f"in the simulation, {failure}")


def _walk(model: Model, settings: Settings, times: Array, paths: int, averaged: bool) -> tuple[Array, int]:
    dynamics, stream = dynamics_of(model, settings), Stream((settings.seed, "truth"))
    states, start = dynamics._start(stream.child("prior"), paths), settings.t0
    values, alive = np.full((len(model.quantities), paths, len(times)), np.nan), np.arange(paths)
    for index, time in enumerate(times):
        if time > start and len(alive):
            chunk = Chunk(states, stream.child(index))
            (dynamics.evolve_averaged if averaged else dynamics.evolve)(chunk, start, time)
            if averaged:  # the fast variables are a fresh draw, given the slow ones
                dynamics.relax(chunk, time, int(settings.M_drift))
            kept = np.flatnonzero(~chunk.lost[: len(alive)])
            states, alive, start = chunk.states[:, kept], alive[kept], time
        values[:, alive, index] = model.quantities_at(states, time)
    return values, paths - len(alive)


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


def stationary_density(model: Model, slow_value: float = 1.0) -> tuple[Array, Array] | None:
    """The fast variable's values and stationary density, for an SDE with one variable of each kind."""
    if not (isinstance(model, SDE) and len(model.variables) == 2 and len(model.fast_variables) == 1):
        return None
    (y,) = model.fast_variables
    low, high = model.support.get(y, (-math.inf, math.inf))

    def density_on(grid: Array) -> Array:
        states = np.array([np.full_like(grid, slow_value), grid])
        drift, variance = model.tabulate([model.drift[y], model.covariance(y, y)], states, 0.0)
        slope = 2 * drift / variance
        log_density = np.cumsum([0, *(0.5 * (slope[1:] + slope[:-1]) * np.diff(grid))]) - np.log(variance)
        return np.exp(log_density - log_density.max())

    start, end = np.clip([-1.0, 1.0], low, high) + np.array([-1.0, 1.0])
    with np.errstate(all="ignore"):
        for _ in range(40):  # widen and narrow the range until the density fills it
            start, end = max(start, low), min(end, high)
            grid = np.linspace(start, end, 4003)[1:-1]
            if not len(counted := np.flatnonzero((density := density_on(grid)) > 1e-4)):
                return None
            wider = np.array([counted[0] == 0 and start > low, counted[-1] == len(grid) - 1 and end < high])
            if not wider.any() and np.ptp(counted) > len(grid) / 2:
                return grid[::10], (density / np.trapezoid(density, grid))[::10]
            margins = np.where(wider, end - start, 0.1 * (np.ptp(counted) + 10) * (grid[1] - grid[0]))
            start, end = grid[counted[0]] - margins[0], grid[counted[-1]] + margins[1]
    return None
