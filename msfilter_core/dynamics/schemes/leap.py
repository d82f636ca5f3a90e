"""Leaps of a network's slow reactions, by the Euler-multinomial scheme (`kernels/codegen/leaps.py`).

Fast reactions never leap. The slow ones take their propensities averaged over the fast ones: along the leap
itself in the full system, over a burst in the multiscale integrator, or exactly.
"""

from collections.abc import Mapping
from typing import Any

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.averages.network_averages import steady_pieces
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.leap_pilot import choose_leap_step
from msfilter_core.dynamics.schemes.base import Scheme, count_steps
from msfilter_core.dynamics.schemes.nested_ssa import BURST_KEYS, drift_burst
from msfilter_core.dynamics.schemes.ssa import SSA
from msfilter_core.errors import Notice
from msfilter_core.kernels.codegen import chain_programs, network_programs
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

_KEYS = ("jumps", "leap_step", "max_events")
_USUAL_LEAPS = 30  # in an interval, for planning before `auto` is settled
_NO_BURST = {"discarded": 0.0, "averaged": 0.0}


class _Leaping(Scheme):
    kinds = ("reactions",)

    @classmethod
    def applies(cls, model: Model, settings: Settings) -> bool:
        return settings.jumps == "leap"

    @property
    def ssa(self) -> SSA:
        return self.dynamics.scheme("relax")

    def orders(self) -> Mapping[str, int]:
        return {"leap_step": 1}

    def longest_step(self) -> float:
        return float(self.settings.leap_step)

    def leaps(self, duration: float) -> float:
        return (
            _USUAL_LEAPS * max(duration, 1)
            if self.settings.leap_step == "auto"
            else duration / self.longest_step()
        )

    def arguments(self, chunk: Chunk, start: float, end: float, events: float) -> dict[str, Any]:
        """Those that every call of the kernel `leaps` takes, given the fast events to expect."""
        steps = count_steps(end - start, self.longest_step())
        limit = self.ssa.event_limit(chunk, steps + events)
        return {"t": start, "duration": end - start, "steps": steps, "limit": limit, "lost_at": limit}


class Leap(_Leaping):
    seconds_per_step = 2.5e-9  # as for the SSA, whose fast events it counts too

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"evolve": (*_KEYS, "eps") if self.model.fast_reactions else _KEYS}

    def settle(self, observations: Observations) -> tuple[dict[str, Any], list[Notice]]:
        if self.settings.leap_step != "auto":
            return {}, []
        step, notices = choose_leap_step(self.dynamics, observations.times)
        return {"leap_step": step}, notices

    def start(self, stream: Stream, size: int) -> Array:
        return self.ssa.start(stream, size)

    def fast_events(self, duration: float) -> float:
        return duration * self.ssa.rates[0] / self.settings.eps if self.model.fast_reactions else 0.0

    def slow_work(self, duration: float) -> float:
        """In events of the SSA, of which about three cost as much as one reaction's leap."""
        return 3 * max(len(self.model.slow_reactions), 1) * self.leaps(duration)

    def steps(self, duration: float) -> float:
        return self.slow_work(duration) + self.fast_events(duration)

    def evolve(self, chunk: Chunk, start: float, end: float) -> None:
        self.ssa.check_triggers()
        arguments = self.arguments(chunk, start, end, self.fast_events(end - start)) | _NO_BURST
        program = self.ssa.program(network_programs.leap_program)
        self.ssa.run(chunk, program, "leaps", speed=1 / self.settings.eps, **arguments)


class NestedLeap(_Leaping):
    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"evolve_averaged": (*_KEYS, *BURST_KEYS)}

    def steps(self, duration: float) -> float:
        return self.leaps(duration)

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        self.ssa.check_triggers()
        self.ssa.check_accumulators()
        events = (self.leaps(end - start) + 1) * self.ssa.burst_steps(int(self.settings.M_drift))
        arguments = self.arguments(chunk, start, end, events) | drift_burst(self.settings)
        self.ssa.run(chunk, self.ssa.program(network_programs.leap_program), "leaps", speed=0.0, **arguments)


class StationaryLeap(_Leaping):
    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"evolve_exactly_averaged": _KEYS}

    def steps(self, duration: float) -> float:
        return self.dynamics.scheme("weigh_exactly").event_cost * self.leaps(duration)

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        exact, arguments = self.dynamics.scheme("weigh_exactly"), self.arguments(chunk, start, end, 0.0)
        exact.check()
        if exact.form.moves_in_kernel:
            program = self.ssa.program(chain_programs.moving_program, True)
            exact.run(chunk, program, "leaps", speed=0.0, **arguments, **_NO_BURST)
        else:
            pieces = steady_pieces(self.model, start, end, self.longest_step(), leaping=True)
            exact.move_by_solver(chunk, pieces, arguments["limit"], True)
