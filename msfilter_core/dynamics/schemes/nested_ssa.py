"""The nested SSA (E, Liu and Vanden-Eijnden): bursts of the fast reactions give the slow ones their rates."""

from collections.abc import Mapping

from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.schemes.base import Scheme
from msfilter_core.settings import Settings

BURST_KEYS = ("max_events", "micro_step", "M_drift", "drift_estimate", "burn_in")
_INSTANT = 1e-100  # a burst this short sees only the state that it starts from


def drift_burst(settings: Settings) -> dict[str, float]:
    """How long the fast reactions run before they are averaged over, and while they are, in units of eps."""
    length = int(settings.M_drift) * float(settings.micro_step)
    if settings.drift_estimate == "endpoint":
        return {"discarded": length, "averaged": _INSTANT}
    return {"discarded": settings.burn_in * length, "averaged": length}


class NestedSSA(Scheme):
    kinds = ("reactions",)

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"evolve_averaged": (*BURST_KEYS, "macro_step")}

    def orders(self) -> Mapping[str, int]:
        return {"macro_step": 1}

    def longest_step(self) -> float:
        return float(self.settings.macro_step)

    def steps(self, duration: float) -> float:
        return duration * max(self.dynamics.scheme("relax").rates[1], 1 / self.longest_step())

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        ssa = self.dynamics.scheme("relax")
        ssa.check_noise()
        limit = ssa.event_limit(
            chunk, (self.steps(end - start) + 1) * ssa.burst_steps(int(self.settings.M_drift))
        )
        times = {"t": start, "duration": end - start, "macro_step": self.longest_step()}
        ssa.run(
            chunk,
            ssa.frozen_program(),
            "slow_ssa",
            lost_at=limit,
            limit=limit,
            **times,
            **drift_burst(self.settings),
        )
