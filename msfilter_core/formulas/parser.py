"""Reads formulas from text. Nothing is ever evaluated as Python."""

import functools
import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.formulas.functions import FUNCTIONS, function_hint
from msfilter_core.formulas.tree import TIME, Formula, apply, as_condition, as_number, name, number

MAX_CHARACTERS = 20_000
MAX_DEPTH = 60
MAX_FULL_DEPTH = 250  # through definitions
MAX_SIZE = 20_000

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
# What word processors and PDFs make of signs.
_TYPOGRAPHY = str.maketrans(
    dict(zip("\u2212\u2013\u00d7\u00b7\u2264\u2265\u2260", [*"--**", "<=", ">=", "!="], strict=True))
)
_RELATIONS: dict[str, Callable[[Formula, Formula], Formula]] = {
    "<": lambda left, right: apply("lt", left, right),
    "<=": lambda left, right: apply("le", left, right),
    ">": lambda left, right: apply("lt", right, left),
    ">=": lambda left, right: apply("le", right, left),
    "==": lambda left, right: apply("eq", left, right),
    "!=": lambda left, right: apply("not", apply("eq", left, right)),
}
_ADVICE = {
    "": "Check its brackets, and quote a formula that holds a comma inside { }.",
    ",": "Write decimals with a point, as in 0.5.",
    "=": "Compare with ==, <= or >=.",
    "%": "Write a remainder as mod(a, b).",
    **dict.fromkeys("&|!~", "Join conditions with the words and, or, not."),
    **dict.fromkeys(("?", "if"), "Write a choice as where(condition, a, b)."),
}

Scope = Mapping[str, Formula]
"""What each name that a formula may use stands for."""

BUILT_IN: Scope = {"t": name(TIME), "pi": number(math.pi)}


def parse_formula(source: Any, scope: Scope, where: str, finite: bool = True) -> Formula:
    """Read text, or take a number or a tree as it is. `where` starts any error message."""
    if isinstance(source, Formula):
        return _checked(source, where)
    if isinstance(source, numbers.Real) and not isinstance(source, bool):
        return _checked(number(float(source)), where)
    parser = _Parser(source, scope, where)
    formula = parser.formula()
    parser.expect("")
    return _checked(as_number(formula), where, finite)


def parse_call(source: Any, scope: Scope, where: str) -> tuple[str, list[Formula]] | None:
    """Read `law(a, b)` as its name and arguments. None if the text is not a call, or calls a function."""
    if not isinstance(source, str):
        return None
    parser = _Parser(source, scope, where)
    law = parser.take()
    if law in (*FUNCTIONS, "not") or not law.isidentifier() or parser.next != "(":
        return None
    arguments = [_checked(as_number(argument), where) for argument in parser.arguments()]
    parser.expect("")
    return law, arguments


def _checked_size(formula: Formula, where: str) -> Formula:
    if formula.depth > MAX_DEPTH or formula.size > MAX_SIZE:
        raise InputError(f"{where}: a formula may be {MAX_DEPTH} levels deep and have {MAX_SIZE:,} parts.")
    return formula


