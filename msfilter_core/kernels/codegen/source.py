"""Writes a model's formulas as small functions on Lanes.

No text of the user's reaches the source, in which a name is a role and a number, such as `parameter_2`.
So models that differ only in names or parameter values share their compiled code. `legend` gives the names.
"""

import inspect
import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from msfilter_core.formulas.symbols import Role
from msfilter_core.formulas.tree import TIME, Formula, apply, name
from msfilter_core.kernels.codegen.shared_parts import SharedParts
from msfilter_core.kernels.codegen.statements import ATOM, Expressions, Statements
from msfilter_core.kernels.loops import loop_source
from msfilter_core.models.base import Model
from msfilter_core.models.observing import observed_value

SPEED = "@speed"
"""1/eps. In `p` it follows the model's parameters, and the address of the table of inputs follows it."""

INSIDE = "@inside"
"""The time at which a step reads what jumps: a little inside the step, where t may be at its very edge."""

_PRELUDE = '''\
"""A model's kernels, written by msfilter. Each legend-*.txt here has the names of a model that uses them.

s: the rows of a state. p: the parameters. z: the observed values. w: unit noise. h: the step; root: its root.
now: what all particles share at this moment, from `timed`. seen: the same for an observation, from `observe`.
"""

from msfilter_core.kernels.simd.lanes import *
from msfilter_core.kernels.simd.maths import *
from msfilter_core.kernels.simd.moments import *
from msfilter_core.kernels.simd.randomness import *
from msfilter_core.kernels.simd.stepping import *
from msfilter_core.kernels.simd.timetable import *
'''
_WORDS = {
    Role.PARAMETER: "parameter",
    Role.CARRIED: "carried",
    Role.INPUT: "input",
    Role.DEFINITION: "defined",
}


def local_names(model: Model) -> dict[str, str]:
    """What generated code calls each of a model's names."""
    words = {key: _WORDS[symbol.role] for key, symbol in model.scope.table.items() if symbol.role in _WORDS}
    words |= dict.fromkeys(model.slow_variables, "slow") | dict.fromkeys(model.fast_variables, "fast")
    words |= {observed_value(key): "observed" for key in model.readings}
    counts: Counter[str] = Counter()
    labels = {}
    for key, word in words.items():
        counts[word] += 1
        labels[key] = f"{word}_{counts[word]}"
    return labels


def legend(model: Model) -> str:
    """Plain text, which nothing runs."""
    rows = (
        f"{label:<16}{key.removeprefix(observed_value(''))}\n" for key, label in local_names(model).items()
    )
    return f"The names in program.py, for the model {model.name!r}\n\n{''.join(rows)}"


