"""The method of Givon, Stinis and Weare: averaged dynamics, and weights averaged over a burst."""

import math
from typing import ClassVar

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.mixing import pilot_settings, prior_mixing
from msfilter_core.estimators.base import Estimator

_PREDICTIVE_DRAWS = 8  # states from along one more burst, over which a prediction is averaged


class Multiscale(Estimator):
    name = "multiscale"
    averages = True
    compiles = True
    operations: ClassVar[tuple[str, ...]] = ("evolve_averaged", "relax", "weigh_burst", "weigh")
    reads = ("M", "burn_in")

    def check(self) -> None:
        # Bursts of a process with no stationary law can stay finite, and would then be wrong in silence.
        prior_mixing(self.model, pilot_settings(self.settings))

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        self.dynamics.evolve_averaged(chunk, start, end)
        self.dynamics.relax(chunk, end, round(self.settings.burn_in * int(self.settings.M)))

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        return self.dynamics.weigh_burst(chunk, end, observed, int(self.settings.M))

    def predictive_states(self, chunk: Chunk, start: float, end: float) -> Array:
        stride, draws = math.ceil(int(self.settings.M) / _PREDICTIVE_DRAWS), []
        for _ in range(_PREDICTIVE_DRAWS):  # like the weights, `relax` sees the inputs that held up to `end`
            self.dynamics.relax(chunk, end, stride)
            draws.append(chunk.states.copy())
        return np.array(draws)

    def expected_steps(self, duration: float, n_times: int) -> float:
        drift = self.dynamics.scheme("evolve_averaged").steps(duration) * int(self.settings.M_drift)
        return self.dynamics.scheme("relax").burst_steps(drift + n_times * int(self.settings.M))
