"""Finds out why an SDE's state stopped being finite. One NaN soon spreads to all variables, so it replays."""

from dataclasses import replace

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages.sde_averages import integrate, no_stationary_law
from msfilter_core.dynamics.chunk import Fault
from msfilter_core.errors import FilterError, UnstableError
from msfilter_core.kernels import LANES
from msfilter_core.models.sde import SDE
from msfilter_core.settings import Settings

_RUNAWAY = 1e12  # a state this large, just before it overflows, points to an unstable step


def explain_blow_up(fault: Fault, settings: Settings) -> FilterError:
    model = fault.call.model
    assert isinstance(model, SDE)
    if not np.isfinite(fault.before).all():
        variable = model.variables[int(np.isfinite(fault.before).all(axis=1).argmin())]
        return FilterError(f"{variable} starts infinite or undefined. Mend its `initial`.")
    return UnstableError(_BlowUp(fault).explain(model, settings))


class _BlowUp:
    """A kernel's call, cut down to one block that it broke."""

    def __init__(self, fault: Fault) -> None:
        offset = int(fault.faulty.argmax()) // LANES * LANES
        self.start, self.end = (states[:, offset : offset + LANES] for states in (fault.before, fault.after))
        self.stream, self.first, call = fault.stream, fault.first + offset, fault.call
        given, self.program = call.arguments, call.program
        if call.kernel == "burst":  # it comes down to plain steps, as a trace does
            length = given["spacing"] * given["samples"]
            time = given["t"] - self.program.module.CLOCK * length
            call = replace(call, kernel="evolve").with_arguments(
                t=time, duration=length, steps=given["samples"]
            )
        elif records := given.get("records"):
            call = call.with_arguments(duration=given["duration"] * records, steps=given["steps"] * records)
        self.call, self.kernel = call.with_arguments(records=0), call.kernel
        self.time, self.duration, self.steps = (call.arguments[key] for key in ("t", "duration", "steps"))

    def _replay(self, steps: int) -> Array:
        states = self.start.copy()
        if steps:
            shorter = self.call.with_arguments(duration=self.duration * steps / self.steps, steps=steps)
            shorter.run(states, np.zeros((3, LANES)), self.stream, self.first)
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
                for column in np.flatnonzero(np.isnan(integrate(model, self.program, last, time)[0])):
                    raise no_stationary_law(model, last[:, column])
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
    for variable in model.drift:
        parts = [
            ("drift", model.drift[variable]),
            *(("diffusion", b) for b in model.diffusion[variable].values()),
        ]
        for part, formula in parts:
            if not np.isfinite(formula.evaluate(values)):
                suspects = " or ".join([key for key in model.drift if key in formula.names][:3])
                return (
                    f"the {part} of {variable} is undefined or infinite at "
                    f"{model.describe_state(state, formula.names)} (t={time:g}). Guard the formula, as in "
                    f"sqrt(max(x, 0)), give {suspects or 'a variable'} a `support`, or use a smaller step."
                )
    return None