def _checked(formula: Formula, where: str, finite: bool = True) -> Formula:
    _checked_size(formula, where)
    if formula.full_depth > MAX_FULL_DEPTH:
        raise InputError(f"{where}: with its definitions, a formula may be {MAX_FULL_DEPTH} levels deep.")
    constants = [part.value for part in formula.walk() if part.op == "number"]
    if any(map(math.isnan, constants)) or (finite and any(map(math.isinf, constants))):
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
        if token in _ADVICE:
            advice = _ADVICE[token]
        elif token == "(" or token[0].isalnum():
            advice = "Write products with *, as in 2*x."
        else:
            advice = "Formulas take numbers, names, functions, + - * / ** ^, < <= > >= == != and or not."
        found = f"unexpected {token[:30]!r}" if token else "unexpected end"
        raise InputError(f"{self.where}: {found} in {self.text[:80]!r}. {advice}")

    def formula(self) -> Formula:
        """A number or a condition: whoever uses it converts it to the one that they need."""
        alternatives = [[self.negation()]]
        while self.next in ("and", "or"):
            if self.take() == "or":
                alternatives.append([])
            alternatives[-1].append(self.negation())
        return self.joined("or", [self.joined("and", conditions) for conditions in alternatives])

    def joined(self, op: str, conditions: list[Formula]) -> Formula:
        if len(conditions) > MAX_DEPTH:
            raise InputError(f"{self.where}: `{op}` may join up to {MAX_DEPTH} conditions.")
        return functools.reduce(lambda a, b: apply(op, as_condition(a), as_condition(b)), conditions)

    def negation(self) -> Formula:
        count = 0
        while self.next == "not" and "not" not in self.scope:  # a model may have a name `not`
            self.take()
            count += 1
        result, links = self.sum(), []
        while self.next in _RELATIONS:  # a < b < c means a < b and b < c
            links.append(_RELATIONS[self.take()](as_number(result), as_number(result := self.sum())))
        result = self.joined("and", links or [result])
        result = as_condition(result) if count else result
        return apply("not", result) if count % 2 else result

    def sum(self) -> Formula:
        terms = [self.product()]
        while self.next in ("+", "-"):
            terms.append(self.product() if self.take() == "+" else -as_number(self.product()))
        return apply("add", *map(as_number, terms)) if len(terms) > 1 else terms[0]

    def product(self) -> Formula:
        result = self.signed()
        while self.next in ("*", "/"):
            op = "mul" if self.take() == "*" else "div"
            result = apply(op, as_number(result), as_number(self.signed()))
            if result.depth > MAX_DEPTH or len(result.args) > MAX_DEPTH:
                raise InputError(f"{self.where}: a product may have up to {MAX_DEPTH} factors.")
        return result

    def signed(self) -> Formula:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"{self.where}: a formula may be nested {MAX_DEPTH} levels deep, no more.")
        if self.next in ("+", "-"):
            result = self.signed() if self.take() == "+" else -as_number(self.signed())
        else:
            result = self.atom()
            if self.next in ("**", "^"):
                self.take()
                result = apply("power", as_number(result), as_number(self.signed()))
        self.depth -= 1
        return _checked_size(result, self.where)

    def atom(self) -> Formula:
        token = self.take()
        if token == "(":
            inner = self.formula()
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
            elif self.next == "=":
                hint = " Give arguments in order, without their names."
            elif token.lower() in ("inf", "infinity"):
                hint = " Only a finite number can stand here."
            raise InputError(f"{self.where}: unknown name {token[:60]!r}.{hint}")
        if self.tokens[-3:] == [")", "t", "("]:
            raise InputError(f"{self.where}: write {token} for its value at t, or {token}*t for a product.")
        return self.scope[token]

    def call(self, called: str) -> Formula:
        if called not in FUNCTIONS:
            raise InputError(f"{self.where}: unknown function {called[:60]!r}.{function_hint(called)}")
        function, arguments = FUNCTIONS[called], self.arguments()
        if called in ("min", "max"):
            if not 2 <= len(arguments) <= MAX_DEPTH:
                raise InputError(f"{self.where}: {called} takes from 2 to {MAX_DEPTH} arguments.")
            return functools.reduce(function.build, map(as_number, arguments))
        if len(arguments) != len(function.arguments):
            wanted = (
                "one argument" if len(function.arguments) == 1 else f"{len(function.arguments)} arguments"
            )
            signature = f"{called}({', '.join(function.arguments)})"
            raise InputError(f"{self.where}: {signature} takes {wanted}, not {len(arguments)}.")
        pairs = zip(function.arguments, arguments, strict=True)
        return function.build(*(as_condition(x) if key == "condition" else as_number(x) for key, x in pairs))

    def arguments(self) -> list[Formula]:
        self.expect("(")
        arguments = [self.formula()]
        while self.next == ",":
            self.take()
            arguments.append(self.formula())
        self.expect(")")
        return arguments
