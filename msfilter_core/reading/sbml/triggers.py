"""From SBML's events to ours, in the order in which they run when they fire together."""

import itertools

import libsbml

from msfilter_core.errors import InputError
from msfilter_core.formulas.tree import Formula, as_condition, as_number
from msfilter_core.models.events import Event
from msfilter_core.reading.sbml.document import Element, describe
from msfilter_core.reading.sbml.symbols import Symbols, blaming

MAX_EVENTS = 100


def read_events(symbols: Symbols) -> list[Event]:
    if symbols.model.getNumEvents() > MAX_EVENTS:
        raise InputError(f"a model may have up to {MAX_EVENTS} events.")
    ranked, unranked = [], []
    for element in symbols.model.getListOfEvents():
        if not _has_math(element.getTrigger()):  # it never fires
            continue
        with blaming(element):
            event = _event(symbols, element)
            if _has_math(element.getPriority()):
                ranked.append((_constant(symbols, element.getPriority()), event))
            else:
                unranked.append(event)
    ranked.sort(key=lambda pair: -pair[0])
    _check_order(ranked)
    return [*(event for _, event in ranked), *unranked]


def _has_math(element: Element) -> bool:
    return element is not None and element.isSetMath()


def _constant(symbols: Symbols, element: Element) -> float:
    return symbols.pin(as_number(symbols.read(element.getMath())), element.getElementName())


def _event(symbols: Symbols, element: Element) -> Event:
    if _has_math(delay := element.getDelay()) and _constant(symbols, delay):
        raise InputError(
            "it has a delay, which is not simulated. Remove it, or add it to the trigger's time."
        )
    given = [one for one in element.getListOfEventAssignments() if one.isSetMath()]
    targets = [one.getVariable() for one in given]
    if len(set(targets)) < len(targets):
        raise InputError("it assigns to one variable twice. Keep one assignment.")
    trigger = element.getTrigger()
    return Event(
        describe(element),
        as_condition(symbols.read(trigger.getMath())),
        {one.getVariable(): _assigned_value(symbols, one, targets) for one in given},
        held_at_start=trigger.getInitialValue(),
        values_from_trigger_time=element.getUseValuesFromTriggerTime(),
        persistent=trigger.getPersistent(),
    )


def _assigned_value(symbols: Symbols, assignment: Element, targets: list[str]) -> Formula:
    target = symbols.element(key := assignment.getVariable())
    symbols.meaning(key)
    if key not in (*symbols.counted, *symbols.levels):
        raise InputError(f"it assigns to '{key}', which a rule or a law defines. Drop the assignment.")
    value = as_number(symbols.read(assignment.getMath()))
    if not isinstance(target, libsbml.Species):
        return value
    per_unit = symbols.molecules_per_unit(target)
    if per_unit.uses(targets):
        raise InputError(
            f"it sets both the concentration of '{key}' and the size of its compartment, which leaves the "
            "amount in doubt. Make the species an amount, with hasOnlySubstanceUnits."
        )
    return symbols.whole(value * per_unit) if key in symbols.counted else value * per_unit


def _check_order(ranked: list[tuple[float, Event]]) -> None:
    """Events run in rounds of fixed order. Refuse priorities that ask for more, where it matters."""
    for (high, first), (low, second) in itertools.combinations(ranked, 2):
        if not (_affects(first, second) or _affects(second, first)):
            continue
        if high == low:
            raise InputError(
                f"{first.label} and {second.label} have the same priority, so their order would be random. "
                "Give them different ones."
            )
        for rank, cause in ranked:
            if rank >= low and cause not in (first, second) and first.trigger.uses(cause.assignments):
                raise InputError(
                    f"{cause.label} may trigger {first.label}, which would have to overtake {second.label}. "
                    "That order is not simulated: merge the events, or remove the priorities."
                )


def _affects(one: Event, other: Event) -> bool:
    """Whether it matters to `other` that `one` ran just before it."""
    read = [other.trigger] * (not other.persistent)
    read += list(other.assignments.values()) * (not other.values_from_trigger_time)
    shared = one.assignments.keys() & other.assignments.keys()
    return bool(shared) or any(formula.uses(one.assignments) for formula in read)
