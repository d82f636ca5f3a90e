"""Gillespie's direct method for a reaction network. It is exact, so it has no step to refine."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Fault, Observed, Weights
from msfilter_core.dynamics.memo import no_parameters, remembered
from msfilter_core.dynamics.schemes.base import MAX_STEPS
from msfilter_core.dynamics.schemes.compiled import Stepper, program_of
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.formulas.sizes import multiplications
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.codegen import network_programs
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.streams import Stream

# With max_events=0, a particle may take this many times the events at the prior's rates, and at least:
EVENT_MARGIN = 100
LEAST_EVENT_LIMIT = 10**7
_TIMES_SEARCHED = 2000  # for the cause of a fault


def event_rates(model: ReactionNetwork, states: Array, time: Any) -> tuple[float, float]:
    """The mean total propensity of the fast reactions, before the division by eps, and of the slow ones."""
    rates = (
        model.propensities(group, states, time) for group in (model.fast_reactions, model.slow_reactions)
    )
    fast, slow = (float(np.nan_to_num(rate, posinf=0).clip(0).sum(axis=0).mean()) for rate in rates)
    return fast, slow


@remembered(1024)
def prior_rates(model: ReactionNetwork, time: float) -> tuple[float, float]:
    return event_rates(model, model.draw_prior(Stream(("rates",)), 64, time), time)


def _written(model: ReactionNetwork, unrecorded: str, write: Callable[..., str], *options: Any) -> str:
    return write(model, *options)


@remembered(64, reads=no_parameters)
def _event_nanoseconds(model: ReactionNetwork) -> float:
    rates = multiplications((reaction.propensity for reaction in model.reactions), model.variables)
    return 3.5 + 0.05 * rates + 0.35 * len(model.reactions)


class SSA(Stepper):
    """The other schemes of a network use it for bursts, for the limit on events, and to explain faults."""

    kinds = ("reactions",)
    model: ReactionNetwork
    seconds_per_step = 2.5e-9

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        full = ("max_events", "eps") if self.model.fast_reactions else ("max_events",)
        frozen = ("max_events", "micro_step")
        along = (*full, "micro_step")
        return {"evolve": full, "weigh_along": along, "weigh": (), "relax": frozen, "weigh_burst": frozen}

    def program(self, write: Callable[..., str], *options: Any) -> Program:
        return program_of(self.model, _written, self.model.unrecorded, write, *options)

    def full_program(self) -> Program:
        return self.program(network_programs.full_program)

    def frozen_program(self) -> Program:
        self.check_triggers()
        self.check_accumulators()
        return self.program(network_programs.frozen_program)

    def check_triggers(self) -> None:
        for event in self.model.events:
            if event.trigger.uses(self.model.fast_variables):
                raise UnsupportedError(
                    f"{event.label} is triggered by a fast species, whose path neither averages nor leaps "
                    "follow. Use standard with jumps=exact, or mark fewer reactions fast."
                )

    def check_accumulators(self) -> None:
        for one in self.model.accumulators:
            if counted := [
                reaction.label for reaction in self.model.fast_reactions if one in reaction.change
            ]:
                raise UnsupportedError(
                    f"the accumulator {one} counts the fast reaction {counted[0]}, so its spread grows as "
                    "eps falls, and averaging would lose it. Use standard, or count a slow reaction."
                )

    def check_noise(self) -> None:
        if noisy := [reaction.label for reaction in self.model.reactions if reaction.noise]:
            cure = "Use multiscale" if self.settings.jumps == "leap" else "Set jumps=leap"
            raise UnsupportedError(f"{noisy[0]} has `noise`, which only leaps can follow. {cure}.")

    def start(self, stream: Stream, size: int) -> Array:
        states = super().start(stream, size)
        if not self.model.events:
            return states
        chunk = Chunk(states, stream.child("events"))  # some may fire at t0
        self.run(chunk, self.full_program(), "evolve", t=self.settings.t0, duration=0.0, steps=1, records=0)
        return chunk.states[:, :size]

    def trace(self, chunk: Chunk, time: float, stride: int, records: int) -> Array:
        """A burst sees the rates just before its time. For a pilot at t0, those need not even be defined."""
        t0 = self.settings.t0
        return super().trace(chunk, max(time, t0 + 2e-14 * abs(t0) + 1e-190), stride, records)

    def event_limit(self, chunk: Chunk, expected: float) -> int:
        """The tally at which a particle is lost in the call that follows, given its expected events."""
        if self.settings.max_events:
            return self.settings.max_events
        chunk.allowance += EVENT_MARGIN * expected
        return int(min(max(LEAST_EVENT_LIMIT, chunk.allowance), MAX_STEPS))

    def advances(self, chunk: Chunk, micro_steps: int, total: int) -> dict[str, Any]:
        limit = self.event_limit(chunk, self.burst_steps(total) if total else 0.0)
        return {"steps": limit, "lost_at": limit}

    def evolve(self, chunk: Chunk, start: float, end: float) -> None:
        self.check_noise()
        program, limit = self.full_program(), self.event_limit(chunk, self.steps(end - start))
        self.run(
            chunk, program, "evolve", lost_at=limit, t=start, duration=end - start, steps=limit, records=0
        )

    def weigh_along(
        self, chunk: Chunk, start: float, end: float, observed: Observed, samples: int
    ) -> Weights:
        self.check_noise()
        self.check_accumulators()
        return super().weigh_along(chunk, start, end, observed, samples)

    def explain(self, fault: Fault) -> FilterError:
        """A lane stops at the state that is at fault, but does not say when."""
        model, stuck, arguments = self.model, fault.after[:, fault.faulty], fault.call.arguments
        start = arguments["t"]
        span = arguments.get("duration", -arguments.get("spacing", 0.0) * arguments.get("samples", 0))
        if not model.is_driven:
            cause = model.fault_in(stuck, start)
        elif not (
            cause := model.fault_in(stuck[:, :1].repeat(_TIMES_SEARCHED, axis=1), self._times(start, span))
        ):
            cause = "a propensity is negative or unbounded at some moment. Keep it finite, and 0 or more"
            cause += ", and see that events do not keep triggering one another" * bool(model.events)
        return FilterError(f"{cause or 'events keep triggering one another. Mend their triggers'}.")

    @staticmethod
    def _times(start: float, span: float) -> Array:
        return start + span * (np.arange(_TIMES_SEARCHED) + 0.5) / _TIMES_SEARCHED

    @property
    def rates(self) -> tuple[float, float]:
        """Fast and slow, from the prior. Fast species may be made only later, hence the floor."""
        fast, slow = prior_rates(self.model, self.settings.t0)
        return fast or 100.0 * bool(self.model.fast_reactions), slow

    def steps(self, duration: float) -> float:
        fast, slow = self.rates
        return duration * (fast / self.settings.eps + slow)

    def nanoseconds(self, steps: float, duration: float, keys: Collection[str]) -> float:
        leaps = duration / float(self.settings.leap_step) if "leap_step" in keys else 0.0
        return steps * _event_nanoseconds(self.model) + 10 * len(self.model.slow_reactions) * leaps

    def burst_steps(self, samples: float) -> float:
        return samples * (1 + float(self.settings.micro_step) * self.rates[0])
