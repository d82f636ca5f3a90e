"""What SDEs and reaction networks share: the calls into their kernels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Chunk, Dynamics, Observed, Weights
from msfilter_core.kernels.cache import Program, load_program, off_the_clock
from msfilter_core.kernels.codegen.source import point_program
from msfilter_core.kernels.simd.randomness import seed_lanes

_programs: dict[tuple[Any, ...], Program] = {}


class CompiledDynamics(Dynamics):
    """Subclasses supply two programs, of the full system and of the fast part alone."""

    def _full(self) -> Program:
        raise NotImplementedError

    def _frozen(self) -> Program:
        raise NotImplementedError

    def _steps_argument(self, chunk: Chunk, micro_steps: int, total: int) -> int:
        """The kernels' `steps`, for advances of `micro_steps` each that come to `total`."""
        raise NotImplementedError

    def _call(self, program: Program, kernel: str, chunk: Chunk, time: float, *arguments: Any) -> None:
        """Run a kernel on a chunk, and raise FilterError if that left it in a state that cannot go on."""
        raise NotImplementedError

    def _program(self, write: Callable[..., str], *options: bool) -> Program:
        key = (self.model.fingerprint, write, options)
        if key not in _programs:
            with off_the_clock():
                _programs[key] = load_program(write(self.model, *options))
        return _programs[key]

    def _inputs(self, chunk: Chunk) -> tuple[Array, np.ndarray, Array, Array]:
        """The arguments with which every moving kernel starts: states, seeds, tallies and values."""
        size = chunk.states.shape[1]
        tallies = np.zeros((2, size))
        tallies[0] = chunk.work
        return chunk.states, seed_lanes(chunk.fresh_stream(), chunk.first, size), tallies, self._values()

    def _values(self) -> Array:
        return np.array([*self.model.parameters.values(), 1 / self.settings.eps])

    def _observed(self, observed: Observed) -> Array:
        return np.array([observed.get(key, math.nan) for key in self.model.observed], dtype=float)

    def relax(self, chunk: Chunk, time: float, samples: int) -> None:
        if samples:
            self._trace(chunk, time, samples, chunk.states)

    def _trace(self, chunk: Chunk, time: float, stride: int, out: Array) -> None:
        """Fill `out` with states of the fast part, one below the other, `stride` micro steps apart."""
        steps = self._steps_argument(chunk, stride, stride * len(out) // len(chunk.states))
        self._call(self._frozen(), "evolve", chunk, time, stride * self._micro_step, steps, out)

    def weigh(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        return self._burst(self._program(point_program), chunk, time, 0.0, observed, 1)

    def weigh_burst(self, chunk: Chunk, time: float, observed: Observed, samples: int) -> Weights:
        return self._burst(self._frozen(), chunk, time, self._micro_step, observed, samples)

    def weigh_along(
        self, chunk: Chunk, start: float, end: float, observed: Observed, samples: int
    ) -> Weights:
        return self._burst(self._full(), chunk, end, (end - start) / samples, observed, samples)

    def _burst(
        self, program: Program, chunk: Chunk, time: float, spacing: float, observed: Observed, samples: int
    ) -> Weights:
        count = len(self.model.quantities)
        out = np.empty((1 + 2 * count + program.module.FAST, chunk.states.shape[1]))
        steps = self._steps_argument(chunk, 1, samples if spacing else 0)
        self._call(program, "burst", chunk, time, spacing, steps, int(samples), self._observed(observed), out)
        mean, var, unmixed = np.split(out[1:], [count, 2 * count])
        return Weights(out[0] - math.log(samples), mean, var, unmixed if len(unmixed) else None)
