"""The SSA of a network's slow reactions, at propensities averaged exactly over the fast ones."""

from collections.abc import Mapping

from msfilter_core.dynamics.averages.network_averages import exact_averages
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.schemes.base import Scheme

_EVENT_COST = 3000  # in compiled steps: it may have to solve for a stationary law


class StationarySSA(Scheme):
    kinds = ("reactions",)

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"evolve_exactly_averaged": ("max_events",), "weigh_exactly": ()}

    def steps(self, duration: float) -> float:
        return _EVENT_COST * duration * max(self.dynamics.scheme("relax").rates[1], 100)

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        ssa = self.dynamics.scheme("relax")
        limit = ssa.event_limit(chunk, ssa.rates[1] * (end - start))
        for time, duration in ssa.segments(chunk, start, end):
            exact_averages(self.model).evolve(chunk, time, duration, limit)

    def weigh_exactly(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        return exact_averages(self.model).weigh(chunk, time, observed)
