"""The least and the most that a model's quantities can be, as far as its form shows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from msfilter_core.formulas.operations import OPERATIONS
from msfilter_core.formulas.tree import CONDITIONS, Definition, Formula
from msfilter_core.models.base import Model

Range = tuple[float, float]

_ANY = (-math.inf, math.inf)
_RISING = ("add", "min", "max", "exp", "expm1", "sqrt", "log1p", "tanh", "erf", "atan", "floor", "round")
_FIXED = {"sin": (-1.0, 1.0), "cos": (-1.0, 1.0), "cosh": (1.0, math.inf)} | dict.fromkeys(
    CONDITIONS, (0.0, 1.0)
)


def quantity_ranges(model: Model) -> dict[str, Range]:
    """Of each variable and report, and of each observed name as `observed_NAME`.

    They hold for any parameters that keep their signs, since a sweep may vary them.
    """
    known: dict[Any, Range] = {
        name: (0.0, math.inf) if value > 0 else (-math.inf, 0.0) if value < 0 else _ANY
        for name, value in model.parameters.items()
    }
    ranges = model.variable_ranges()
    known |= ranges
    ranges |= {name: _range(formula, known) for name, formula in model.reports.items()}
    for name, law in model.laws.items():
        ends = zip(*(_range(argument, known) for argument in law.args), strict=True)
        (low, _), (_, high) = (law.family.support(*arguments) for arguments in ends)
        ranges[f"observed_{name}"] = (float(low), float(high))
    return ranges


def _range(formula: Formula, known: dict[Any, Range]) -> Range:
    for definition in formula.definitions:
        if definition not in known:
            known[definition] = _enclose(definition.body, known)
    return _enclose(formula, known)


def _enclose(formula: Formula, known: Mapping[Any, Range]) -> Range:
    if isinstance(formula, Definition):
        return known[formula]
    if not formula.args:
        return known.get(formula.value, _ANY) if formula.op == "name" else (formula.value, formula.value)
    op, parts = formula.op, [_enclose(argument, known) for argument in formula.args]
    (low, high), (last_low, last_high) = parts[0], parts[-1]
    size = (max(low, -high, 0.0), max(-low, high))
    with np.errstate(all="ignore"):
        if op in _RISING:
            ends = [OPERATIONS[op](*ends) for ends in zip(*([size] if op == "sqrt" else parts), strict=True)]
        elif op == "mul":
            ends = [low, high]
            for factor in parts[1:]:
                products = [one * other if one and other else 0.0 for one in ends for other in factor]
                ends = [min(products), max(products)]
            # A square is a product of two equal factors, which cannot differ in sign.
            if all(
                formula.args.count(factor) % 2 == 0 or least >= 0
                for factor, (least, _) in zip(formula.args, parts, strict=True)
            ):
                ends[0] = max(ends[0], 0.0)
        elif op == "div" and min(low, last_low) >= 0:
            is_share = formula.args[0] in formula.args[1].parts("add") and all(
                _enclose(term, known)[0] >= 0 for term in formula.args[1].parts("add")
            )
            ends = [0.0, 1.0 if is_share else high / last_low if last_low else math.inf]
        elif op == "power" and last_low == last_high > 0 and (low >= 0 or last_low % 2 == 0):
            ends = list(np.power(size, last_low))
        elif op == "power" and low >= 0:
            ends = [0.0, math.inf]
        elif op == "where":
            ends = [min(parts[1][0], last_low), max(parts[1][1], last_high)]
        else:
            ends = list(size if op == "abs" else _FIXED.get(op, _ANY))
    return _ANY if np.isnan(ends).any() else (float(ends[0]), float(ends[1]))
