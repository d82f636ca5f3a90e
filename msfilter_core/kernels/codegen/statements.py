"""Formulas as Python statements on Lanes, in which whatever is used twice is computed once."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from msfilter_core.formulas.tree import CONDITIONS, Definition, Formula, definitions_in, number

# How tightly an expression binds, as Python has it.
COMPARISON, OR, AND, SUM, PRODUCT, UNARY, ATOM = range(7)
_INFIX = {"lt": "<", "le": "<=", "eq": "==", "or": "|", "and": "&", "div": "/"}
_BINDING = {"or": OR, "and": AND, "div": PRODUCT}
_RENAMED = {"abs": "fabs", "min": "minimum", "max": "maximum", "round": "round_even"}
_MAX_MULTIPLIED_POWER = 16
_TERMS_IN_A_ROW = 32  # Python's compiler recurses along a sum, so longer ones are bracketed

Text = tuple[str, int]
"""An expression, and how tightly it binds."""


class Expressions:
    """Writes each formula as one expression. `moving` names what changes in the innermost loop."""

    def __init__(self, places: Mapping[str, str], moving: Collection[str]) -> None:
        self.places, self.moving = places, moving

    def text(self, formula: Formula, context: int = COMPARISON) -> str:
        text, binding = self._write(formula)
        return text if binding >= context else f"({text})"

    def _write(self, formula: Formula) -> Text:
        op, args = formula.op, formula.args
        if not args:
            return (self.places[formula.value], ATOM) if op == "name" else (repr(formula.value), UNARY)
        if op in CONDITIONS and not formula.names:
            return f"splat(0.0) == {0.0 if formula.evaluate({}) else 1.0}", COMPARISON
        if isinstance(formula, Definition):
            return self._write(formula.body)
        if op in ("add", "mul"):
            # What stays fixed comes first, so that the compiler can take it out of the loop.
            ordered = sorted(args, key=lambda arg: (arg.uses(self.moving), arg.depth))
            return self._sum(ordered) if op == "add" else self._product(ordered)
        if op == "power":
            return self._power(*args)
        if op == "not":
            return f"~{self.text(args[0], ATOM)}", UNARY
        if op in _INFIX:
            binding = _BINDING.get(op, COMPARISON)
            left, right = self.text(args[0], max(binding, OR)), self.text(args[1], binding + 1)
            return f"{left} {_INFIX[op]} {right}", binding
        return f"{_RENAMED.get(op, op)}({', '.join(map(self.text, args))})", ATOM

    def _sum(self, terms: list[Formula]) -> Text:
        groups = []
        for start in range(0, len(terms), _TERMS_IN_A_ROW):
            first, *rest = (self.text(term, PRODUCT) for term in terms[start : start + _TERMS_IN_A_ROW])
            groups.append(first + "".join(f" - {one[1:]}" if one[0] == "-" else f" + {one}" for one in rest))
        return groups[0] if len(groups) == 1 else " + ".join(f"({group})" for group in groups), SUM

    def _product(self, factors: list[Formula]) -> Text:
        sign = "-" if number(-1) in factors else ""
        texts = [self.text(factor, UNARY) for factor in factors if factor != number(-1)]
        groups = [
            " * ".join(texts[at : at + _TERMS_IN_A_ROW]) for at in range(0, len(texts), _TERMS_IN_A_ROW)
        ]
        return sign + (groups[0] if len(groups) == 1 else " * ".join(f"({one})" for one in groups)), PRODUCT

    def _power(self, base: Formula, exponent: Formula) -> Text:
        text = self.text(base)
        if exponent.op == "number":
            size = abs(exponent.value)
            if size == 0.5 or (size == int(size) and size <= _MAX_MULTIPLIED_POWER):
                value = f"sqrt({text})" if size == 0.5 else f"whole_power({text}, {int(size)})"
                return (value, ATOM) if exponent.value > 0 else (f"1.0 / {value}", PRODUCT)
        operands = (self.text(one) if one.names else f"splat({one.value!r})" for one in (base, exponent))
        # A branch would keep the compiler from taking a fixed power out of the loop.
        branches = exponent.op == "name" and base.uses(self.moving) and not exponent.uses(self.moving)
        return f"power{'_unless_one' * branches}({', '.join(operands)})", ATOM


class Statements(Expressions):
    """Writes several formulas together: reads what they use into named locals, and keeps shared parts.

    `labels` has the local name of each name and definition that has one; `numbering` numbers other locals.
    """

    def __init__(
        self,
        places: Mapping[str, str],
        moving: Collection[str],
        labels: Mapping[str, str],
        numbering: Iterator[int],
    ) -> None:
        super().__init__(dict(places), moving)
        self.labels, self.numbering = labels, numbering
        self.lines: list[str] = []
        self.kept: dict[Formula, str] = {}
        self.uses: Counter[Formula] = Counter()

    def assign(self, targets: Mapping[str, Formula]) -> list[str]:
        """Lines that give each target its formula's value."""
        definitions = definitions_in(targets.values())
        for formula in itertools.chain((one.body for one in definitions), targets.values()):
            self._count(formula)
        used = frozenset().union(*(formula.names for formula in targets.values()))
        read = {key: label for key, label in self.labels.items() if key in used and "[" in self.places[key]}
        self.lines += (f"{label} = {self.places[key]}" for key, label in read.items())
        self.places = {**self.places, **read}
        for definition in definitions:
            self._keep(definition, self.text(definition.body), self.labels.get(definition.value))
        results = [f"{target} = {self.text(formula)}" for target, formula in targets.items()]
        return self.lines + results

    def _count(self, formula: Formula) -> None:
        if formula.args and not isinstance(formula, Definition):
            self.uses[formula] += 1
            if self.uses[formula] == 1:
                for arg in formula.args:
                    self._count(arg)

    def _keep(self, formula: Formula, text: str, label: str | None = None) -> None:
        if label is None or label in self.kept.values():
            label = f"{label or 'part'}_{next(self.numbering)}"
        self.kept[formula] = label
        self.lines.append(f"{label} = {text}")

    def _write(self, formula: Formula) -> Text:
        if formula not in self.kept:
            text, binding = super()._write(formula)
            if self.uses[formula] < 2 or (formula.op == "mul" and text[1:].isidentifier()):
                return text, binding
            self._keep(formula, text)
        return self.kept[formula], ATOM
