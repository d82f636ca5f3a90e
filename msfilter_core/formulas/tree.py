"""Formulas as trees: building them, evaluating them with NumPy, and taking them apart."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.formulas.operations import COMPARISONS as COMPARISONS
from msfilter_core.formulas.operations import CONDITIONS as CONDITIONS
from msfilter_core.formulas.operations import JUMPING, OPERATIONS

_MOST_OPENED = 500  # parts, written out, of a definition that is looked into


@dataclass(frozen=True)
class Formula:
    """A number, a name, or an operation on other formulas. Build one with `number`, `name` and `apply`."""

    op: str
    args: tuple[Formula, ...] = ()
    value: Any = None

    @functools.cached_property
    def names(self) -> frozenset[str]:
        if self.op == "name":
            return frozenset([self.value])
        return frozenset().union(*(arg.names for arg in self.args))

    @functools.cached_property
    def size(self) -> int:
        """Its parts as written, where a definition is one; likewise `depth`."""
        return 1 + sum(arg.size for arg in self.args)

    @functools.cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    @functools.cached_property
    def full_size(self) -> int:
        """Its parts if definitions were written out; likewise `full_depth`."""
        return 1 + sum(arg.full_size for arg in self.args)

    @functools.cached_property
    def full_depth(self) -> int:
        return 1 + max((arg.full_depth for arg in self.args), default=0)

    @functools.cached_property
    def definitions(self) -> tuple[Definition, ...]:
        """The definitions within it, each after those that it uses."""
        return definitions_in(self.args)

    def uses(self, names: Collection[str]) -> bool:
        return not self.names.isdisjoint(names)

    def jumps_with(self, names: Collection[str]) -> bool:
        """Whether it may be discontinuous in any of these names."""
        return any(part.op in JUMPING and part.uses(names) for part in self.walk())

    def walk(self) -> Iterator[Formula]:
        """Itself and all its parts, but those of a definition only once."""
        pending = [*(definition.body for definition in self.definitions), self]
        while pending:
            yield (part := pending.pop())
            if not isinstance(part, Definition):
                pending += part.args[::-1]

    def parts(self, op: str) -> tuple[Formula, ...]:
        """The terms (op `add`) or the factors (op `mul`)."""
        return self.args if self.op == op else (self,)

    def substitute(self, replacements: Mapping[str, Formula]) -> Formula:
        redefined: dict[Formula, Formula] = {}

        def rebuild(part: Formula) -> Formula:
            if not part.uses(replacements):
                return part
            if isinstance(part, Definition):
                return redefined[part]
            return apply(part.op, *map(rebuild, part.args)) if part.args else replacements[part.value]

        for definition in self.definitions:
            redefined[definition] = define(definition.value, rebuild(definition.body))
        return rebuild(self)

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value, by NumPy's rules: arrays broadcast, and an undefined result is NaN."""
        return evaluate_all([self], values)[0] if self.args else self._evaluate(values)

    def _evaluate(self, values: Mapping[Any, Any]) -> Any:
        if self.args:
            return OPERATIONS[self.op](*[arg._evaluate(values) for arg in self.args])
        return values[self.value] if self.op == "name" else self.value

    def __str__(self) -> str:
        if not self.args:
            return str(self.value).removeprefix("@") if self.op == "name" else repr(self.value)
        if sign := {"add": " + ", "mul": "*", "div": "/", "power": "**"}.get(self.op):
            return f"({sign.join(map(str, self.args))})"
        return f"{self.op}({', '.join(map(str, self.args))})"

    def __add__(self, other: Formula | float) -> Formula:
        return apply("add", self, other)

    def __mul__(self, other: Formula | float) -> Formula:
        return apply("mul", self, other)

    def __neg__(self) -> Formula:
        return apply("mul", -1, self)

    def __sub__(self, other: Formula | float) -> Formula:
        return self + -other

    def __rsub__(self, other: float) -> Formula:
        return -self + other

    def __truediv__(self, other: Formula | float) -> Formula:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Formula:
        return apply("div", other, self)

    __radd__ = __add__
    __rmul__ = __mul__


class Definition(Formula):
    """A formula that is computed once, however many use it. `value` is its name. Build one with `define`.

    Definitions that build on one another would make a tree of exponential size, so nothing here recurses into
    one: whatever must see its body goes through `definitions`, in order.
    """

    size = depth = 1

    @property
    def body(self) -> Formula:
        return self.args[0]

    @functools.cached_property
    def definitions(self) -> tuple[Definition, ...]:
        return (*self.body.definitions, self)

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(repr(self.body).encode()).hexdigest()

    def _evaluate(self, values: Mapping[Any, Any]) -> Any:
        return values[self]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Definition) and (self.value, self._digest) == (other.value, other._digest)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Definition({self.value!r}, {self._digest})"

    def __str__(self) -> str:
        return str(self.value)


def define(label: str, body: Formula) -> Formula:
    return Definition("define", (body,), label) if body.args else body


