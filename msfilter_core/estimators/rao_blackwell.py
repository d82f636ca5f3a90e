"""Exact averages over the stationary law of the fast variables: the limit of `multiscale` as M grows."""

from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.estimators.base import Estimator


class RaoBlackwell(Estimator):
    name = "rao_blackwell"
    averages = True
    compiles = True
    operations = ("evolve_exactly_averaged", "weigh_exactly", "weigh")

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        self.dynamics.evolve_exactly_averaged(chunk, start, end)

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        return self.dynamics.weigh_exactly(chunk, end, observed)

    def expected_steps(self, duration: float, n_times: int) -> float:
        moving = self.dynamics.scheme("evolve_exactly_averaged").steps(duration)
        return moving + self.dynamics.scheme("weigh_exactly").weight_steps() * n_times
