"""The nested SSA (E, Liu and Vanden-Eijnden): bursts of the fast reactions give the slow ones their rates."""

from collections.abc import Mapping

from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.schemes.base import Scheme

_INSTANT = 1e-100  # a burst this short sees only the state that it starts from


class NestedSSA(Scheme):
    kinds = ("reactions",)

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        own = ("macro_step", "M_drift", "drift_estimate", "burn_in")
        return {"evolve_averaged": ("max_events", "micro_step", *own)}

    def orders(self) -> Mapping[str, int]:
        return {"macro_step": 1}

    def longest_step(self) -> float:
        return float(self.settings.macro_step)

    def steps(self, duration: float) -> float:
        return duration * max(self.dynamics.scheme("relax").rates[1], 1 / self.longest_step())

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        ssa, samples = self.dynamics.scheme("relax"), int(self.settings.M_drift)
        length = samples * float(self.settings.micro_step)
        endpoint = self.settings.drift_estimate == "endpoint"
        discarded, averaged = (length, _INSTANT) if endpoint else (self.settings.burn_in * length, length)
        limit = ssa.event_limit(chunk, (self.steps(end - start) + 1) * ssa.burst_steps(samples))
        for time, duration in ssa.segments(chunk, start, end):
            ssa.run(
                chunk,
                ssa.frozen_program(),
                "nested",
                lost_at=limit,
                t=time,
                duration=duration,
                limit=limit,
                macro_step=self.longest_step(),
                discarded=discarded,
                averaged=averaged,
            )
