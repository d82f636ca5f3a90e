"""Exact averages over one fast SDE variable, and tables of them over the slow variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.memo import no_parameters, remembered
from msfilter_core.errors import FilterError
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.calls import Call
from msfilter_core.kernels.codegen.sde_programs import AveragedSystem
from msfilter_core.models.sde import SDE
from msfilter_core.streams import Stream

_NODES = {0: 1, 1: 4097, 2: 257, 3: 65}  # along each axis, by the number of axes
_REACH = 0.8  # four widths from the centre: farther nodes are dear to integrate, and seldom read
_TOLERANCE = 1e-3  # of interpolation, relative to a term's root mean square


def integrate(model: SDE, program: Program, states: Array, time: float) -> tuple[Array, Array, Array]:
    """0 where there is a stationary law, else NaN; and under it the means and variances of the quantities,
    then the terms.
    """
    count, chunk = program.module.QUANTITIES, Chunk(states, Stream(()))
    arguments = {"t": time, "observed": np.full(len(model.readings), np.nan), "seen": False, "draws": False}
    call = Call(program, "weigh_exactly", model, 1.0, arguments, out_rows=1 + 2 * count)
    out = call.run(chunk.states, chunk.tallies(), chunk.stream)[1][:, : chunk.count]
    return out[0], out[1 : 1 + count], out[1 + count :]


def no_stationary_law(model: SDE, state: Array) -> FilterError:
    return FilterError(
        f"{model.fast_variables[0]} has no stationary law that can be integrated at "
        f"{model.describe_state(state, model.slow_variables)}. Its drift must pull it back; if it lives on "
        "part of the line, state that, as in `support: [0, inf]`."
    )


@dataclass(frozen=True)
class _Tabulated:
    """One part of `tabulate`'s result, as a `Derived` table."""

    program: Program
    t0: float
    part: int

    def __call__(self, model: SDE) -> Array:
        return tabulate(model, self.program, self.t0)[self.part]


@remembered(64, reads=no_parameters)
def _nodes_along_an_axis(model: SDE) -> int:
    system = AveragedSystem(model)
    return _NODES[len(system.axes)] if system.can_tabulate else 1


@remembered(64, reads=no_parameters)
def cost_of_a_step(model: SDE) -> float:
    """Roughly, in plain steps: an integral on the spot, or a share of a table that a fit renews often."""
    system = AveragedSystem(model)
    return (1, 1, 10, 30)[len(system.axes)] if system.can_tabulate else 700 if system.terms else 1


def table_arguments(model: SDE, program: Program, t0: float) -> dict[str, Any]:
    """What the kernel `tabulated` needs to know of the table."""
    nodes = _nodes_along_an_axis(model)
    return {"table": _Tabulated(program, t0, 0), "frame": _Tabulated(program, t0, 1), "nodes": nodes}


@remembered(64, reads=no_parameters)
def _names_in_table(model: SDE) -> set[str]:
    fast = [f for y in model.fast_variables for f in (model.drift[y], *model.diffusion[y].values())]
    system = AveragedSystem(model)
    priors = [argument for law in model.prior.values() for argument in law.args] if system.axes else []
    return set().union(*(formula.names for formula in (*system.terms, *fast, *priors)))


@remembered(32, reads=_names_in_table)
def tabulate(model: SDE, program: Program, time: float) -> tuple[Array, Array]:
    """The averaged terms at each node; and each axis's centre and width.

    The table depends on the model alone, never on the particles, so chunks cannot disagree about it. It holds
    NaN wherever interpolation would be too coarse, and there the kernel integrates afresh.
    """
    system = AveragedSystem(model)
    if not system.can_tabulate:
        return np.full(len(system.terms) + 1, np.nan), np.zeros(1)
    prior = model.draw_prior(Stream(("table",)), 256, time)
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
    log_mass, mean, var = integrate(model, program, states, 0.0)
    first = len(model.quantities)
    table = np.where(np.isnan(log_mass), np.nan, mean[first:]).T.reshape(*shape, -1)
    with np.errstate(all="ignore"):
        allowed = _TOLERANCE * np.sqrt(table**2 + var[first:].T.reshape(table.shape))
        error = sum(
            np.abs(np.diff(table, 2, axis, prepend=np.nan, append=np.nan)) / 8 for axis in range(len(axes))
        )
        table[~(error <= allowed).all(axis=-1)] = np.nan
    return np.ascontiguousarray(table).ravel(), np.column_stack([centres, widths]).ravel()
