"""Finds out why an SDE's state stopped being finite. One NaN soon spreads to all variables, so it replays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages.sde_averages import check_integrable
from msfilter_core.kernels import LANES
from msfilter_core.kernels.cache import Program
from msfilter_core.models.sde import SDE
from msfilter_core.settings import Settings

_RUNAWAY = 1e12  # a state this large, just before it overflows, points to an unstable step


@dataclass
class BlowUp:
    """A kernel's call, cut down to one block that it broke."""

    program: Program
    kernel: str
    start: Array
    seeds: np.ndarray
    values: Array
    time: float
    arguments: tuple[Any, ...]
    end: Array

    def __post_init__(self) -> None:
        self.duration, self.steps, *self.rest = self.arguments
        if self.kernel in ("burst", "evolve"):  # both come down to plain steps
            repeats = self.rest[0] if self.kernel == "burst" else len(self.rest[0]) // len(self.start)
            self.duration, self.steps = self.duration * repeats, self.steps * repeats
            self.time -= (self.kernel == "burst") * self.program.module.CLOCK * self.duration
            self.kernel = "evolve"

    def _replay(self, steps: int) -> Array:
        states = self.start.copy()
        if steps:
            inputs = (states, self.seeds.copy(), np.zeros((2, LANES)), self.values, self.time)
            rest = [states] if self.kernel == "evolve" else self.rest
            self.program.run(self.kernel, *inputs, self.duration * steps / self.steps, steps, *rest)
        return states

    def _last_finite(self) -> tuple[int, Array]:
        """How many steps leave all states finite, and the states one step later."""
        good, bad, broken = 0, self.steps + 1, self.end
        while bad - good > 1:
            middle = min((good + bad) // 2, 2 * good + 1)  # most blow-ups come early
            if np.isfinite(states := self._replay(middle)).all():
                good = middle
            else:
                bad, broken = middle, states
        return good, broken

    def explain(self, model: SDE, settings: Settings) -> str:
        good, broken = self._last_finite()
        clock = self.program.module.CLOCK if self.kernel == "evolve" else 1
        time, last = self.time + clock * self.duration * good / self.steps, self._replay(good)
        lane = int(np.argmin(np.isfinite(broken).all(axis=0)))
        state, earlier = last[:, lane], self._replay(max(good - 1, 0))[:, lane]
        # A macro step that is too long overshoots ever further, and the fast part gives way first.
        doubled = np.abs(state) / 2 > np.maximum(np.abs(earlier), 1.5)
        overshot = doubled & (np.sign(state) == -np.sign(earlier))
        if self.kernel != "evolve" and overshot[: len(model.slow_variables)].any():
            variable = model.variables[int(overshot.argmax())]
        elif np.abs(state).max() > _RUNAWAY:
            variable = model.variables[int(np.abs(state).argmax())]
        elif undefined := _undefined_formula(model, state, time):
            return undefined
        else:
            if self.kernel == "tabulated":
                check_integrable(model, self.program, last, time)
            # Fast variables come last, and within a macro step they break first.
            variable = model.variables[np.flatnonzero(~np.isfinite(broken[:, lane]))[-1]]
        fast = variable in model.fast_variables
        key = "micro_step" if fast or (self.kernel == "evolve" and model.fast_variables) else "macro_step"
        otherwise = (
            "it has no stationary law, or needs a `support`" if fast else "the equation itself explodes"
        )
        return (
            f"{variable} became infinite or undefined near t={time:g}. Try a {key} below "
            f"{getattr(settings, key):g}. If that does not help, {otherwise}."
        )


def _undefined_formula(model: SDE, state: Array, time: float) -> str | None:
    values = model.values_at(state, time)
    for variable in model.variables:
        parts = [
            ("drift", model.drift[variable]),
            *(("diffusion", b) for b in model.diffusion[variable].values()),
        ]
        for part, formula in parts:
            if not np.isfinite(formula.evaluate(values)):
                return (
                    f"the {part} of {variable} is undefined or infinite at "
                    f"{model.describe_state(state, formula.names)} (t={time:g}). Guard the formula, as in "
                    "sqrt(max(x, 0)), give a fast variable a `support`, or use a smaller step."
                )
    return None
