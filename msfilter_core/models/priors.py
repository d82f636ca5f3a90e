"""Priors: the laws of the parameters that a fit estimates."""

from collections.abc import Iterable
from typing import Any

from msfilter_core.errors import InputError
from msfilter_core.formulas.laws import Law, parse_law
from msfilter_core.formulas.operations import JUMPING
from msfilter_core.formulas.parser import Scope
from msfilter_core.formulas.tree import Formula


def read_prior(source: Any, scope: Scope, where: str) -> Law | None:
    """None, which YAML and the command line spell null, holds the parameter fixed."""
    if source is None or (isinstance(source, str) and source.lower() in ("null", "none", "~", "")):
        return None
    law = parse_law(source, scope, where) if isinstance(source, str | Law) else None
    if law is None or law.name == "fixed":
        raise InputError(
            f"{where}: expected a law such as lognormal(0, 1), or null, not {str(source)[:60]!r}."
        )
    if law.names:
        raise InputError(f"{where}: the arguments of a prior must be numbers. Write their values in.")
    if law.is_discrete:
        raise InputError(
            f"{where}: {law.name} gives whole numbers, but a fit moves over real ones. Use a law such as "
            "uniform or lognormal, and round(...) in the formulas."
        )
    law.check({}, where)
    low, high = law.support()
    if not low < high:
        raise InputError(f"{where}: {law} has no width. Widen it, or write null to hold the parameter fixed.")
    return law


def kept_whole(formulas: Iterable[Formula]) -> dict[str, str]:
    """The names that a fit cannot move and leave these formulas whole, each with the reason and the cure."""
    return {
        key: f"{formula} must be a whole number, but a fit tries real ones. Put round(...) around it."
        for formula in formulas
        for key in _unrounded_names(formula)
    }


def _unrounded_names(formula: Formula) -> set[str]:
    pending, visited = [formula], set()
    while pending:
        if (part := pending.pop()) not in visited and part.op not in JUMPING:
            visited.add(part)
            pending += part.args
    return {part.value for part in visited if part.op == "name"}
