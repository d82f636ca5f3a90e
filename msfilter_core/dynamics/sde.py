"""How an SDE moves and is weighed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages import sde_averages
from msfilter_core.dynamics.base import Chunk, Observed, Weights, count_steps
from msfilter_core.dynamics.blow_ups import BlowUp
from msfilter_core.dynamics.compiled import CompiledDynamics
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.kernels import LANES
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.codegen import sde_programs
from msfilter_core.models.sde import SDE


class SDEDynamics(CompiledDynamics):
    model: SDE

    def _keys(self) -> Mapping[str, tuple[str, ...]]:
        full, frozen = (*self._full_step_keys, "integrator"), ("micro_step", "integrator", "increments")
        return {
            "evolve": full,
            "weigh_along": full,
            "weigh": (),
            "relax": frozen,
            "weigh_burst": frozen,
            "evolve_averaged": (*frozen, "macro_step", "M_drift", "warm_start", "drift_estimate", "burn_in"),
            "evolve_exactly_averaged": ("macro_step", "integrator"),
            "weigh_exactly": (),
        }

    @property
    def _rk4(self) -> bool:
        return self.settings.integrator == "rk4"

    def _full(self, slow_noise: bool = True) -> Program:
        return self._program(sde_programs.full_program, self._rk4, slow_noise)

    def _frozen(self) -> Program:
        return self._program(sde_programs.frozen_program, self._rk4, self.settings.increments == "weak")

    def _quadrature(self) -> Program:
        fast = self.model.fast_variables
        if len(fast) != 1:
            raise UnsupportedError(f"exact averages need one fast variable, not {len(fast)}. Use multiscale.")
        if not self.model.diffusion[fast[0]]:
            raise UnsupportedError(
                f"{fast[0]} has no noise, so it has no density to integrate. Use multiscale."
            )
        return self._program(sde_programs.quadrature_program, self._rk4)

    def _steps_argument(self, chunk: Chunk, micro_steps: int, total: int) -> int:
        return int(micro_steps)

    def evolve(self, chunk: Chunk, start: float, end: float) -> None:
        self._evolve(self._full(), chunk, start, end)

    def _evolve(self, program: Program, chunk: Chunk, start: float, end: float) -> None:
        steps = count_steps(end - start, self._full_step)
        self._call(program, "evolve", chunk, start, float(end - start), steps, chunk.states)

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        settings, length = self.settings, int(self.settings.M_drift)
        if settings.drift_estimate == "endpoint":
            discarded, averaged = length - 1, 1
        else:  # a warm burst starts in equilibrium, but for the one step that the slow variables took
            discarded, averaged = 0 if settings.warm_start else round(settings.burn_in * length), length
        self.relax(chunk, start, round(settings.burn_in * length))
        steps = count_steps(end - start, self._macro_step)
        burst = (self._micro_step, discarded, averaged, settings.warm_start)
        self._call(self._frozen(), "multiscale", chunk, start, float(end - start), steps, *burst)

    def evolve_exactly_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        program, steps = self._quadrature(), count_steps(end - start, self._macro_step)
        table = sde_averages.tabulate(self.model, program)
        self._call(program, "tabulated", chunk, start, float(end - start), steps, *table)

    def weigh_exactly(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        program, count = self._quadrature(), len(self.model.quantities)
        seen = self._observed(observed)
        log_weight, mean, var = sde_averages.integrate(
            self.model, program, chunk.states, time, seen, chunk.uniforms()
        )
        if np.isnan(log_weight).any():
            sde_averages.check_integrable(self.model, program, chunk.states, time)
        return Weights(log_weight, mean[:count], var[:count])

    def _evolve_without_slow_noise(self, chunk: Chunk, start: float, end: float) -> None:
        for variable in self.model.slow_variables:
            if any(b.uses(self.model.fast_variables) for b in self.model.diffusion[variable].values()):
                raise UnsupportedError(
                    f"the noise of {variable} depends on a fast variable, so it cannot be added apart from a "
                    "projective step. Set projective=false."
                )
        self._evolve(self._full(slow_noise=False), chunk, start, end)

    def _add_slow_noise(self, chunk: Chunk, time: float, duration: float) -> None:
        values = self.model.values_at(chunk.states.copy(), time)
        increments: dict[str, Array] = {}
        for row, variable in enumerate(self.model.slow_variables):
            for motion, coefficient in self.model.diffusion[variable].items():
                if motion not in increments:
                    increments[motion] = math.sqrt(duration) * chunk.normals()
                chunk.states[row] += coefficient.evaluate(values) * increments[motion]

    def _slow_terms(self, states: Array, time: float) -> tuple[Array, Array]:
        slow = self.model.slow_variables
        drift = self.model.tabulate([self.model.drift[one] for one in slow], states, time)
        return drift, self.model.tabulate([self.model.covariance(one, one) for one in slow], states, time)

    def _call(self, program: Program, kernel: str, chunk: Chunk, time: float, *arguments: Any) -> None:
        before = chunk.states.copy()
        states, seeds, tallies, values = self._inputs(chunk)
        program.run(kernel, states, seeds, tallies, values, float(time), *arguments)
        chunk.work = tallies[0]
        result = arguments[-1] if kernel == "evolve" else states
        if not np.isfinite(result).all():
            first = int(np.argmin(np.isfinite(result).all(axis=0))) // LANES * LANES
            start, words, end = (
                array[:, first : first + LANES] for array in (before, seeds, result[-len(states) :])
            )
            blow_up = BlowUp(program, kernel, start, words, values, float(time), arguments, end)
            raise FilterError(blow_up.explain(self.model, self.settings))
