"""Exact averages over one fast SDE variable, and tables of them over the slow variables."""

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Chunk, remembered
from msfilter_core.errors import FilterError
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.codegen.sde_programs import AveragedSystem
from msfilter_core.models.sde import SDE
from msfilter_core.streams import Stream

_NODES = {0: 1, 1: 4097, 2: 257, 3: 65}  # along each axis, by the number of axes
_REACH = 0.8  # four widths from the centre: farther nodes are dear to integrate, and seldom read
_TOLERANCE = 1e-3  # of interpolation, relative to a term's root mean square


def integrate(
    model: SDE,
    program: Program,
    states: Array,
    time: float,
    observed: Array | None = None,
    draws: Array | None = None,
) -> tuple[Array, Array, Array]:
    """The log of the mean density; and under it the means and variances of the quantities, then the terms.

    The fast row of `states` gets the quantile `draws` of its law given the observation.
    """
    count, size = program.module.QUANTITIES, states.shape[1]
    observed = np.full(len(model.observed), np.nan) if observed is None else observed
    draws = np.full((1, size), 0.5) if draws is None else draws
    out, values = np.empty((1 + 2 * count, size)), np.array([*model.parameters.values(), 1.0])
    seen = not np.isnan(observed).all()
    program.run("weigh_exactly", states, draws, values, float(time), observed, seen, out)
    return out[0], out[1 : 1 + count], out[1 + count :]


def check_integrable(model: SDE, program: Program, states: Array, time: float) -> None:
    if len(wrong := np.flatnonzero(np.isnan(integrate(model, program, states.copy(), time)[0]))):
        raise FilterError(
            f"{model.fast_variables[0]} has no stationary law that can be integrated at "
            f"{model.describe_state(states[:, wrong[0]], model.slow_variables)}. Its drift must pull it "
            "back; if it lives on part of the line, state that, as in `support: [0, inf]`."
        )


@remembered(32)
def tabulate(model: SDE, program: Program) -> tuple[Array, Array, int]:
    """The averaged terms at each node, each axis's centre and width, and the nodes along an axis.

    The table depends on the model alone, never on the particles, so chunks cannot disagree about it. It holds
    NaN wherever interpolation would be too coarse, and there the kernel integrates afresh.
    """
    system = AveragedSystem(model)
    if not system.can_tabulate:
        return np.full(len(system.terms) + 1, np.nan), np.zeros(1), 1
    prior = model.draw_prior(Stream(("table",)), 256)
    rows, nodes = [model.variables.index(axis) for axis in system.axes], _NODES[len(system.axes)]
    centres = np.median(prior[rows], axis=1)
    spreads = np.maximum(2 * prior[rows].std(axis=1), 0.5 * np.abs(centres))
    widths = np.where(spreads > 0, spreads, 1.0)
    mapped = np.linspace(-1, 1, nodes)
    inside = np.where(np.abs(mapped) <= _REACH, mapped, np.nan)
    axes = [
        centre + width * inside / (1 - np.abs(inside)) for centre, width in zip(centres, widths, strict=True)
    ]
    shape = (nodes,) * len(axes)
    states = np.repeat(prior[:, :1], nodes ** len(axes), axis=1)
    for row, grid in zip(rows, np.meshgrid(*axes, indexing="ij"), strict=True):
        states[row] = grid.ravel()
    log_mass, mean, var = integrate(model, program, Chunk(states, Stream(())).states, 0.0)
    first, size = len(model.quantities), states.shape[1]
    table = np.where(np.isnan(log_mass), np.nan, mean[first:])[:, :size].T.reshape(*shape, -1)
    with np.errstate(all="ignore"):
        allowed = _TOLERANCE * np.sqrt(table**2 + var[first:, :size].T.reshape(table.shape))
        error = sum(
            np.abs(np.diff(table, 2, axis, prepend=np.nan, append=np.nan)) / 8 for axis in range(len(axes))
        )
        table[~(error <= allowed).all(axis=-1)] = np.nan
    return np.ascontiguousarray(table).ravel(), np.column_stack([centres, widths]).ravel(), nodes