def definitions_in(formulas: Iterable[Formula]) -> tuple[Definition, ...]:
    return tuple(dict.fromkeys(one for formula in formulas for one in formula.definitions))


def evaluate_all(formulas: Collection[Formula], values: Mapping[str, Any]) -> list[Any]:
    """The value of each, with any definition that they share evaluated once."""
    definitions = definitions_in(formulas)
    known: Any = dict(values) if definitions else values
    with np.errstate(all="ignore"):
        for definition in definitions:
            known[definition] = definition.body._evaluate(known)
        return [formula._evaluate(known) for formula in formulas]


def number(value: float) -> Formula:
    return Formula("number", value=float(value))


def name(text: str) -> Formula:
    return Formula("name", value=text)


ZERO, ONE = number(0), number(1)
TRUE, FALSE = Formula("eq", (ZERO, ZERO)), Formula("eq", (ZERO, ONE))
# Names that we make start with "@", which no model's name can.
TIME = "@t"


def apply(op: str, *operands: Formula | float) -> Formula:
    """An operation of `OPERATIONS`, with constants folded and nested sums and products flattened."""
    args = tuple(arg if isinstance(arg, Formula) else number(arg) for arg in operands)
    if op in ("add", "mul"):
        return _gather(op, args)
    if not any(arg.names for arg in args):
        value = Formula(op, args).evaluate({})
        return (TRUE if value else FALSE) if op in CONDITIONS else number(value)
    if op == "where" and not args[0].names:
        return args[1] if args[0] == TRUE else args[2]
    if op == "log" and args[0].op == "exp":
        return args[0].args[0]
    if op == "div" and args[1].op == "exp":
        return args[0] * apply("exp", -args[1].args[0])
    if op == "power" and args[1] == ZERO:
        return ONE
    if op in ("div", "power") and args[1] == ONE:
        return args[0]
    return Formula(op, args)


def _gather(op: str, args: tuple[Formula, ...]) -> Formula:
    neutral = ZERO if op == "add" else ONE
    flat = [part for arg in args for part in arg.parts(op)]
    constant = number(Formula(op, (neutral, *(part for part in flat if not part.names))).evaluate({}))
    if op == "mul" and constant == ZERO:
        return ZERO
    parts = [constant] * (constant != neutral) + [part for part in flat if part.names]
    return Formula(op, tuple(parts)) if len(parts) > 1 else (parts or [neutral])[0]


def as_number(formula: Formula) -> Formula:
    """A condition counts as 1 where it holds, else as 0."""
    return apply("where", formula, 1, 0) if formula.op in CONDITIONS else formula


def as_condition(formula: Formula) -> Formula:
    """Any number but 0 counts as true."""
    return formula if formula.op in CONDITIONS else apply("not", apply("eq", formula, 0))


def opened(formula: Formula) -> Formula:
    """The body of a definition, if that is small enough to be taken apart; any other formula as it is."""
    while isinstance(formula, Definition) and formula.full_size <= _MOST_OPENED:
        formula = formula.body
    return formula


def factors_of(formula: Formula) -> tuple[Formula, ...]:
    """The factors of a product or a quotient, within definitions too."""
    if opened(formula).op in ("mul", "div"):
        formula = opened(formula)
    if formula.op == "div":
        return (*factors_of(formula.args[0]), 1 / formula.args[1])
    if formula.op == "mul":
        return tuple(factor for arg in formula.args for factor in factors_of(arg))
    return (formula,)


class Averages:
    """Rewrites formulas so that only their parts that involve fast variables need averaging.

    `y*x - x**3` becomes `mean_0*x - x**3` with the one term `y`: a burst then sums less, and a table of
    exact averages has fewer axes.
    """

    def __init__(self, fast: Collection[str]) -> None:
        self.fast = fast
        self.terms: list[Formula] = []

    @property
    def names(self) -> list[str]:
        return [f"@mean_{index}" for index in range(len(self.terms))]

    def of(self, formula: Formula) -> Formula:
        if not formula.uses(self.fast):
            return formula
        formula = opened(formula)
        if formula.op == "add":
            mixed = [term for term in formula.args if term.uses(self.fast)]
            rest = [term for term in formula.args if not term.uses(self.fast)]
            if all(term.names <= set(self.fast) for term in mixed):
                return apply("add", *rest, self._mean(apply("add", *mixed)))
            return apply("add", *rest, *map(self.of, mixed))
        factors = factors_of(formula)
        mixed = [factor for factor in factors if factor.uses(self.fast)]
        rest = [factor for factor in factors if not factor.uses(self.fast)]
        product = opened(apply("mul", *mixed))
        return apply("mul", *rest, self.of(product) if product.op == "add" else self._mean(product))

    def _mean(self, term: Formula) -> Formula:
        if term not in self.terms:
            self.terms.append(term)
        return name(self.names[self.terms.index(term)])
