"""How a reaction network moves and is weighed."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages.network_averages import exact_averages
from msfilter_core.dynamics.base import MAX_STEPS, Chunk, Observed, Weights, remembered
from msfilter_core.dynamics.compiled import CompiledDynamics
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.codegen import network_programs
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.streams import Stream

# With max_events=0, a particle may take this many times the events at the prior's rates, and at least:
EVENT_MARGIN = 100
LEAST_EVENT_LIMIT = 10**7
_INSTANT = 1e-100  # a burst this short sees only the state that it starts from


def event_rates(model: ReactionNetwork, states: Array, time: float) -> tuple[float, float]:
    """The mean total propensity of the fast reactions, before the division by eps, and of the slow ones."""
    groups = (model.fast_reactions, model.slow_reactions)
    rates = (model.tabulate([one.propensity for one in group], states, time) for group in groups)
    fast, slow = (float(np.nan_to_num(rate, posinf=0).clip(0).sum(axis=0).mean()) for rate in rates)
    return fast, slow


@remembered(1024)
def prior_rates(model: ReactionNetwork, time: float) -> tuple[float, float]:
    return event_rates(model, model.draw_prior(Stream(("rates",)), 64), time)


class NetworkDynamics(CompiledDynamics):
    model: ReactionNetwork
    _exact_step_cost = 3000  # it may have to solve for a stationary law

    def _keys(self) -> Mapping[str, tuple[str, ...]]:
        full = ("max_events", "eps") if self.model.fast_reactions else ("max_events",)
        frozen = ("max_events", "micro_step")
        return {
            "evolve": full,
            "weigh_along": (*full, "micro_step"),
            "weigh": (),
            "relax": frozen,
            "weigh_burst": frozen,
            "evolve_averaged": (*frozen, "macro_step", "M_drift", "drift_estimate", "burn_in"),
            "evolve_exactly_averaged": ("max_events",),
            "weigh_exactly": (),
        }

    def _full(self) -> Program:
        return self._program(network_programs.full_program)

    def _frozen(self) -> Program:
        for event in self.model.events:
            if event.trigger.uses(self.model.fast_variables):
                raise UnsupportedError(
                    f"{event.label} is triggered by a fast species, whose path averaging does not follow. "
                    "Use standard, or mark fewer reactions fast."
                )
        return self._program(network_programs.frozen_program)

    def _start(self, stream: Stream, size: int) -> Array:
        chunk = Chunk(super()._start(stream, size), stream.child("events"))
        if self.model.events:  # some may fire at t0
            self._call(self._full(), "evolve", chunk, self.settings.t0, 0.0, 1, chunk.states)
        return chunk.states[:, :size]

    def _segments(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """Each stretch over which t has no effect, as a time within it and its length.

        The moment of a switch is a stretch of its own, so that `t >= 5` acts at 5 and `t > 5` just after.
        """
        switches = [time for time in self.model.switch_times() if start < time <= end]
        for low, high in itertools.pairwise(sorted({start, *switches, end})):
            yield 0.5 * (low + high), float(high - low)
            if high in switches:
                yield high, 0.0

    def _allow(self, chunk: Chunk, expected: float) -> int:
        """The tally at which a particle is lost in the call that follows, given its expected events."""
        if self.settings.max_events:
            return self.settings.max_events
        chunk.allowance += EVENT_MARGIN * expected
        return int(min(max(LEAST_EVENT_LIMIT, chunk.allowance), MAX_STEPS))

    def _steps_argument(self, chunk: Chunk, micro_steps: int, total: int) -> int:
        return self._allow(chunk, self._burst_steps(total) if total else 0.0)

    def evolve(self, chunk: Chunk, start: float, end: float) -> None:
        limit = self._allow(chunk, self._full_steps(end - start))
        for time, duration in self._segments(start, end):
            self._call(self._full(), "evolve", chunk, time, duration, limit, chunk.states)

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        samples = int(self.settings.M_drift)
        length = samples * self._micro_step
        endpoint = self.settings.drift_estimate == "endpoint"
        burst = (length, _INSTANT) if endpoint else (self.settings.burn_in * length, length)
        limit = self._allow(chunk, (self._macro_steps(end - start) + 1) * self._burst_steps(samples))
        for time, duration in self._segments(start, end):
            self._call(self._frozen(), "nested", chunk, time, duration, limit, self._macro_step, *burst)

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        limit = self._allow(chunk, self._rates[1] * (end - start))
        for time, duration in self._segments(start, end):
            exact_averages(self.model).evolve(chunk, time, duration, limit)

    def weigh_exactly(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        return exact_averages(self.model).weigh(chunk, time, observed)

    def _call(self, program: Program, kernel: str, chunk: Chunk, time: float, *arguments: Any) -> None:
        states, seeds, tallies, values = self._inputs(chunk)
        tallies[0, chunk.lost] = np.inf  # they stay where they are
        program.run(kernel, states, seeds, tallies, values, float(time), *arguments)
        if (faulty := tallies[1] != 0).any():
            stuck = arguments[-1][-len(states) :] if kernel == "evolve" else states
            cause = self.model.fault_in(stuck[:, faulty], time)
            raise FilterError(f"{cause or 'events keep triggering one another. Mend their triggers'}.")
        chunk.work = np.where(chunk.lost, chunk.work, tallies[0])
        chunk.lost |= chunk.work > arguments[1]

    def _slow_terms(self, states: Array, time: float) -> tuple[Array, Array]:
        rates = self.model.tabulate([one.propensity for one in self.model.slow_reactions], states, time)
        return rates, rates

    @property
    def _rates(self) -> tuple[float, float]:
        """From the prior. Fast species may be absent there and be made later, hence the floor."""
        fast, slow = prior_rates(self.model, self.settings.t0)
        return fast or 100.0 * bool(self.model.fast_reactions), slow

    def _full_steps(self, duration: float) -> float:
        return duration * (self._rates[0] / self.settings.eps + self._rates[1])

    def _macro_steps(self, duration: float) -> float:
        return duration * max(self._rates[1], 1 / self._macro_step)

    def _burst_steps(self, samples: float) -> float:
        return samples * (1 + self._micro_step * self._rates[0])
