"""Averaged dynamics with ordinary weights: flat in eps, but with the standard filter's variance."""

from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.estimators.multiscale import Multiscale


class Averaged(Multiscale):
    name = "averaged"

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        self.dynamics.relax(chunk, end, int(self.settings.M))
        return self.dynamics.weigh(chunk, end, observed)
