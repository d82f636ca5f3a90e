"""The classical Runge-Kutta method for the drift of an SDE, with Euler's term for its noise."""

from collections.abc import Mapping

from msfilter_core.dynamics.schemes.euler import Euler
from msfilter_core.kernels.simd.lanes import Lanes, Rows, Shared, device, rows
from msfilter_core.kernels.simd.stepping import Device
from msfilter_core.kernels.simd.timetable import Moment, later
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings


def make_step(
    drift: Device, changes: Device, confine: Device, size: int, first: int, last: int, clock: float
) -> Device:
    weights, nodes = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.0, 0.5, 0.5, 1.0, 0.0)

    @device
    def runge_kutta_step(s: Rows, p: Shared, now: Moment, h: Lanes, root: Lanes, w: Rows) -> None:
        trial, pull, change = rows(size), rows(size), rows(size)
        changes(s, p, now, h, root, w, pull, change)
        for row in range(size):
            trial[row] = s[row]
        for stage in range(4):
            if stage:
                drift(trial, p, later(now, int(2 * clock * nodes[stage])), h, pull)
            for row in range(first, last):
                change[row] += weights[stage] * pull[row]
                trial[row] = s[row] + nodes[stage + 1] * pull[row]
            confine(trial)
        for row in range(first, last):
            s[row] += change[row]
        confine(s)

    return runge_kutta_step


class RungeKutta(Euler):
    make_step = staticmethod(make_step)
    stages = 4

    @classmethod
    def applies(cls, model: Model, settings: Settings) -> bool:
        return settings.integrator == "rk4"

    def orders(self) -> Mapping[str, int]:
        return {self.step_key: 1 if any(self.model.diffusion.values()) else 4}
