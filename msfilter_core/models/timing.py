"""How a network's formulas depend on time: by switches at times that can be worked out, or smoothly."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from msfilter_core.formulas.tree import COMPARISONS, ONE, TIME, ZERO, Formula, apply, name, opened


def as_line(formula: Formula, variable: str = TIME) -> tuple[Formula, Formula] | None:
    """The slope and intercept of a formula that is linear in the variable."""
    if variable not in formula.names:
        return ZERO, formula
    if (formula := opened(formula)).op == "name":
        return ONE, ZERO
    op, args = formula.op, formula.args
    varying = [index for index, arg in enumerate(args) if variable in arg.names]
    if not (op == "add" or (op == "mul" and len(varying) == 1) or (op, varying) == ("div", [0])):
        return None
    lines = [line for arg in args if (line := as_line(arg, variable))]
    if len(lines) < len(args):
        return None
    slope, intercept = (
        apply(op, *(line[part if op == "add" or index in varying else 1] for index, line in enumerate(lines)))
        for part in (0, 1)
    )
    return slope, intercept


def crossing(comparison: Formula) -> tuple[Formula, Formula] | None:
    """For a comparison of two lines in t: the slope of their difference, and the time when they cross."""
    if comparison.op not in COMPARISONS or TIME not in comparison.names:
        return None
    if not (line := as_line(comparison.args[0] - comparison.args[1])):
        return None
    for side, other in (comparison.args, comparison.args[::-1]):
        if side == name(TIME) and TIME not in other.names:  # the usual case, spared any rounding
            return line[0], other
    return line[0], -line[1] / line[0]


def sharply_switched(formula: Formula) -> Formula:
    """The same formula, with no rounding between a switch time and the comparison that it comes from."""
    if TIME not in formula.names or not formula.args:
        return formula
    if not (found := crossing(formula)):
        return apply(formula.op, *map(sharply_switched, formula.args))
    slope, time = found
    difference = apply(
        "where", apply("eq", slope, 0), formula.args[0] - formula.args[1], slope * (name(TIME) - time)
    )
    return apply(formula.op, difference, 0)


@dataclass(frozen=True)
class Timing:
    switches: tuple[Formula, ...]  # the times at which comparisons with t change their answer
    smooth: tuple[Formula, ...]  # the formulas that also vary between those times


def timing_of(formulas: Iterable[Formula], curves: Collection[str], unsteady: Collection[str]) -> Timing:
    """`curves` are names that vary smoothly, as t does. No switch time may use a name in `unsteady`."""
    switches: dict[Formula, None] = {}
    known: dict[int, bool] = {}  # definitions are shared, and are looked at once

    def is_smooth(formula: Formula) -> bool:
        if id(formula) not in known:
            if not formula.uses([TIME, *curves]):
                known[id(formula)] = False
            elif not formula.uses([*curves, *unsteady]) and (found := crossing(formula)):
                switches[found[1]], known[id(formula)] = None, False
            else:
                known[id(formula)] = not formula.args or max(map(is_smooth, formula.args))
        return known[id(formula)]

    smooth = tuple(filter(is_smooth, list(formulas)))
    return Timing(tuple(switches), smooth)
