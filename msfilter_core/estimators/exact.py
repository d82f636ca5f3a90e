"""A deterministic reference: the averaged model's filter on a grid in its one slow variable.

The nodes of the grid stand in for particles. They stay put, while their weights move.
"""

import math

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages import sde_averages
from msfilter_core.dynamics.base import Chunk, Observed, Weights
from msfilter_core.dynamics.sde import SDEDynamics
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.formulas.tree import TIME, apply, number
from msfilter_core.kernels.codegen.sde_programs import AveragedSystem
from msfilter_core.streams import Stream

NODES = 2001
TIME_STEPS = 64  # of second order, in each interval
_TAIL = 1e-14  # the probability that a grid may leave out


class Exact(Estimator):
    name = "exact"
    resamples = False
    dynamics: SDEDynamics

    def keys(self) -> set[str]:
        return {"t0"}

    def expected_steps(self, duration: float, n_times: int) -> float:
        return 1e7 * n_times / self.settings.particles

    def start(self, stream: Stream) -> tuple[Array, Array]:
        model = self.model
        if model.kind != "sde" or len(model.slow_variables) != 1 or len(model.fast_variables) > 1:
            raise UnsupportedError(
                "the grid filter needs an SDE with one slow variable and at most one fast one."
            )
        sde, (x,) = self.dynamics.model, model.slow_variables
        formulas = [*sde.drift.values(), *(b for terms in sde.diffusion.values() for b in terms.values())]
        if not sde.diffusion[x] or any(TIME in formula.names for formula in formulas):
            raise UnsupportedError(f"the grid filter needs noise on {x}, and equations that are free of t.")
        law = model.prior[x]
        arguments = [float(argument.evaluate(model.parameters)) for argument in law.args]
        scores = np.linspace(-8, 8, NODES)
        if law.name == "fixed":
            nodes, log_weights = np.array(arguments), np.zeros(1)
        elif law.name == "uniform":
            nodes, log_weights = np.linspace(arguments[0], arguments[1], 2 * NODES + 1)[1::2], np.zeros(NODES)
        elif law.name in ("normal", "lognormal"):
            nodes, log_weights = arguments[0] + arguments[1] * scores, -0.5 * scores**2
            nodes = np.exp(nodes) if law.name == "lognormal" else nodes
        else:
            raise UnsupportedError("the grid filter needs a fixed, uniform, normal or lognormal prior.")
        return self._states(nodes), log_weights - np.logaddexp.reduce(log_weights)

    def _states(self, nodes: Array) -> Array:
        return np.vstack([nodes, *(np.zeros_like(nodes) for _ in self.model.fast_variables)])

    def carry(self, states: Array, log_weights: Array, start: float, end: float) -> tuple[Array, Array]:
        if end == start:
            if self.model.fast_variables:
                raise UnsupportedError(
                    "the grid has no fast variable with which to weigh an observation at t0. Set t0 earlier."
                )
            return states, log_weights
        kept = np.exp(log_weights) > _TAIL / NODES
        nodes, weights = states[0, kept], np.exp(log_weights[kept])
        centre = (weights * nodes).sum()
        noise = np.interp(centre, nodes, np.nan_to_num(self._coefficients(nodes)[1]))
        margins = np.full(2, max(8 * math.sqrt(noise * (end - start)), 1e-3 * np.ptp(nodes), 1e-12))
        for _ in range(30):  # widen each side until no probability has reached it
            grid = np.linspace(nodes[0] - margins[0], nodes[-1] + margins[1], NODES)
            moved, reached = self._propagate(grid, _deposit(nodes, weights, grid), end - start)
            if not (reached > 1e-10).any():
                with np.errstate(divide="ignore"):
                    return self._states(grid), np.log(moved / moved.sum())
            margins[reached > 1e-10] *= 2
        raise FilterError("the law of the slow variable outgrows every grid. Use rao_blackwell.")

    def _coefficients(self, nodes: Array) -> tuple[Array, Array]:
        """The averaged drift and squared diffusion."""
        sde, states = self.dynamics.model, self._states(nodes)
        system, values = AveragedSystem(sde), sde.values_at(states, 0.0)
        if system.terms:
            padded = Chunk(states, Stream(())).states
            log_mass, means, _ = sde_averages.integrate(sde, self.dynamics._quadrature(), padded, 0.0)
            terms = (means + log_mass)[len(sde.quantities) :, : len(nodes)]  # the log mass is 0, or NaN
            values |= dict(zip(system.names, terms, strict=True))
        (drift,), (noise,) = system.drift.values(), system.diffusion.values()
        variance = apply("add", number(0), *(b * b for b in noise.values())).substitute(system.root)
        return drift.evaluate(values) + 0 * nodes, variance.evaluate(values) + 0 * nodes

    def _propagate(self, grid: Array, weights: Array, duration: float) -> tuple[Array, Array]:
        """The forward equation, as a chain that hops between neighbours; and what reached each end."""
        from scipy.linalg import lapack  # slow to import

        h = grid[1] - grid[0]
        drift, variance = self._coefficients(grid)
        defined = np.isfinite(drift + variance)
        drift, variance = np.where(defined, drift, 0), np.where(defined, variance, 0)
        spread = np.maximum(
            variance / h**2, np.abs(drift) / h
        )  # upwind only where central rates turn negative
        up, down = 0.5 * (spread + drift / h), 0.5 * (spread - drift / h)
        up[[0, -1]] = down[[0, -1]] = 0  # the ends keep what reaches them
        up[:-1] *= defined[1:]
        down[1:] *= defined[:-1]
        # A two-stage implicit Runge-Kutta method that damps stiff modes, so a point mass does not ring.
        gamma = 1 - math.sqrt(0.5)
        step = gamma * duration / TIME_STEPS
        factors = lapack.dgttrf(-step * up[:-1], 1 + step * (up + down), -step * down[1:])[:5]
        for _ in range(TIME_STEPS):
            stage = lapack.dgttrs(*factors, weights)[0]
            weights = lapack.dgttrs(*factors, weights + (1 / gamma - 1) * (stage - weights))[0]
        return np.where(defined, weights.clip(0), 0), np.abs(weights[[0, -1]])

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        chunk.work += TIME_STEPS

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        operation = self.dynamics.weigh_exactly if self.model.fast_variables else self.dynamics.weigh
        return operation(chunk, end, observed)

    def review(self, weights: Array, start: float, end: float) -> dict[str, str]:
        edge = NODES // 100
        if len(weights) > 1 and (weights**2).sum() > 1 / 4:
            return {
                "coarse grid": f"the filtered law at t={end:g} is too narrow for the grid. Use rao_blackwell."
            }
        if end > start and weights[:edge].sum() + weights[-edge:].sum() > 1e-4:
            return {
                "short grid": f"the observation at t={end:g} lies in the far tail, at the edge of the grid."
            }
        return {}


def _deposit(nodes: Array, weights: Array, grid: Array) -> Array:
    """Share each weight between the two grid points around its node, which keeps the mean."""
    cell, share = np.divmod((nodes - grid[0]) / (grid[1] - grid[0]), 1)
    index, deposited = cell.astype(int).clip(0, len(grid) - 2), np.zeros(len(grid))
    np.add.at(deposited, [index, index + 1], [weights * (1 - share), weights * share])
    return deposited
