"""The stationary density of one fast variable, for a figure. Unlike exact averages, it compiles nothing."""

import numpy as np

from msfilter_core.data import Array
from msfilter_core.models.base import Model


def stationary_density(model: Model, slow_value: float = 1.0) -> tuple[Array, Array] | None:
    """The fast variable's values and stationary density, for an SDE with one variable of each kind."""
    if not (equation := model.lone_fast_diffusion) or len(model.variables) != 2 or model.inputs:
        return None
    low, high = model.scope.domain(model.fast_variables[0])

    def density_on(grid: Array) -> Array:
        states = np.array([np.full_like(grid, slow_value), grid])
        drift, variance = model.tabulate(equation, states, 0.0)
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
