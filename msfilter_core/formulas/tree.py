"""Formulas as trees: building them, evaluating them with NumPy, and taking them apart."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


def _log_gamma(x: Any) -> Any:
    from scipy.special import gammaln  # SciPy takes longer to import than most formulas take to run

    return gammaln(x)


# Every operation but the leaves. `kernels.maths` has a SIMD twin for each.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: functools.reduce(np.add, terms),
    "mul": lambda *factors: functools.reduce(np.multiply, factors),
    "div": np.divide,
    "power": np.float_power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
    "floor": np.floor,
    "log_gamma": _log_gamma,
    "where": np.where,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
COMPARISONS = ("lt", "le", "eq")
CONDITIONS = (*COMPARISONS, "and", "or", "not")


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
        return 1 + sum(arg.size for arg in self.args)

    @functools.cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    def uses(self, names: Collection[str]) -> bool:
        return not self.names.isdisjoint(names)

    def walk(self) -> Iterator[Formula]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def parts(self, op: str) -> tuple[Formula, ...]:
        """The terms (op `add`) or the factors (op `mul`)."""
        return self.args if self.op == op else (self,)

    def substitute(self, replacements: Mapping[str, Formula]) -> Formula:
        if not self.uses(replacements):
            return self
        if self.op == "name":
            return replacements[self.value]
        return apply(self.op, *(arg.substitute(replacements) for arg in self.args))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value, by NumPy's rules: arrays broadcast, and an undefined result is NaN."""
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _evaluate(self, values: Mapping[str, Any]) -> Any:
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


def factors_of(formula: Formula) -> tuple[Formula, ...]:
    """The factors of a product or a quotient."""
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
        if formula.op == "add":
            mixed = [term for term in formula.args if term.uses(self.fast)]
            rest = [term for term in formula.args if not term.uses(self.fast)]
            if all(term.names <= set(self.fast) for term in mixed):
                return apply("add", *rest, self._mean(apply("add", *mixed)))
            return apply("add", *rest, *map(self.of, mixed))
        factors = factors_of(formula)
        mixed = [factor for factor in factors if factor.uses(self.fast)]
        rest = [factor for factor in factors if not factor.uses(self.fast)]
        product = apply("mul", *mixed)
        return apply("mul", *rest, self.of(product) if product.op == "add" else self._mean(product))

    def _mean(self, term: Formula) -> Formula:
        if term not in self.terms:
            self.terms.append(term)
        return name(self.names[self.terms.index(term)])
