"""From libSBML's expression trees to formulas. Truth values count as 1 and 0, and numbers but 0 as true."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping

import libsbml

from msfilter_core.errors import InputError
from msfilter_core.formulas.parser import MAX_DEPTH, MAX_SIZE
from msfilter_core.formulas.tree import (
    FALSE,
    TIME,
    TRUE,
    Formula,
    apply,
    as_condition,
    as_number,
    name,
    number,
)
from msfilter_core.reading.sbml.document import Element

AVOGADRO = 6.02214179e23  # the value that SBML fixes
MAX_NODES = 300_000  # in a whole model, with function calls expanded

Lookup = Callable[[str], Formula]


def nearest_whole(x: Formula) -> Formula:
    return apply("floor", x + 0.5)


def _sign(x: Formula) -> Formula:
    return apply("where", apply("lt", x, 0), -1, 1)


def _quotient(a: Formula, b: Formula) -> Formula:
    return _sign(a / b) * apply("floor", apply("abs", a / b))


def _hypotenuse(x: Formula, sign: int = 1) -> Formula:
    return apply("sqrt", 1 + sign * apply("power", x, 2))


def _arctan(x: Formula) -> Formula:
    """Fingerprints hold this form. With the angle halved twice, 16 terms of its series give 14 digits."""
    for _ in range(2):
        x = x / (1 + _hypotenuse(x))
    return apply("add", *(4 * (-1) ** k / (2 * k + 1) * apply("power", x, 2 * k + 1) for k in range(16)))


def _arcsin(x: Formula) -> Formula:
    return 2 * _arctan(x / (1 + _hypotenuse(x, -1)))


def _sinh(x: Formula) -> Formula:
    return apply("tanh", x) * _cosh(x)


def _cosh(x: Formula) -> Formula:
    return 0.5 * (apply("exp", x) + apply("exp", -x))


def _arcsinh(x: Formula) -> Formula:
    return _sign(x) * apply("log", apply("abs", x) + _hypotenuse(x))


def _arccosh(x: Formula) -> Formula:
    return apply("log", x + apply("sqrt", apply("power", x, 2) - 1))


def _arctanh(x: Formula) -> Formula:
    return 0.5 * apply("log", (1 + x) / (1 - x))


def _fold(op: str, operands: Iterable[Formula]) -> Formula:
    """Pairwise, so that a long list stays shallow."""
    items = list(operands)
    half = len(items) // 2
    return apply(op, _fold(op, items[:half]), _fold(op, items[half:])) if half else items[0]


def _chain(relation: Callable[[Formula, Formula], Formula]) -> Callable[..., Formula]:
    return lambda a, b, *rest: _fold("and", itertools.starmap(relation, itertools.pairwise((a, b, *rest))))


def _piecewise(*parts: Formula) -> Formula:
    values, conditions = [as_number(part) for part in parts[::2]], list(map(as_condition, parts[1::2]))
    if len(values) == len(conditions):  # no `otherwise`: NaN where no piece applies
        values.append(values[-1] + apply("sqrt", apply("where", conditions[-1], 0, -1)))
        del values[-2], conditions[-1]
    result = values.pop()
    for value, condition in zip(values[::-1], conditions[::-1], strict=True):
        result = apply("where", condition, value, result)
    return result


def _by_type(**entries: Callable[..., Formula]) -> dict[int, Callable[..., Formula]]:
    return {getattr(libsbml, f"AST_{key}"): entry for key, entry in entries.items()}


def _operation(op: str) -> Callable[[Formula], Formula]:
    return lambda x: apply(op, x)


_ON_NUMBERS = _by_type(
    CONSTANT_E=lambda: number(math.e),
    CONSTANT_PI=lambda: number(math.pi),
    CONSTANT_TRUE=lambda: TRUE,
    CONSTANT_FALSE=lambda: FALSE,
    NAME_AVOGADRO=lambda: number(AVOGADRO),
    PLUS=functools.partial(apply, "add"),
    TIMES=functools.partial(apply, "mul"),
    MINUS=lambda a, b=None: -a if b is None else a - b,
    DIVIDE=lambda a, b: a / b,
    POWER=lambda a, b: apply("power", a, b),
    FUNCTION_POWER=lambda a, b: apply("power", a, b),
    FUNCTION_ROOT=lambda degree, x: apply("power", x, 1 / degree),
    FUNCTION_LOG=lambda base, x: apply("log", x) / apply("log", base),
    FUNCTION_LN=_operation("log"),
    **{f"FUNCTION_{op.upper()}": _operation(op) for op in ("abs", "exp", "floor", "sin", "cos", "tanh")},
    FUNCTION_CEILING=lambda x: -apply("floor", -x),
    FUNCTION_FACTORIAL=lambda x: nearest_whole(apply("exp", apply("log_gamma", x + 1))),
    FUNCTION_MIN=lambda first, *rest: _fold("min", (first, *rest)),
    FUNCTION_MAX=lambda first, *rest: _fold("max", (first, *rest)),
    FUNCTION_QUOTIENT=_quotient,
    FUNCTION_REM=lambda a, b: a - b * _quotient(a, b),
    FUNCTION_TAN=lambda x: apply("sin", x) / apply("cos", x),
    FUNCTION_SEC=lambda x: 1 / apply("cos", x),
    FUNCTION_CSC=lambda x: 1 / apply("sin", x),
    FUNCTION_COT=lambda x: apply("cos", x) / apply("sin", x),
    FUNCTION_SINH=_sinh,
    FUNCTION_COSH=_cosh,
    FUNCTION_SECH=lambda x: 1 / _cosh(x),
    FUNCTION_CSCH=lambda x: 1 / _sinh(x),
    FUNCTION_COTH=lambda x: 1 / apply("tanh", x),
    FUNCTION_ARCSIN=_arcsin,
    FUNCTION_ARCCOS=lambda x: math.pi / 2 - _arcsin(x),
    FUNCTION_ARCTAN=_arctan,
    FUNCTION_ARCSEC=lambda x: math.pi / 2 - _arcsin(1 / x),
    FUNCTION_ARCCSC=lambda x: _arcsin(1 / x),
    FUNCTION_ARCCOT=lambda x: math.pi / 2 * _sign(x) - _arctan(x),
    FUNCTION_ARCSINH=_arcsinh,
    FUNCTION_ARCCOSH=_arccosh,
    FUNCTION_ARCTANH=_arctanh,
    FUNCTION_ARCSECH=lambda x: _arccosh(1 / x),
    FUNCTION_ARCCSCH=lambda x: _arcsinh(1 / x),
    FUNCTION_ARCCOTH=lambda x: _arctanh(1 / x),
    RELATIONAL_EQ=_chain(lambda a, b: apply("eq", a, b)),
    RELATIONAL_LT=_chain(lambda a, b: apply("lt", a, b)),
    RELATIONAL_LEQ=_chain(lambda a, b: apply("le", a, b)),
    RELATIONAL_GT=_chain(lambda a, b: apply("lt", b, a)),
    RELATIONAL_GEQ=_chain(lambda a, b: apply("le", b, a)),
    RELATIONAL_NEQ=lambda a, b: apply("not", apply("eq", a, b)),
)
_ON_CONDITIONS = _by_type(
    LOGICAL_AND=lambda *all_of: _fold("and", all_of or [TRUE]),
    LOGICAL_OR=lambda *any_of: _fold("or", any_of or [FALSE]),
    LOGICAL_XOR=lambda *items: as_condition(
        (half := 0.5 * apply("add", *map(as_number, items))) - apply("floor", half)
    ),
    LOGICAL_NOT=_operation("not"),
    LOGICAL_IMPLIES=lambda a, b: apply("or", apply("not", a), b),
)
_REFUSED = {
    libsbml.AST_FUNCTION_DELAY: "delay() is not simulated. Put a chain of reactions in its place",
    libsbml.AST_FUNCTION_RATE_OF: "rateOf() has no meaning for counts. Use the kinetic laws instead",
}


class MathReader:
    """Reads the formulas of one model. Errors say what is wrong, and leave it to the caller to say where."""

    def __init__(self, functions: Mapping[str, Element], ids: Iterable[str]) -> None:
        self.functions, self.ids = functions, set(ids)
        self.calling: list[str] = []
        self.nodes = 0

    def read(self, node: Element, lookup: Lookup) -> Formula:
        self.nodes += 1
        if self.nodes > MAX_NODES:
            raise InputError(f"a model's formulas may have {MAX_NODES:,} parts, with functions expanded.")
        formula = self._read(node, lookup)
        if formula.depth > MAX_DEPTH or formula.size > MAX_SIZE:
            raise InputError(
                f"with rules and functions expanded, a formula may be {MAX_DEPTH} levels deep and have "
                f"{MAX_SIZE:,} parts."
            )
        return formula

    def _read(self, node: Element, lookup: Lookup) -> Formula:
        kind = node.getType()
        if node.isNumber():
            return number(node.getValue())
        if kind == libsbml.AST_NAME_TIME:
            return name(TIME)
        # In the text formulas of Level 1, libSBML takes a species called Pi for the constant.
        shadowed = node.isConstant() and kind != libsbml.AST_NAME_AVOGADRO and node.getName() in self.ids
        if kind == libsbml.AST_NAME or shadowed:
            return lookup(node.getName())
        if kind in _REFUSED:
            raise InputError(f"{_REFUSED[kind]}.")
        operands = [self.read(child, lookup) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), operands)
        try:
            if kind in _ON_NUMBERS:
                return _ON_NUMBERS[kind](*map(as_number, operands))
            if kind in _ON_CONDITIONS:
                return _ON_CONDITIONS[kind](*map(as_condition, operands))
            if kind == libsbml.AST_FUNCTION_PIECEWISE:
                return _piecewise(*operands)
        except (TypeError, IndexError):
            operator = node.getName() or node.getOperatorName()
            raise InputError(f"<{operator}> cannot take {len(operands)} operands. Mend the file.") from None
        raise InputError(f"{node.getName()}() is not a function of core SBML. Write the formula without it.")

    def _call(self, called: str, operands: list[Formula]) -> Formula:
        function = self.functions.get(called)
        if function is None or function.getBody() is None:
            raise InputError(f"the function '{called}' is not defined. Write its formula out.")
        if called in self.calling:
            raise InputError(f"functionDefinition '{called}' calls itself. Write its formula out.")
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            raise InputError(f"functionDefinition '{called}' is a random draw. Give a prior under `species`.")
        if function.getNumArguments() != len(operands):
            raise InputError(f"'{called}' takes {function.getNumArguments()} arguments, not {len(operands)}.")
        bound = {function.getArgument(index).getName(): operand for index, operand in enumerate(operands)}

        def lookup(key: str) -> Formula:
            if key not in bound:
                raise InputError(f"functionDefinition '{called}' uses '{key}'. Pass that as an argument.")
            return bound[key]

        self.calling.append(called)
        result = self.read(function.getBody(), lookup)
        self.calling.pop()
        return result


def _operands(node: Element) -> list[Element]:
    """libSBML nests a sum or a product two at a time, too deep for recursion if it is long."""
    nests = node.getType() in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    pending, found = [node], []
    while pending:
        item = pending.pop()
        if item is node or (nests and item.getType() == node.getType()):
            pending += map(item.getChild, reversed(range(item.getNumChildren())))
        else:
            found.append(item)
    return found
