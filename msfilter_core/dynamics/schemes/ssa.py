"""Gillespie's direct method for a reaction network. It is exact, so it has no step to refine."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Fault
from msfilter_core.dynamics.memo import no_parameters, remembered
from msfilter_core.dynamics.schemes.base import MAX_STEPS
from msfilter_core.dynamics.schemes.compiled import Stepper, program_of
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.formulas.tree import COMPARISONS, TIME
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.codegen import network_programs
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.streams import Stream

# With max_events=0, a particle may take this many times the events at the prior's rates, and at least:
EVENT_MARGIN = 100
LEAST_EVENT_LIMIT = 10**7


def event_rates(model: ReactionNetwork, states: Array, time: float) -> tuple[float, float]:
    """The mean total propensity of the fast reactions, before the division by eps, and of the slow ones."""
    groups = (model.fast_reactions, model.slow_reactions)
    rates = (model.tabulate([one.propensity for one in group], states, time) for group in groups)
    fast, slow = (float(np.nan_to_num(rate, posinf=0).clip(0).sum(axis=0).mean()) for rate in rates)
    return fast, slow


@remembered(1024)
def prior_rates(model: ReactionNetwork, time: float) -> tuple[float, float]:
    return event_rates(model, model.draw_prior(Stream(("rates",)), 64, time), time)


@remembered(256, reads=no_parameters)
def _names_in_switch_times(model: ReactionNetwork) -> frozenset[str]:
    formulas = [*(one.propensity for one in model.reactions), *(one.trigger for one in model.events)]
    parts = (part for formula in formulas if TIME in formula.names for part in formula.walk())
    return frozenset().union(*(part.names for part in parts if part.op in COMPARISONS and TIME in part.names))


class SSA(Stepper):
    kinds = ("reactions",)
    model: ReactionNetwork
    seconds_per_step = 2.5e-9

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        full = ("max_events", "eps") if self.model.fast_reactions else ("max_events",)
        frozen = ("max_events", "micro_step")
        along = (*full, "micro_step")
        return {"evolve": full, "weigh_along": along, "weigh": (), "relax": frozen, "weigh_burst": frozen}

    def full_program(self) -> Program:
        return program_of(self.model, network_programs.full_program)

    def frozen_program(self) -> Program:
        for event in self.model.events:
            if event.trigger.uses(self.model.fast_variables):
                raise UnsupportedError(
                    f"{event.label} is triggered by a fast species, whose path averaging does not follow. "
                    "Use standard, or mark fewer reactions fast."
                )
        return program_of(self.model, network_programs.frozen_program)

    def start(self, stream: Stream, size: int) -> Array:
        states = super().start(stream, size)
        if not self.model.events:
            return states
        chunk = Chunk(states, stream.child("events"))  # some may fire at t0
        self.run(chunk, self.full_program(), "evolve", t=self.settings.t0, duration=0.0, steps=1, records=0)
        return chunk.states[:, :size]

    def segments(self, chunk: Chunk, start: float, end: float) -> Iterator[tuple[float, float]]:
        """Each stretch over which t has no effect, as a time within it and its length.

        The moment of a switch is a stretch of its own, so that `t >= 5` acts at 5 and `t > 5` just after.
        """
        chunk.depends_on(_names_in_switch_times(self.model))
        switches = [time for time in self.model.switch_times() if start < time <= end]
        for low, high in itertools.pairwise(sorted({start, *switches, end})):
            yield 0.5 * (low + high), float(high - low)
            if high in switches:
                yield high, 0.0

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
        program, limit = self.full_program(), self.event_limit(chunk, self.steps(end - start))
        for time, duration in self.segments(chunk, start, end):
            self.run(
                chunk, program, "evolve", lost_at=limit, t=time, duration=duration, steps=limit, records=0
            )

    def explain(self, fault: Fault) -> FilterError:
        cause = self.model.fault_in(fault.after[:, fault.faulty], fault.call.arguments["t"])
        return FilterError(f"{cause or 'events keep triggering one another. Mend their triggers'}.")

    @property
    def rates(self) -> tuple[float, float]:
        """Fast and slow, from the prior. Fast species may be made only later, hence the floor."""
        fast, slow = prior_rates(self.model, self.settings.t0)
        return fast or 100.0 * bool(self.model.fast_reactions), slow

    def steps(self, duration: float) -> float:
        fast, slow = self.rates
        return duration * (fast / self.settings.eps + slow)

    def burst_steps(self, samples: float) -> float:
        return samples * (1 + float(self.settings.micro_step) * self.rates[0])
