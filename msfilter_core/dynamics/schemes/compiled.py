"""What schemes share that run on kernels."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Fault, Observed, WeightRows, Weights
from msfilter_core.dynamics.memo import no_parameters, remembered
from msfilter_core.dynamics.schemes.base import Scheme
from msfilter_core.errors import FilterError
from msfilter_core.formulas.sizes import multiplications
from msfilter_core.kernels import STILL
from msfilter_core.kernels.cache import Program, load_program, off_the_clock
from msfilter_core.kernels.calls import Call
from msfilter_core.kernels.codegen.source import legend, point_program
from msfilter_core.models.base import Model


@remembered(4096, reads=no_parameters)
def program_of(model: Model, write: Callable[..., str], *options: Any) -> Program:
    with off_the_clock():
        program = load_program(write(model, *options))
        with contextlib.suppress(OSError):  # only people read it
            program.path.with_name(f"legend-{model.fingerprint[:8]}.txt").write_text(legend(model), "utf-8")
    return program


@remembered(64, reads=no_parameters)
def _weighing_nanoseconds(model: Model) -> float:
    return 0.15 * multiplications(model.log_density_terms, model.variables) + 0.5 * len(model.quantities) + 1


class CompiledScheme(Scheme):
    """Operations that do nothing to a chunk but call kernels also run in the compiled loop.

    That loop replays the calls with other parameters. So an argument that follows from parameters must be a
    `Derived` table, or else be declared by `chunk.depends_on`.
    """

    def explain(self, fault: Fault) -> FilterError:
        raise NotImplementedError

    def call(
        self, program: Program, kernel: str, out_rows: int = 0, lost_at: float = math.inf, **arguments: Any
    ) -> Call:
        return Call(program, kernel, self.model, self.settings.eps, arguments, out_rows, lost_at)

    def run(self, chunk: Chunk, program: Program, kernel: str, **arguments: Any) -> Array:
        return chunk.run(self.call(program, kernel, **arguments), self.explain)

    def observed_table(self, observed: Observed) -> Array:
        return np.array([observed.get(key, math.nan) for key in self.model.readings], dtype=float)


class Stepper(CompiledScheme):
    """Moves the full system, and the fast part alone. Subclasses supply a program for each."""

    def full_program(self) -> Program:
        raise NotImplementedError

    def frozen_program(self) -> Program:
        raise NotImplementedError

    def point_program(self) -> Program:
        return program_of(self.model, point_program)

    def advances(self, chunk: Chunk, micro_steps: int, total: int) -> dict[str, Any]:
        """The kernels' `steps`, and any `lost_at`, for advances of `micro_steps` that come to `total`."""
        raise NotImplementedError

    def weighing_nanoseconds(self) -> float:
        return _weighing_nanoseconds(self.model)

    def relax(self, chunk: Chunk, time: float, samples: int) -> None:
        if samples:
            self.trace(chunk, time, samples, 0)

    def trace(self, chunk: Chunk, time: float, stride: int, records: int) -> Array:
        """So many states of the fast part, one below the other, `stride` micro steps apart."""
        program, advances = self.frozen_program(), self.advances(chunk, stride, stride * max(records, 1))
        duration, rows = stride * float(self.settings.micro_step), records * program.module.ROWS
        return self.run(
            chunk, program, "evolve", out_rows=rows, t=time, duration=duration, records=records, **advances
        )

    def weigh(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        count, table = len(self.model.quantities), self.observed_table(observed)
        call = self.call(self.point_program(), "weigh", 1 + 2 * count, STILL, t=time, observed=table)
        return chunk.weigh(call, WeightRows(count, var=1 + count), self.explain)

    def weigh_burst(self, chunk: Chunk, time: float, observed: Observed, samples: int) -> Weights:
        spacing = float(self.settings.micro_step)
        return self.burst(self.frozen_program(), chunk, time, spacing, observed, samples)

    def weigh_along(
        self, chunk: Chunk, start: float, end: float, observed: Observed, samples: int
    ) -> Weights:
        return self.burst(self.full_program(), chunk, end, (end - start) / samples, observed, samples)

    def burst(
        self, program: Program, chunk: Chunk, time: float, spacing: float, observed: Observed, samples: int
    ) -> Weights:
        count, fast = len(self.model.quantities), program.module.FAST
        rows = WeightRows(count, var=1 + count, unmixed=1 + 2 * count, fast=fast)
        call = self.call(
            program,
            "burst",
            out_rows=rows.unmixed + (fast and fast + program.module.ROWS),
            t=time,
            spacing=spacing,
            samples=int(samples),
            observed=self.observed_table(observed),
            **self.advances(chunk, 1, samples if spacing else 0),
        )
        return chunk.weigh(call, rows, self.explain)
