"""Reads formulas from text. Nothing is ever evaluated as Python."""

import functools
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any, NoReturn

from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.formulas.tree import TIME, Formula, apply, name, number

MAX_CHARACTERS = 20_000
MAX_DEPTH = 60
MAX_SIZE = 20_000

FUNCTIONS = ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh", "min", "max")
NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|\S")
# What word processors and PDFs make of a minus or a times sign.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")

Scope = Mapping[str, Formula]
"""What each name that a formula may use stands for."""

BUILT_IN: Scope = {"t": name(TIME), "pi": number(math.pi)}


def parse_formula(source: Any, scope: Scope, where: str) -> Formula:
    """Read text, or take a number or a tree as it is. `where` starts any error message."""
    if isinstance(source, Formula):
        return _checked(source, where)
    if isinstance(source, numbers.Real) and not isinstance(source, bool):
        return _checked(number(float(source)), where)
    parser = _Parser(source, scope, where)
    formula = parser.sum()
    parser.expect("")
    return _checked(formula, where)


def parse_call(source: Any, scope: Scope, where: str) -> tuple[str, list[Formula]] | None:
    """Read `law(a, b)` as its name and arguments. None if the text is not a call, or calls a function."""
    if not isinstance(source, str):
        return None
    parser = _Parser(source, scope, where)
    law = parser.take()
    if law in FUNCTIONS or not law.isidentifier() or parser.next != "(":
        return None
    arguments = [_checked(argument, where) for argument in parser.arguments()]
    parser.expect("")
    return law, arguments


def _checked(formula: Formula, where: str) -> Formula:
    if formula.depth > MAX_DEPTH or formula.size > MAX_SIZE:
        raise InputError(f"{where}: a formula may be {MAX_DEPTH} levels deep and have {MAX_SIZE:,} parts.")
    if any(part.op == "number" and not math.isfinite(part.value) for part in formula.walk()):
        raise InputError(f"{where}: part of the formula is infinite or undefined, like 1/0 or log(-1).")
    return formula


class _Parser:
    """Recursive descent, one method for each level of precedence."""

    def __init__(self, text: Any, scope: Scope, where: str) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"{where}: expected a number or a formula, not {str(text)[:60]!r}.")
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"{where}: a formula may have up to {MAX_CHARACTERS:,} characters.")
        self.text, self.scope, self.where = text, {**BUILT_IN, **scope}, where
        self.tokens = _TOKEN.findall(text.translate(_TYPOGRAPHY))[::-1]
        self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self) -> str:
        return self.tokens.pop() if self.tokens else ""

    def expect(self, wanted: str) -> None:
        if (token := self.take()) != wanted:
            self.refuse(token)

    def refuse(self, token: str) -> NoReturn:
        if not token:
            advice = "Check its brackets, and quote a formula that holds a comma inside { }."
        elif token == "(" or token[0].isalnum():
            advice = "Write products with *, as in 2*x."
        elif token == ",":
            advice = "Write decimals with a point, as in 0.5."
        else:
            advice = f"Formulas take numbers, names, + - * / ** ^ and {', '.join(FUNCTIONS)}."
        found = f"unexpected {token[:30]!r}" if token else "unexpected end"
        raise InputError(f"{self.where}: {found} in {self.text[:80]!r}. {advice}")

    def sum(self) -> Formula:
        terms = [self.product()]
        while self.next in ("+", "-"):
            terms.append(self.product() if self.take() == "+" else -self.product())
        return apply("add", *terms)

    def product(self) -> Formula:
        result = self.signed()
        while self.next in ("*", "/"):
            result = apply("mul" if self.take() == "*" else "div", result, self.signed())
            if result.depth > MAX_DEPTH or len(result.args) > MAX_DEPTH:
                raise InputError(f"{self.where}: a product may have up to {MAX_DEPTH} factors.")
        return result

    def signed(self) -> Formula:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"{self.where}: a formula may be nested {MAX_DEPTH} levels deep, no more.")
        if self.next in ("+", "-"):
            result = self.signed() if self.take() == "+" else -self.signed()
        else:
            result = self.atom()
            if self.next in ("**", "^"):
                self.take()
                result = apply("power", result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Formula:
        token = self.take()
        if token == "(":
            inner = self.sum()
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            return number(float(token))
        if not re.fullmatch(NAME, token):
            self.refuse(token)
        if self.next == "(" and (token in FUNCTIONS or token not in self.scope):
            return self.call(token)
        if token not in self.scope:
            hint = did_you_mean(token, self.scope)
            if token == "eps":
                hint = " Leave it out: whatever is marked fast is scaled by eps for you."
            raise InputError(f"{self.where}: unknown name {token[:60]!r}.{hint}")
        return self.scope[token]

    def call(self, function: str) -> Formula:
        if function not in FUNCTIONS:
            hint = did_you_mean({"ln": "log"}.get(function, function), FUNCTIONS)
            raise InputError(f"{self.where}: unknown function {function[:60]!r}.{hint}")
        arguments = self.arguments()
        if function in ("min", "max"):
            if not 2 <= len(arguments) <= MAX_DEPTH:
                raise InputError(f"{self.where}: {function} takes from 2 to {MAX_DEPTH} arguments.")
            return functools.reduce(lambda left, right: apply(function, left, right), arguments)
        if len(arguments) != 1:
            raise InputError(f"{self.where}: {function} takes one argument, not {len(arguments)}.")
        return apply(function, *arguments)

    def arguments(self) -> list[Formula]:
        self.expect("(")
        arguments = [self.sum()]
        while self.next == ",":
            self.take()
            arguments.append(self.sum())
        self.expect(")")
        return arguments
