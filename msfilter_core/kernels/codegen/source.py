"""Writes formulas as small functions on Lanes.

No text of the user's reaches the source: a variable is `s[2]` and a parameter `p[0]`. Models that differ
only in names or parameter values therefore share their compiled code.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from msfilter_core.formulas.tree import CONDITIONS, TIME, Formula, apply
from msfilter_core.kernels.loops import loop_source
from msfilter_core.models.base import Model, observed_value

SPEED = "@speed"
"""1/eps, which follows the model's parameters in `p`."""

_PRELUDE = """\
from msfilter_core.kernels.simd.lanes import *
from msfilter_core.kernels.simd.maths import *
from msfilter_core.kernels.simd.moments import *
from msfilter_core.kernels.simd.randomness import *
from msfilter_core.kernels.simd.stepping import *
"""
_INFIX = {"add": "+", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "==", "and": "&", "or": "|"}
_RENAMED = {"abs": "fabs", "min": "minimum", "max": "maximum"}
_MAX_MULTIPLIED_POWER = 16
_TERMS_IN_A_ROW = 32  # Python's compiler recurses along a sum, so longer ones are bracketed


class Source:
    """The text of one program. `moving` names what changes in its innermost loop."""

    def __init__(self, model: Model, moving: Collection[str]) -> None:
        self.model, self.moving = model, set(moving)
        self.places = {TIME: "t"}
        self.locate("s", model.variables)
        self.locate("p", [*model.parameters, SPEED])
        self.parts = [_PRELUDE]

    def locate(self, array: str, names: Iterable[str], offset: int = 0) -> None:
        self.places |= {key: f"{array}[{index}]" for index, key in enumerate(names, offset)}

    def define(self, **values: object) -> None:
        self.parts.append("".join(f"{key} = {value}\n" for key, value in values.items()))

    def function(self, signature: str, lines: Iterable[str]) -> None:
        body = "".join(f"    {line}\n" for line in [*lines] or ["pass"])
        self.parts.append(f"@device\ndef {signature}:\n{body}")

    def include(self, function: Callable[..., Any]) -> None:
        """A hand-written function, as text: an edit to it then changes the program's place in the cache."""
        if (text := inspect.getsource(function)) not in self.parts:
            self.parts.append(text)

    def writer(self, signature: str, formulas: Mapping[int, Formula] | list[Formula]) -> None:
        """A function that writes formulas to the rows of its argument `out`."""
        by_row = formulas.items() if isinstance(formulas, Mapping) else enumerate(formulas)
        self.function(signature, (f"out[{row}] = {self.render(formula)}" for row, formula in by_row))

    def observation(self, extra: Iterable[Formula] = ()) -> None:
        """`log_density`, and `quantities`: the model's, then any extra ones."""
        self.locate("z", map(observed_value, self.model.readings))
        density = self.render(apply("add", *self.model.log_density_terms))
        self.function("log_density(s, p, t, z)", [f"return splat({density})"])
        formulas = [*(self.model.scope[quantity] for quantity in self.model.quantities), *extra]
        self.writer("quantities(s, p, t, out)", formulas)
        self.define(VARIES=tuple(formula.uses(self.moving) for formula in formulas))
        self.define(QUANTITIES=len(formulas), SUMS=f"HEAD + 3 * {len(formulas)}")

    def finish(self, *loops: str) -> str:
        return "\n\n".join([*self.parts, loop_source(*loops)])

    def finish_with_burst(self, dynamics: str, *loops: str) -> str:
        """A program in which the loop `dynamics` moves the state, with kernels that evolve and weigh it."""
        self.observation()
        fast = self.model.fast_variables if dynamics != "still" else ()
        self.define(FAST=len(fast))
        self.writer("fast_values(s, out)", [self.model.scope[variable] for variable in fast])
        return self.finish(dynamics, "evolve", "burst", *loops)

    def render(self, formula: Formula) -> str:
        op, args = formula.op, formula.args
        if not args:
            return self.places[formula.value] if op == "name" else repr(formula.value)
        if op in CONDITIONS and not formula.names:
            return f"(splat(0.0) == {0.0 if formula.evaluate({}) else 1.0})"
        if op in ("add", "mul"):
            # What stays fixed comes first, so that the compiler can take it out of the loop.
            parts = [
                self.render(arg) for arg in sorted(args, key=lambda arg: (arg.uses(self.moving), arg.depth))
            ]
            groups = [
                parts[index : index + _TERMS_IN_A_ROW] for index in range(0, len(parts), _TERMS_IN_A_ROW)
            ]
            sign = f" {_INFIX[op]} "
            joined = [f"({sign.join(group)})" for group in groups]
            return joined[0] if len(joined) == 1 else f"({sign.join(joined)})"
        if op == "power":
            return self._power(*args)
        parts = [self.render(arg) for arg in args]
        if op in _INFIX:
            return f"({parts[0]} {_INFIX[op]} {parts[1]})"
        return f"(~{parts[0]})" if op == "not" else f"{_RENAMED.get(op, op)}({', '.join(parts)})"

    def _power(self, base: Formula, exponent: Formula) -> str:
        text = self.render(base)
        if exponent.op == "number":
            size = abs(exponent.value)
            if size == 0.5 or (size == int(size) and size <= _MAX_MULTIPLIED_POWER):
                value = f"sqrt({text})" if size == 0.5 else f"whole_power({text}, {int(size)})"
                return value if exponent.value > 0 else f"(1.0 / {value})"
        return f"power(splat({text}), splat({self.render(exponent)}))"


def point_program(model: Model) -> str:
    """Weighs states as they are: a burst of one sample, in which nothing moves."""
    source = Source(model, model.variables)
    source.define(ROWS=len(model.variables), CLOCK=0.0)
    return source.finish_with_burst("still")
