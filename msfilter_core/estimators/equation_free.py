"""Averaged weights from a simulator of the full system alone, whose slow variables barely move in a burst."""

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.schemes.base import count_steps
from msfilter_core.errors import MEASURE, UnsupportedError
from msfilter_core.estimators.base import Estimator

_LONG_BURST = 0.1  # as a share of the gap between observations


class EquationFree(Estimator):
    name = "equation_free"
    averages = True
    operations = ("evolve", "weigh_along", "weigh")
    reads = ("M", "projective")

    def keys(self) -> set[str]:
        projection = {"M_drift", "macro_step", "burn_in"} if self.settings.projective else set()
        return self.with_pilots_keys(super().keys() | projection)

    @property
    def spacing(self) -> float:
        return float(self.settings.micro_step) * self.settings.eps

    def burst(self, start: float, end: float) -> tuple[float, int]:
        """When the burst that ends at the observation starts, and its samples: M, or as many as fit."""
        if int(self.settings.M) * self.spacing < 0.999 * (end - start):
            return end - int(self.settings.M) * self.spacing, int(self.settings.M)
        return start, count_steps(end - start, self.spacing)

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        if (until := self.burst(start, end)[0]) > start:
            (self.project if self.settings.projective else self.dynamics.evolve)(chunk, start, until)

    def project(self, chunk: Chunk, start: float, end: float) -> None:
        """For each macro step: let the fast variables settle, measure the slow drift, and extrapolate."""
        steps = count_steps(end - start, float(self.settings.macro_step))
        step, measured = (end - start) / steps, int(self.settings.M_drift) * self.spacing
        settling = round(self.settings.burn_in * int(self.settings.M_drift)) * self.spacing
        if settling + measured >= step:  # there is nothing to skip
            self.dynamics.evolve(chunk, start, end)
            return
        if measured < 1e-12 * max(abs(end), step):
            raise UnsupportedError("a burst is lost in the rounding of times at this eps. Use multiscale.")
        slow = [self.model.variables.index(variable) for variable in self.model.slow_variables]
        scheme = self.dynamics.scheme("evolve")
        for index in range(steps):
            time = start + index * step + settling
            if settling:
                scheme.evolve_without_slow_noise(chunk, time - settling, time)
            before = chunk.states[slow]
            scheme.evolve_without_slow_noise(chunk, time, time + measured)
            change = (chunk.states[slow] - before) * ((step - settling) / measured - 1)
            scheme.add_slow_noise(chunk, time, step)
            chunk.states[slow] += change

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        begin, samples = self.burst(start, end)
        return self.dynamics.weigh_along(chunk, begin, end, observed, samples)

    def review(self, weights: Array, start: float, end: float) -> dict[str, str]:
        length = end - self.burst(start, end)[0]
        if length <= _LONG_BURST * (end - start) * 1.001:
            return {}
        return {
            "long bursts": f"a burst takes {length / (end - start):.0%} of the gap before t={end:g}, so "
            "the slow variables move during it and the estimates lag. Lower M. " + MEASURE
        }

    def expected_steps(self, duration: float, n_times: int) -> float:
        full, settings = super().expected_steps(duration, n_times), self.settings
        if not settings.projective:
            return full
        return min(
            full, duration / float(settings.macro_step) * int(settings.M_drift) + n_times * int(settings.M)
        )
