"""The SSA of a network's slow reactions, at propensities averaged exactly over the fast ones.

Where the fast groups are birth-death chains, a kernel works the averages out as it goes. Other groups are
solved for and remembered in Python, between one slow event and the next.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msfilter_core.dynamics.averages.network_averages import exact_averages, steady_pieces
from msfilter_core.dynamics.chunk import Chunk, Fault, Observed, WeightRows, Weights
from msfilter_core.dynamics.memo import no_parameters, remembered
from msfilter_core.dynamics.schemes.compiled import CompiledScheme
from msfilter_core.dynamics.schemes.ssa import SSA
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.kernels.codegen import chain_programs, network_programs
from msfilter_core.models.fast_groups import are_apart, chains_of
from msfilter_core.models.reactions import ReactionNetwork

# In events of the SSA: a slow event and a weight, for a short chain and for the solver.
_CHAIN_COSTS, _SOLVER_COSTS = (15, 60), (3000, 1000)


@dataclass(frozen=True)
class _Form:
    smooth: bool  # propensities vary between switch times
    moves_in_kernel: bool
    weighs_in_kernel: bool


@remembered(256, reads=no_parameters)
def _form(model: ReactionNetwork, unrecorded: str) -> _Form:
    chains, seen = (
        chains_of(model),
        [*model.log_density_terms, *(model.scope[key] for key in model.quantities)],
    )
    smooth = bool(model.timing(model.reactions).smooth)
    return _Form(smooth, chains is not None, chains is not None and are_apart(seen, chains))


class StationarySSA(CompiledScheme):
    kinds = ("reactions",)
    model: ReactionNetwork

    @property
    def form(self) -> _Form:
        return _form(self.model, self.model.unrecorded)

    @property
    def ssa(self) -> SSA:
        return self.dynamics.scheme("relax")

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"evolve_exactly_averaged": ("max_events", *self.orders()), "weigh_exactly": ()}

    def orders(self) -> Mapping[str, int]:
        """Rates that vary smoothly are read in the middle of each macro step."""
        return {"macro_step": 2} if self.form.smooth else {}

    def longest_step(self) -> float:
        return float(self.settings.macro_step) if self.form.smooth else 0.0

    @property
    def event_cost(self) -> float:
        return (_CHAIN_COSTS if self.form.moves_in_kernel else _SOLVER_COSTS)[0]

    def steps(self, duration: float) -> float:
        return self.event_cost * duration * max(self.ssa.rates[1], 10 if self.form.moves_in_kernel else 100)

    def weight_steps(self) -> float:
        return (_CHAIN_COSTS if self.form.weighs_in_kernel else _SOLVER_COSTS)[1]

    def check(self) -> None:
        self.ssa.check_accumulators()
        if self.model.events:
            raise UnsupportedError("exact averages do not follow events. Use multiscale.")

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        self.ssa.check_noise()
        self.check()
        if not self.model.slow_reactions:
            return
        limit = self.ssa.event_limit(chunk, self.ssa.rates[1] * (end - start))
        step = self.longest_step() or math.inf
        if self.form.moves_in_kernel:
            program = self.ssa.program(chain_programs.moving_program, False)
            times: dict[str, Any] = {"t": start, "duration": end - start, "macro_step": step}
            self.run(
                chunk, program, "slow_ssa", lost_at=limit, limit=limit, discarded=0.0, averaged=0.0, **times
            )
        else:
            self.move_by_solver(
                chunk, steady_pieces(self.model, start, end, step, leaping=False), limit, False
            )

    def move_by_solver(
        self, chunk: Chunk, pieces: list[tuple[float, float]], limit: int, leaping: bool
    ) -> None:
        program = self.ssa.program(network_programs.given_rates_program, leaping)
        call = self.call(
            program, "one_step", lost_at=limit, left_row=len(chunk.states) + len(self.model.slow_reactions)
        )
        for time, duration in pieces:
            exact_averages(self.model, self.model.unrecorded).evolve(chunk, call, time, duration)

    def weigh_exactly(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        self.check()
        if not self.form.weighs_in_kernel:
            return exact_averages(self.model, self.model.unrecorded).weigh(chunk, time, observed)
        count, program = len(self.model.quantities), self.ssa.program(chain_programs.weighing_program)
        call = self.call(
            program, "weigh_exactly", 1 + 2 * count, t=time, observed=self.observed_table(observed)
        )
        return chunk.weigh(call, WeightRows(count, var=1 + count), self.explain)

    def explain(self, fault: Fault) -> FilterError:
        """The solver meets the same trouble, and can name it."""
        stuck, arguments = fault.after[:, fault.faulty][:, :1], fault.call.arguments
        averages = exact_averages(self.model, self.model.unrecorded)
        for share in (1e-9, 0.25, 0.5, 0.75, 1 - 1e-9):
            averages.check(stuck, arguments["t"] + share * arguments.get("duration", 0.0))
        return self.ssa.explain(fault)