class Source:
    """The text of one program. `moving` names what changes in its innermost loop."""

    def __init__(self, model: Model, moving: Collection[str]) -> None:
        self.model, self.moving = model, set(moving)
        self.places, self.labels = {TIME: "t", INSIDE: "inside"}, {**local_names(model), SPEED: "speed"}
        self.locate("p", [*model.parameters, SPEED])
        self.locate("s", model.scope.rows)
        self.locate("inputs", model.inputs)
        self.shared = {*model.scope.named(Role.PARAMETER, Role.INPUT), SPEED, TIME}
        self.parts, self._numbering = [_PRELUDE], itertools.count(1)
        self.define(INPUTS=len(model.parameters) + 1)

    def locate(self, array: str, names: Iterable[str], offset: int = 0, label: str = "") -> None:
        for number, key in enumerate(names):
            self.places[key] = f"{array}[{offset + number}]"
            if label:
                self.labels[key] = f"{label}_{number + 1}"

    def render(self, formula: Formula) -> str:
        """One expression, with any definition written out. For more than a small formula, use `assign`."""
        return Expressions(self.places, self.moving).text(formula, ATOM if formula.args else 0)

    def assign(self, targets: Mapping[str, Formula]) -> list[str]:
        """Lines that give each target its value. Definitions and common parts are computed once."""
        return Statements(self.places, self.moving, self.labels, self._numbering).assign(targets)

    def define(self, **values: object) -> None:
        self.parts.append("".join(f"{key} = {value}\n" for key, value in values.items()))

    def function(self, signature: str, lines: Iterable[str], purpose: str = "") -> None:
        body = [f'"""{purpose}"""'] * bool(purpose) + [*lines] or ["pass"]
        self.parts.append(f"@device\ndef {signature}:\n" + "".join(f"    {line}\n" for line in body))

    def include(self, function: Callable[..., Any]) -> None:
        """A hand-written function, as text: an edit to it then changes the program's place in the cache."""
        if (text := inspect.getsource(function)) not in self.parts:
            self.parts.append(text)

    def writer(
        self, signature: str, formulas: Mapping[int, Formula] | list[Formula], purpose: str = ""
    ) -> None:
        """A function that writes formulas to the rows of its argument `out`."""
        by_row = formulas.items() if isinstance(formulas, Mapping) else enumerate(formulas)
        self.function(signature, self.assign({f"out[{row}]": formula for row, formula in by_row}), purpose)

    def share(self, shared: SharedParts, formula: Formula) -> Formula:
        """The formula with its shared parts read from the `Moment` that is named for them."""
        rest = shared.of(formula)
        self.locate(shared.moment, shared.parts.values(), label=shared.moment)
        return rest

    def shared_lines(self, parts: Collection[Formula]) -> list[str]:
        """Lines that write shared parts to `out`, given the times `t` and `inside` as Lanes."""
        lines = self.assign({f"out[{row}]": part for row, part in enumerate(parts)})
        if not any(part.uses(self.model.inputs) for part in parts):
            return lines
        reading = "read_inputs(input_table(p, INPUTS), t, inside, inputs)"
        return [f"inputs = rows({len(self.model.inputs)})", reading, *lines]

    def observation(self, extra: Collection[Formula] = ()) -> None:
        """`observe`, `log_density` and `quantities`. The sums have room for `extra` quantities too."""
        model, readings = self.model, [observed_value(key) for key in self.model.readings]
        self.locate("z", readings)
        shared = SharedParts("seen", {*self.shared, *readings}, {*self.shared, *readings})
        density = self.share(shared, apply("add", *model.log_density_terms))
        formulas = [self.share(shared, model.scope[quantity]) for quantity in model.quantities]
        count = len(shared.parts)
        self.function(
            "observe(p, z, time, page)",
            [
                f"out, t, inside = rows({count}), splat(time), splat(time)",
                *self.shared_lines(shared.parts),
                f"return single_moment(out, {count}, page)",
            ],
            "What all particles share in an observation, kept in a `page` of OBSERVED_ROWS.",
        )
        self.function("log_density(s, seen)", [*self.assign({"total": density}), "return splat(total)"])
        self.writer("quantities(s, seen, out)", formulas, "The variables, then the reports.")
        varies = tuple(formula.uses(self.moving) for formula in (*formulas, *extra))
        self.define(
            OBSERVED_ROWS=f"STAGES * {count}",
            VARIES=varies,
            QUANTITIES=len(varies),
            SUMS=f"HEAD + 3 * {len(varies)}",
        )

    def sampling(self) -> None:
        """All that the kernel `burst` needs to weigh its samples."""
        self.observation()
        self.define(FAST=len(self.model.fast_variables))
        self.writer("fast_values(s, out)", [name(variable) for variable in self.model.fast_variables])

    def finish(self, *loops: str) -> str:
        return "\n\n".join([*self.parts, loop_source(*loops)])

    def finish_with_burst(self, dynamics: str, *loops: str) -> str:
        """A program in which the loop `dynamics` has `advance` and `next_sample`, which take plain times."""
        self.sampling()
        return self.finish(dynamics, "plain_time", "evolve", "burst", *loops)

    def finish_with_point(self) -> str:
        """A program that weighs states as they are, once it has `reject`."""
        self.define(ROWS=len(self.model.variables))
        self.observation()
        return self.finish("point")


def point_program(model: Model) -> str:
    source = Source(model, model.variables)
    source.function("reject(s, tally)", [])
    return source.finish_with_point()
