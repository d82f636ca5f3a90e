"""The averaged forward equation of an SDE, on a grid in its one slow variable."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages import sde_averages
from msfilter_core.dynamics.schemes.base import Scheme
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.formulas.laws import Law
from msfilter_core.formulas.tree import TIME, apply, number
from msfilter_core.kernels.codegen.sde_programs import AveragedSystem
from msfilter_core.models.sde import SDE

NODES = 2001
TIME_STEPS = 64  # of second order, in each interval
NEEDS = "the grid filter needs an SDE with one slow variable and at most one fast one."
_TAIL = 1e-14  # the probability that a grid may leave out


class Grid(Scheme):
    kinds = ("sde",)
    model: SDE

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"forward": ()}

    def prior(self) -> tuple[Array, Array]:
        """The nodes as states, and their normalised log weights."""
        model = self.model
        if len(model.slow_variables) != 1 or len(model.fast_variables) > 1:
            raise UnsupportedError(NEEDS)
        (x,) = model.slow_variables
        formulas = [*model.drift.values(), *(b for terms in model.diffusion.values() for b in terms.values())]
        if not model.diffusion[x] or any(formula.uses([TIME, *model.inputs]) for formula in formulas):
            raise UnsupportedError(
                f"the grid filter needs noise on {x}, and equations that are free of t and inputs."
            )
        if x in model.support or model.accumulators or model.carried:
            raise UnsupportedError(f"the grid filter knows no `support` or `reset` for {x}.")
        nodes, log_weights = _nodes(model.prior[x], self._at_start())
        return self._states(nodes), log_weights

    def _at_start(self) -> dict[str, Any]:
        return self.model.values_at(np.empty(0), self.settings.t0)

    def with_fast_prior(self, states: Array, log_weights: Array) -> tuple[Array, Array]:
        """A grid in both variables, for an observation at t0: there the fast one still has its prior."""
        (x,), (y,) = self.model.slow_variables, self.model.fast_variables
        slow, log_weights = states[0, ::4, None], log_weights[::4] - np.logaddexp.reduce(log_weights[::4])
        fast, given = _nodes(self.model.prior[y], {**self._at_start(), x: slow})
        both = np.array(np.broadcast_arrays(slow, fast)).reshape(2, -1)
        return self.model.confine(both), (log_weights[:, None] + given).ravel()

    def forward(self, states: Array, log_weights: Array, duration: float) -> tuple[Array, Array]:
        nodes, places = np.unique(states[0], return_inverse=True)
        weights = np.bincount(places, np.exp(log_weights)).astype(float)
        nodes, weights = nodes[weights > _TAIL / NODES], weights[weights > _TAIL / NODES]
        centre = (weights * nodes).sum()
        noise = np.interp(centre, nodes, np.nan_to_num(self._coefficients(nodes)[1]))
        margins = np.full(2, max(8 * math.sqrt(noise * duration), 1e-3 * np.ptp(nodes), 1e-12))
        for _ in range(30):  # widen each side until no probability has reached it
            grid = np.linspace(nodes[0] - margins[0], nodes[-1] + margins[1], NODES)
            moved, defined = self._propagate(grid, _deposit(nodes, weights, grid), duration)
            if not (reached := np.abs(moved[[0, -1]]) > 1e-10).any():
                moved = np.where(defined, moved.clip(0), 0)
                with np.errstate(divide="ignore"):
                    return self._states(grid), np.log(moved / moved.sum())
            margins[reached] *= 2
        raise FilterError("the law of the slow variable outgrows every grid. Use rao_blackwell.")

    def backward(self, nodes: Array, grid: Array, values: Array, duration: float) -> Array:
        """From each earlier node, the means of functions whose `values` on the later grid are rows."""
        means = self._propagate(grid, values.T, duration, "T")[0].T
        return np.array([np.interp(nodes, grid, row, 0, 0) for row in means])

    def _states(self, nodes: Array) -> Array:
        return np.vstack([nodes, *(np.zeros_like(nodes) for _ in self.model.fast_variables)])

    def _coefficients(self, nodes: Array) -> tuple[Array, Array]:
        """The averaged drift and squared diffusion."""
        states = self._states(nodes)
        system, values = AveragedSystem(self.model), self.model.values_at(states, 0.0)
        if system.terms:
            program = self.dynamics.scheme("weigh_exactly").program()
            log_mass, means, _ = sde_averages.integrate(self.model, program, states, 0.0)
            terms = (means + log_mass)[len(self.model.quantities) :]  # the log mass is 0, or NaN
            values |= dict(zip(system.names, terms, strict=True))
        (drift,), (noise,) = system.drift.values(), system.diffusion.values()
        variance = apply("add", number(0), *(b * b for b in noise.values()))
        return drift.evaluate(values) + 0 * nodes, variance.evaluate(values) + 0 * nodes

    def _propagate(self, grid: Array, weights: Array, duration: float, way: str = "N") -> tuple[Array, Array]:
        """The forward equation ("N") or its adjoint ("T"), as a chain that jumps between neighbours.

        Also returns where the coefficients are defined.
        """
        from scipy.linalg import lapack  # slow to import

        h = grid[1] - grid[0]
        drift, variance = self._coefficients(grid)
        defined = np.isfinite(drift + variance)
        drift, variance = np.where(defined, drift, 0), np.where(defined, variance, 0)
        spread = np.maximum(variance / h**2, np.abs(drift) / h)  # upwind where central rates turn negative
        up, down = 0.5 * (spread + drift / h), 0.5 * (spread - drift / h)
        up[[0, -1]] = down[[0, -1]] = 0  # the ends keep what reaches them
        up[:-1] *= defined[1:]
        down[1:] *= defined[:-1]
        # A two-stage implicit Runge-Kutta method that damps stiff modes, so a point mass does not ring.
        gamma = 1 - math.sqrt(0.5)
        step = gamma * duration / TIME_STEPS
        factors = lapack.dgttrf(-step * up[:-1], 1 + step * (up + down), -step * down[1:])[:5]
        for _ in range(TIME_STEPS):
            stage = lapack.dgttrs(*factors, weights, way)[0]
            weights = lapack.dgttrs(*factors, weights + (1 / gamma - 1) * (stage - weights), way)[0]
        return weights, defined


def _nodes(law: Law, values: Mapping[str, Any]) -> tuple[Array, Array]:
    """Nodes along the last axis, and their normalised log weights."""
    first, *rest = (argument.evaluate(values) for argument in law.args)
    scores = np.linspace(-8, 8, NODES)
    if law.name == "fixed":
        nodes, log_weights = first + np.zeros(1), np.zeros(1)
    elif law.name == "uniform":
        nodes, log_weights = first + (rest[0] - first) * (np.arange(NODES) + 0.5) / NODES, np.zeros(NODES)
    elif law.name in ("normal", "lognormal"):
        nodes, log_weights = first + rest[0] * scores, -0.5 * scores**2
        nodes = np.exp(nodes) if law.name == "lognormal" else nodes
    else:
        raise UnsupportedError("the grid filter needs a fixed, uniform, normal or lognormal prior.")
    return nodes, log_weights - np.logaddexp.reduce(log_weights)


def _deposit(nodes: Array, weights: Array, grid: Array) -> Array:
    """Share each weight between the two grid points around its node, which keeps the mean."""
    cell, share = np.divmod((nodes - grid[0]) / (grid[1] - grid[0]), 1)
    index, deposited = cell.astype(int).clip(0, len(grid) - 2), np.zeros(len(grid))
    np.add.at(deposited, [index, index + 1], [weights * (1 - share), weights * share])
    return deposited
