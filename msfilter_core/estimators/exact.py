"""A deterministic reference: the averaged model's filter on a grid in its one slow variable.

The nodes of the grid stand in for particles. They stay put, while their weights move.
"""

import math

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.schemes.grid import NEEDS, NODES, TIME_STEPS, Grid
from msfilter_core.errors import UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.streams import Stream

_FAST_DRAWS = 16  # at each node, where the fast variable's whole law is wanted


class Exact(Estimator):
    name = "exact"
    resamples = False

    @property
    def grid(self) -> Grid:
        if not self.dynamics.offers("forward"):
            raise UnsupportedError(NEEDS)
        return self.dynamics.scheme("forward")

    def keys(self) -> set[str]:
        return {"t0"}

    def expected_steps(self, duration: float, n_times: int) -> float:
        return 1e7 * n_times / self.settings.particles

    def start(self, stream: Stream) -> tuple[Array, Array]:
        return self.grid.prior()

    def carry(self, states: Array, log_weights: Array, start: float, end: float) -> tuple[Array, Array]:
        if end > start:
            return self.grid.forward(states, log_weights, end - start)
        return self.grid.with_fast_prior(states, log_weights) if len(states) > 1 else (states, log_weights)

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        chunk.work += TIME_STEPS

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        operation = self.dynamics.weigh_exactly if self.model.fast_variables else self.dynamics.weigh
        return operation(chunk, end, observed)

    def predictive_states(self, chunk: Chunk, start: float, end: float) -> Array:
        return self._draws(chunk, end, dict.fromkeys(self.model.observed, math.nan))

    def filtered_states(
        self, states: Array, start: float, end: float, observed: Observed, stream: Stream
    ) -> Array:
        if end == start:
            return states[None]
        return self._draws(Chunk(states, stream), end, observed)[..., : states.shape[1]]

    def _draws(self, chunk: Chunk, time: float, observed: Observed) -> Array:
        draws = []
        for _ in range(_FAST_DRAWS if self.model.fast_variables else 1):
            self.weigh(chunk, time, time, observed)
            draws.append(chunk.states.copy())
        return np.array(draws)

    def link(self, before: Array, weights: Array, after: Array, carried: Array, duration: float) -> Array:
        return np.concatenate([[duration], after[0], np.exp(carried), before[0], weights])

    def pull_back(self, link: Array, masses: Array) -> Array:
        (duration,), grid, predicted, rest = np.split(link, [1, 1 + NODES, 1 + 2 * NODES])
        nodes, weights = rest.reshape(2, -1)
        # The far tails of the prediction are rounding noise, by which nothing may be divided.
        ratios = np.divide(masses, predicted, out=np.zeros_like(masses), where=predicted > 1e-20)
        return weights * self.grid.backward(nodes, grid, ratios, duration)

    def review(self, weights: Array, start: float, end: float) -> dict[str, str]:
        edge = NODES // 100
        margins = [weights]
        if len(weights) > NODES:  # both variables, at t0
            margins = [weights.reshape(-1, NODES).sum(axis=axis) for axis in (0, 1)]
        if any(len(margin) > 1 and (margin**2).sum() > 1 / 4 for margin in margins):
            return {
                "coarse grid": f"the filtered law at t={end:g} is too narrow for the grid. Use rao_blackwell."
            }
        if end > start and weights[:edge].sum() + weights[-edge:].sum() > 1e-4:
            return {
                "short grid": f"the observation at t={end:g} lies in the far tail, at the edge of the grid."
            }
        return {}
