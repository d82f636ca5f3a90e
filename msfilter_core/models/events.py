"""Events in a reaction network, and the times at which its formulas jump."""

from collections.abc import Mapping
from dataclasses import dataclass

from msfilter_core.errors import InputError
from msfilter_core.formulas.tree import COMPARISONS, TIME, Formula


@dataclass(frozen=True)
class Event:
    """Assignments made when a trigger turns from false to true. Events that fire together run in order."""

    label: str
    trigger: Formula
    assignments: Mapping[str, Formula]
    held_at_start: bool = True  # if false, a trigger that is true at t0 fires there
    values_from_trigger_time: bool = True  # if false, it sees what earlier events at that moment assigned
    persistent: bool = True  # if false, an earlier event that undoes its trigger cancels it


def switch_times(formula: Formula, parameters: Mapping[str, float], where: str) -> list[float]:
    """When comparisons with t change their answer. Any other use of t is refused: SSA needs steady rates."""
    if TIME not in formula.names:
        return []
    if formula.op in COMPARISONS:
        difference = formula.args[0] - formula.args[1]
        if difference.names <= {TIME, *parameters} and _is_linear_in_time(difference):
            at_zero, at_one = (difference.evaluate({**parameters, TIME: time}) for time in (0.0, 1.0))
            for side, other in (formula.args, formula.args[::-1]):
                if side.op == "name" and TIME not in other.names:  # the usual case, spared any rounding
                    return [float(other.evaluate(parameters))]
            return [float(at_zero / (at_zero - at_one))] if at_zero != at_one else []
    if not formula.args:
        raise InputError(
            f"{where} varies with time, which exact simulation cannot follow. Leave time out, or (in SBML) "
            "only compare it with fixed times."
        )
    return [time for argument in formula.args for time in switch_times(argument, parameters, where)]


def _is_linear_in_time(formula: Formula) -> bool:
    timed = [argument for argument in formula.args if TIME in argument.names]
    if not timed:
        return True
    scaled = len(timed) == 1 and (
        formula.op == "mul" or (formula.op == "div" and timed[0] is formula.args[0])
    )
    return (formula.op == "add" or scaled) and all(map(_is_linear_in_time, timed))
