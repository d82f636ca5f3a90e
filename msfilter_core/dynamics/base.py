"""The operations on a chunk of particles that a model may offer."""

from typing import Any

from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.schemes import SCHEMES
from msfilter_core.errors import UnsupportedError
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings


class Dynamics:
    """A model with its settings. Every operation changes the chunk in place and adds to its work.

    An operation that a kind of model lacks raises UnsupportedError.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        suited = (one for one in SCHEMES if model.kind in one.kinds and one.applies(model, settings))
        self.schemes = [one(self) for one in suited]
        self._by_operation = {operation: one for one in self.schemes for operation in one.reads()}

    def offers(self, operation: str) -> bool:
        return operation in self._by_operation

    def scheme(self, operation: str) -> Any:
        """The `Scheme` that carries out an operation."""
        if not self.offers(operation):
            raise UnsupportedError(self.schemes[0].lacks)
        return self._by_operation[operation]

    def reads(self, operation: str) -> tuple[str, ...]:
        """The settings on which an operation's result can depend."""
        return self.scheme(operation).reads()[operation] if self.offers(operation) else ()

    def evolve(self, chunk: Chunk, start: float, end: float) -> None:
        """Move by the full system."""
        self.scheme("evolve").evolve(chunk, start, end)

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        """Move by the multiscale integrator."""
        self.scheme("evolve_averaged").evolve_averaged(chunk, start, end)

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        """Move with exactly averaged coefficients. The fast variables mean nothing until `weigh_exactly`."""
        self.scheme("evolve_exactly_averaged").evolve_exactly_averaged(chunk, start, end)

    def relax(self, chunk: Chunk, time: float, samples: int) -> None:
        """Move the fast variables alone for so many micro steps."""
        self.scheme("relax").relax(chunk, time, samples)

    def weigh(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        """Weigh each state as it is."""
        return self.scheme("weigh").weigh(chunk, time, observed)

    def weigh_burst(self, chunk: Chunk, time: float, observed: Observed, samples: int) -> Weights:
        """Average over a burst of the fast variables, with the slow ones frozen."""
        return self.scheme("weigh_burst").weigh_burst(chunk, time, observed, samples)

    def weigh_along(
        self, chunk: Chunk, start: float, end: float, observed: Observed, samples: int
    ) -> Weights:
        """Average over a burst of the full system."""
        return self.scheme("weigh_along").weigh_along(chunk, start, end, observed, samples)

    def weigh_exactly(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        """Integrate over the stationary law of the fast variables, and draw them given the observation."""
        return self.scheme("weigh_exactly").weigh_exactly(chunk, time, observed)
