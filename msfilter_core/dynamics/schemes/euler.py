"""The Euler-Maruyama method for an SDE, of weak order 1."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from msfilter_core.data import Array
from msfilter_core.dynamics.blow_ups import explain_blow_up
from msfilter_core.dynamics.chunk import Chunk, Fault
from msfilter_core.dynamics.memo import no_parameters, remembered
from msfilter_core.dynamics.schemes.base import FixedSteps
from msfilter_core.dynamics.schemes.compiled import Stepper, program_of
from msfilter_core.dynamics.schemes.stretches import stretches
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.formulas.sizes import multiplications
from msfilter_core.kernels.cache import Program
from msfilter_core.kernels.codegen import sde_programs
from msfilter_core.kernels.simd.lanes import Lanes, Rows, Shared, device, rows
from msfilter_core.kernels.simd.stepping import Device
from msfilter_core.kernels.simd.timetable import Moment, just_after
from msfilter_core.models.sde import SDE


def make_step(
    drift: Device, changes: Device, confine: Device, size: int, first: int, last: int, clock: float
) -> Device:
    """`step(s, p, now, h, root, w)` moves rows `first` to `last - 1` of `s` by a step `h`, of root `root`.

    `drift` writes h times the drift; `changes` writes that and the noise term, and computes what they share
    once. `confine` keeps a state in its support.
    `now` is the step's start, `later(now, 1)` its middle and `later(now, 2)` its end.
    `clock` is 1, or 0 where time stands still. This text is copied into programs, which import `simd`.
    """

    @device
    def euler_step(s: Rows, p: Shared, now: Moment, h: Lanes, root: Lanes, w: Rows) -> None:
        pull, push = rows(size), rows(size)
        changes(s, p, now, h, root, w, pull, push)
        for row in range(first, last):
            s[row] = s[row] + push[row] + pull[row]
        confine(s)

    return euler_step


@remembered(64, reads=no_parameters)
def _arithmetic_nanoseconds(model: SDE) -> float:
    noises, size = [one for terms in model.diffusion.values() for one in terms.values()], len(model.variables)
    price = 0.04 * multiplications([*model.drift.values(), *noises], model.variables) + 0.05 * size
    return price * min(1 + size / 16, 5)  # many variables no longer fit into registers


class Euler(FixedSteps, Stepper):
    """Another one-step method is a subclass with its own `make_step`. Macro steps take that too."""

    kinds = ("sde",)
    model: SDE
    make_step = staticmethod(make_step)
    stages = 1  # evaluations of the drift in a step

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        full, frozen = (*self.step_keys, "integrator"), ("micro_step", "integrator", "increments")
        return {"evolve": full, "weigh_along": full, "weigh": (), "relax": frozen, "weigh_burst": frozen}

    def full_program(self, slow_noise: bool = True) -> Program:
        return program_of(self.model, sde_programs.full_program, self.make_step, slow_noise)

    def frozen_program(self) -> Program:
        weak = self.settings.increments == "weak"
        return program_of(self.model, sde_programs.frozen_program, self.make_step, weak)

    def point_program(self) -> Program:
        return program_of(self.model, sde_programs.point_program)

    def advances(self, chunk: Chunk, micro_steps: int, total: int) -> dict[str, Any]:
        return {"steps": int(micro_steps)}

    def nanoseconds(self, steps: float, duration: float, keys: Collection[str]) -> float:
        settings, motions = self.settings, {one for terms in self.model.diffusion.values() for one in terms}
        step, normals = self.stages * _arithmetic_nanoseconds(self.model), 0.8 * len(motions)
        bursts = "increments" in keys
        macro_steps = duration / float(settings.macro_step) if bursts and "macro_step" in keys else 0.0
        noise = normals / (10 if bursts and settings.increments == "weak" else 1)
        return steps * (step + noise) + 3 * (step + normals) * macro_steps

    def explain(self, fault: Fault) -> FilterError:
        return explain_blow_up(fault, self.settings)

    def evolve(self, chunk: Chunk, start: float, end: float, slow_noise: bool = True) -> None:
        for stretch in stretches(self.model, chunk, start, end, self.longest_step()):
            self.run(chunk, self.full_program(slow_noise), "evolve", records=0, **stretch)

    def trace(self, chunk: Chunk, time: float, stride: int, records: int) -> Array:
        """A burst sees what held just before its time, but a pilot's record is of what is to come."""
        return super().trace(chunk, just_after(time) if records else time, stride, records)

    def evolve_without_slow_noise(self, chunk: Chunk, start: float, end: float) -> None:
        for variable in self.model.slow_variables:
            if variable in self.model.support:
                raise UnsupportedError(
                    f"a projective step could carry {variable} out of its support. Set projective=false."
                )
            if any(b.uses(self.model.fast_variables) for b in self.model.diffusion[variable].values()):
                raise UnsupportedError(
                    f"the noise of {variable} depends on a fast variable, so it cannot be added apart from a "
                    "projective step. Set projective=false."
                )
        self.evolve(chunk, start, end, slow_noise=False)

    def add_slow_noise(self, chunk: Chunk, time: float, duration: float) -> None:
        values = self.model.values_at(chunk.states.copy(), time)
        increments: dict[str, Array] = {}
        for row, variable in enumerate(self.model.slow_variables):
            for motion, coefficient in self.model.diffusion[variable].items():
                if motion not in increments:
                    increments[motion] = math.sqrt(duration) * chunk.normals()
                chunk.states[row] += coefficient.evaluate(values) * increments[motion]
