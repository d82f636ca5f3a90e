"""Writes bounds on a network's total propensity over a window of time, by interval arithmetic."""

import functools
import math
from collections.abc import Sequence

from msfilter_core.formulas.tree import CONDITIONS, TIME, Formula, definitions_in
from msfilter_core.kernels.codegen.network_source import NetworkSource

Bounds = tuple[str, str]
"""The names of a low and a high value. For a condition: where it surely holds, and where it may."""

# The operations that rise with their operand, by their names in kernels, and the range of that operand.
_RISING = {
    **{op: (op, -math.inf, math.inf) for op in ("exp", "expm1", "tanh", "sinh", "atan", "erf", "floor")},
    **{op: (op, 0.0, math.inf) for op in ("log", "log10", "sqrt")},
    "round": ("round_even", -math.inf, math.inf),
    "log1p": ("log1p", -1.0, math.inf),
    "asin": ("asin", -1.0, 1.0),
}
# Those that fall and then rise, and where they turn.
_VALLEYS = {"abs": ("fabs", 0.0), "cosh": ("cosh", 0.0), "log_gamma": ("log_gamma", 1.4616321449683623)}


def write_total_bounds(source: NetworkSource, rates: Sequence[Formula]) -> None:
    """`total_bounds` holds for any time from `first` to `last`, at the present state."""
    writer = _Writer(source, [source.with_lines(rate) for rate in rates])
    lines = [*source.set(writer.steady), *writer.lines, "low = high = splat(0.0)"]
    for low, high in writer.results:  # what is negative or undefined is for `cumulate` to find
        lines += [f"low += where({low} > 0.0, {low}, 0.0)", f"high += where({high} > 0.0, {high}, 0.0)"]
    source.function("total_bounds(s, p, first, last, u)", [*lines, "return low, high"])


class _Writer:
    def __init__(self, source: NetworkSource, rates: Sequence[Formula]) -> None:
        self.source = source
        self.steady: dict[str, Formula] = {}  # the parts that do not vary in time
        self.lines: list[str] = []
        self.known: dict[Formula, Bounds] = {}
        for definition in definitions_in(rates):  # in order, so that none is reached by deep recursion
            if TIME in definition.names:
                self.bounds(definition)
        self.results = list(map(self.bounds, rates))

    def bounds(self, formula: Formula) -> Bounds:
        if formula not in self.known:
            self.known[formula] = self._work_out(formula)
        return self.known[formula]

    def _keep(self, pair: str) -> Bounds:
        names = f"low{len(self.lines)}", f"high{len(self.lines)}"
        self.lines.append(f"{', '.join(names)} = {pair}")
        return names

    def _work_out(self, formula: Formula) -> Bounds:
        op = formula.op
        if TIME not in formula.names:
            self.steady[key := f"steady{len(self.steady)}"] = formula
            return key, key
        if op == "name":
            return "first", "last"
        if op in ("add", "mul"):
            # Parts free of the state come first, so that the compiler can take them out of the loop.
            parts = sorted(formula.args, key=lambda part: part.uses(self.source.moving))
            return functools.reduce(self._sum if op == "add" else self._product, map(self.bounds, parts))
        operands = list(map(self.bounds, formula.args))
        if op == "define":
            return operands[0]
        if op == "div":
            low, high = operands[1]
            inverse = self._keep(
                f"1.0 / {low}, 1.0 / {low}" if low == high else f"reciprocal_bounds({low}, {high})"
            )
            return self._product(operands[0], (inverse[0], inverse[0]) if low == high else inverse)
        if op == "power" and TIME in formula.args[1].names:
            low, high = self._product(self._keep(_of_one("log", *operands[0])), operands[1])
            return self._keep(_of_one("exp", low, high))
        if op in CONDITIONS or op == "where":
            return self._keep(_of_conditions(op, *operands))
        return self._keep(_of_one(op, *operands[0]) if len(operands) == 1 else _of_two(op, *operands))

    def _sum(self, one: Bounds, other: Bounds) -> Bounds:
        return self._keep(f"{one[0]} + {other[0]}, {one[1]} + {other[1]}")

    def _product(self, one: Bounds, other: Bounds) -> Bounds:
        for factor, (low, high) in ((one, other), (other, one)):
            if factor[0] == factor[1]:
                return self._keep(f"scaled_bounds({factor[0]}, {low}, {high})")
        return self._keep(f"product_bounds({', '.join(one + other)})")


def _of_one(op: str, low: str, high: str) -> str:
    if op in _RISING:
        function, least, most = _RISING[op]
        ends = (
            end if least == -math.inf else f"clip({end}, splat({least}), splat({most}))"
            for end in (low, high)
        )
        return ", ".join(f"{function}({end})" for end in ends)
    if op in _VALLEYS:
        function, turn = _VALLEYS[op]
        return (
            f"{function}(clip(splat({turn}), {low}, {high})), maximum({function}({low}), {function}({high}))"
        )
    if op == "acos":
        return f"acos(minimum({high}, 1.0)), acos(maximum({low}, -1.0))"
    if op == "cos":
        return f"sine_bounds({low} + {math.pi / 2}, {high} + {math.pi / 2})"
    return f"{ {'sin': 'sine', 'tan': 'tangent'}[op] }_bounds({low}, {high})"


def _of_two(op: str, one: Bounds, other: Bounds) -> str:
    if op in ("min", "max"):
        return ", ".join(f"{op}imum({a}, {b})" for a, b in zip(one, other, strict=True))
    if op == "power":
        return f"power_bounds({one[0]}, {one[1]}, {other[0]})"
    assert op == "atan2"
    return f"angle_bounds({', '.join(one + other)})"


def _of_conditions(op: str, first: Bounds, *rest: Bounds) -> str:
    low, high = first
    if op == "not":
        return f"~{high}, ~{low}"
    if op == "where":
        ends = zip(("minimum", "maximum"), *rest, strict=True)
        return ", ".join(
            f"where({low}, {yes}, where({high}, {pick}({yes}, {no}), {no}))" for pick, yes, no in ends
        )
    other_low, other_high = rest[0]
    if op == "eq":
        surely = f"({high} <= {other_low}) & ({other_high} <= {low})"
        return f"{surely}, ({low} <= {other_high}) & ({other_low} <= {high})"
    if op in ("and", "or"):
        sign = "&" if op == "and" else "|"
        return f"{low} {sign} {other_low}, {high} {sign} {other_high}"
    sign = "<" if op == "lt" else "<="
    return f"{high} {sign} {other_low}, {low} {sign} {other_high}"
