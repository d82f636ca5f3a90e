"""Macro steps of an SDE with exact averages over its one fast variable."""

from collections.abc import Mapping

import numpy as np

from msfilter_core.dynamics.averages import sde_averages
from msfilter_core.dynamics.blow_ups import explain_blow_up
from msfilter_core.dynamics.chunk import Chunk, Fault, Observed, WeightRows, Weights
from msfilter_core.dynamics.memo import no_parameters, remembered
from msfilter_core.dynamics.schemes.compiled import CompiledScheme, program_of
from msfilter_core.dynamics.schemes.stretches import stretches
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.codegen import sde_programs
from msfilter_core.models.sde import SDE


@remembered(256, reads=no_parameters)
def _first_jumping(model: SDE) -> str | None:
    """The trapezoid rule converges slowly over a jump, and can miss a narrow piece altogether."""
    formulas = {
        **{f"the equation of {key}": (a, *model.diffusion[key].values()) for key, a in model.drift.items()},
        **{f"the law of {key}": law.args for key, law in model.laws.items()},
        **{f"the density of {key}": (formula,) for key, formula in model.log_densities.items()},
        **{f"the report {key}": (formula,) for key, formula in model.reports.items()},
    }
    fast = model.fast_variables
    return next((key for key, parts in formulas.items() if any(one.jumps_with(fast) for one in parts)), None)


class Quadrature(CompiledScheme):
    kinds = ("sde",)
    model: SDE

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        return {"evolve_exactly_averaged": ("macro_step", "integrator"), "weigh_exactly": ()}

    def orders(self) -> Mapping[str, int]:
        return {"macro_step": 1}

    def longest_step(self) -> float:
        return float(self.settings.macro_step)

    def steps(self, duration: float) -> float:
        return super().steps(duration) * sde_averages.cost_of_a_step(self.model)

    def program(self) -> Program:
        fast = self.model.fast_variables
        if len(fast) != 1:
            raise UnsupportedError(f"exact averages need one fast variable, not {len(fast)}. Use multiscale.")
        if not self.model.diffusion[fast[0]]:
            raise UnsupportedError(
                f"{fast[0]} has no noise, so it has no density to integrate. Use multiscale."
            )
        if rough := _first_jumping(self.model):
            raise UnsupportedError(
                f"{rough} jumps as {fast[0]} changes, and exact averages need smoothness. Use multiscale."
            )
        return program_of(
            self.model, sde_programs.quadrature_program, self.dynamics.scheme("evolve").make_step
        )

    def explain(self, fault: Fault) -> FilterError:
        if fault.call.kernel == "weigh_exactly":
            return sde_averages.no_stationary_law(self.model, fault.before[:, fault.faulty.argmax()])
        return explain_blow_up(fault, self.settings)

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        program, nothing = self.program(), self.observed_table({})
        table = sde_averages.table_arguments(self.model, program, self.settings.t0)
        for stretch in stretches(self.model, chunk, start, end, self.longest_step()):
            self.run(chunk, program, "tabulated", unobserved=nothing, **stretch, **table)

    def weigh_exactly(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        program, values = self.program(), self.observed_table(observed)
        sums, seen = program.module.QUANTITIES, not np.isnan(values).all()
        call = self.call(
            program, "weigh_exactly", 1 + 2 * sums, t=time, observed=values, seen=seen, draws=True
        )
        return chunk.weigh(call, WeightRows(len(self.model.quantities), var=1 + sums), self.explain)
