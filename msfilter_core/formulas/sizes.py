"""How much arithmetic formulas take."""

from collections.abc import Collection, Iterable

from msfilter_core.formulas.tree import Formula

_ARITHMETIC = frozenset({"number", "name", "add", "mul", "power", "define"})


def multiplications(formulas: Iterable[Formula], variables: Collection[str]) -> float:
    """For each particle. A shared part is computed once, and one with no variable not for each particle."""
    parts = {part for formula in formulas for part in formula.walk() if part.uses(variables)}
    return sum(max(len(part.args) - 1, 0) if part.op in _ARITHMETIC else 6 for part in parts)
