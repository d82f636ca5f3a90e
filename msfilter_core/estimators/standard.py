"""The bootstrap filter on the full system: exact at any eps, at a cost that grows as 1/eps."""

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.estimators.base import Estimator


class Standard(Estimator):
    name = "standard"
    compiles = True
    operations = ("evolve", "weigh")

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        self.dynamics.evolve(chunk, start, end)

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        return self.dynamics.weigh(chunk, end, observed)

    def predictive_states(self, chunk: Chunk, start: float, end: float) -> Array:
        return chunk.states[None]
