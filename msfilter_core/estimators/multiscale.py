"""The method of Givon, Stinis and Weare: averaged dynamics, and weights averaged over a burst."""

from typing import ClassVar

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Chunk, Observed, Weights
from msfilter_core.dynamics.pilot import pilot_settings, prior_mixing
from msfilter_core.estimators.base import Estimator
from msfilter_core.streams import Stream


class Multiscale(Estimator):
    name = "multiscale"
    averages = True
    operations: ClassVar[tuple[str, ...]] = ("evolve_averaged", "relax", "weigh_burst", "weigh")
    reads = ("M", "burn_in")

    def start(self, stream: Stream) -> tuple[Array, Array]:
        # Bursts of a process with no stationary law can stay finite, and would then be wrong in silence.
        prior_mixing(self.model, pilot_settings(self.settings))
        return super().start(stream)

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        self.dynamics.evolve_averaged(chunk, start, end)
        self.dynamics.relax(chunk, end, round(self.settings.burn_in * int(self.settings.M)))

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        return self.dynamics.weigh_burst(chunk, end, observed, int(self.settings.M))

    def expected_steps(self, duration: float, n_times: int) -> float:
        drift = self.dynamics._macro_steps(duration) * int(self.settings.M_drift)
        return self.dynamics._burst_steps(drift + n_times * int(self.settings.M))
