"""How a black box moves and is weighed: by calls to the user's functions, a block of particles at a time."""

import collections
import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.memo import remembered
from msfilter_core.dynamics.schemes.base import FixedSteps, count_steps
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.models.black_box import BlackBox
from msfilter_core.streams import Stream


class BlackBoxSteps(FixedSteps):
    kinds = ("black_box",)
    model: BlackBox
    in_python = True
    block = 1024  # enough for NumPy's cost per call not to matter
    lacks = "a black box cannot freeze its slow variables. Use equation_free or standard."

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        full = ("eps", *self.step_keys)  # the user's functions see eps
        return {"evolve": full, "weigh_along": full, "weigh": ("eps",)}

    def weighing_nanoseconds(self) -> float:
        return 20.0 + 10 * len(self.model.variables)

    def nanoseconds(self, steps: float, duration: float, keys: Collection[str]) -> float:
        return steps * self.weighing_nanoseconds()  # either is a few calls of NumPy

    @property
    def _parameters(self) -> dict[str, float]:
        return {**self.model.parameters, "eps": self.settings.eps}

    def _blocks(self, chunk: Chunk) -> Iterator[tuple[slice, np.random.Generator]]:
        """The box always sees the same blocks with the same generators, however the particles are chunked."""
        stream = chunk.fresh_stream()
        for start in range(0, chunk.states.shape[1], self.block):
            yield slice(start, start + self.block), stream.child(chunk.first + start).generator()

    def _walk(
        self,
        state: Array,
        start: float,
        end: float,
        steps: int,
        rng: np.random.Generator,
        slow_noise: bool = True,
    ) -> Iterator[Array]:
        model, parameters, step = self.model, self._parameters, (end - start) / steps
        noises = [(model.variables.index(key), b) for key, b in model.slow_diffusion.items() if slow_noise]
        for index in range(steps):
            time = start + index * step
            shocks = [
                b.evaluate(model.values_at(state, time)) * rng.normal(0, step**0.5, state.shape[1])
                for _, b in noises
            ]
            state = model.call(model.advance, state.shape, state, time, step, rng, parameters)
            for (row, _), shock in zip(noises, shocks, strict=True):
                state[row] += shock
            if not (finite := np.isfinite(state).all(axis=1)).all():
                key = self.step_key
                raise FilterError(
                    f"{model.variables[int(finite.argmin())]} became infinite or undefined at "
                    f"t={time + step:g}. Try a {key} below {getattr(self.settings, key):g}."
                )
            yield state

    def _evolve(self, chunk: Chunk, start: float, end: float, slow_noise: bool) -> None:
        steps = count_steps(end - start, self.longest_step())
        for block, rng in self._blocks(chunk):
            path = self._walk(chunk.states[:, block].copy(), start, end, steps, rng, slow_noise)
            chunk.states[:, block] = collections.deque(path, maxlen=1)[0]
        chunk.work += steps

    def evolve(self, chunk: Chunk, start: float, end: float) -> None:
        self._evolve(chunk, start, end, slow_noise=True)

    def evolve_without_slow_noise(self, chunk: Chunk, start: float, end: float) -> None:
        if noisy := _noisy_slow_variable(
            self.model, self.longest_step(), self.settings.eps, self.settings.t0
        ):
            raise UnsupportedError(
                f"the box adds noise to the slow variable {noisy}, which a projective step would magnify. "
                "Leave it out of the box and state it as slow_diffusion, or set projective=false."
            )
        self._evolve(chunk, start, end, slow_noise=False)

    def add_slow_noise(self, chunk: Chunk, time: float, duration: float) -> None:
        coefficients = self.model.tabulate(self.model.slow_diffusion.values(), chunk.states, time)
        for key, coefficient in zip(self.model.slow_diffusion, coefficients, strict=True):
            chunk.states[self.model.variables.index(key)] += (
                coefficient * math.sqrt(duration) * chunk.normals()
            )

    def weigh(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        blocks = (chunk.states[:, block] for block, _ in self._blocks(chunk))
        log_weight = [self.model.log_density(state, time, observed, self._parameters) for state in blocks]
        mean = self.model.quantities_at(chunk.states, time)
        return Weights(np.concatenate(log_weight), mean, np.zeros_like(mean))

    def weigh_along(
        self, chunk: Chunk, start: float, end: float, observed: Observed, samples: int
    ) -> Weights:
        shape = (len(self.model.quantities), chunk.states.shape[1])
        total, mean, var = np.full(shape[1], -np.inf), np.zeros(shape), np.zeros(shape)
        drawn, draws = chunk.states.copy(), chunk.uniforms()[0]
        for block, rng in self._blocks(chunk):
            draw = draws[block]
            for state in self._walk(chunk.states[:, block].copy(), start, end, samples, rng):
                log_weight = self.model.log_density(state, end, observed, self._parameters)
                with np.errstate(all="ignore"):
                    total[block] = np.logaddexp(total[block], log_weight)
                    share = np.where(log_weight == -np.inf, 0.0, np.exp(log_weight - total[block]))
                    taken = draw < share  # one uniform serves for all samples, rescaled after each use
                    draw = np.where(taken, draw / share, (draw - share) / (1 - share))
                drawn[:, block] = np.where(taken, state, drawn[:, block])
                offset = self.model.quantities_at(state, end) - mean[:, block]
                mean[:, block] += share * offset
                var[:, block] = (1 - share) * (var[:, block] + share * offset**2)
            chunk.states[:, block] = state
        chunk.work += samples
        return Weights(total - math.log(samples), mean, var, drawn=drawn)


@remembered(64)
def _noisy_slow_variable(model: BlackBox, step: float, eps: float, time: float) -> str | None:
    """Two steps from one state differ by sqrt(step) where there is noise, and by far less elsewhere."""
    stream, parameters = Stream(("slow noise",)), {**model.parameters, "eps": eps}
    state, rng = model.draw_prior(stream, 256, time), stream.generator()

    def spread(length: float) -> Array:
        one, other = (
            model.call(model.advance, state.shape, state.copy(), time, length, rng, parameters) for _ in "ab"
        )
        return ((one - other) ** 2).mean(axis=1)

    noisy = spread(step / 64) > spread(step) / 256
    return next(
        (
            key
            for key, found in zip(model.variables, noisy, strict=True)
            if found and key in model.slow_variables
        ),
        None,
    )
