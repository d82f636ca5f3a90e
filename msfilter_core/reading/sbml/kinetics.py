"""From SBML's reactions, with their net rates, to one-way reactions with propensities."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import InputError
from msfilter_core.formulas.tree import TIME, ZERO, Formula, apply, factors_of, name
from msfilter_core.models.base import abridged
from msfilter_core.models.reactions import MAX_ORDER, Reaction
from msfilter_core.reading.sbml.document import Element
from msfilter_core.reading.sbml.symbols import Symbols, blaming
from msfilter_core.reading.sbml.units import conversion_factor

MAX_STOICHIOMETRY = 10**9
_PROBES = 1024

Values = Mapping[str, Any]
Halves = tuple[Formula, Formula]


def read_reactions(symbols: Symbols) -> tuple[list[Reaction], list[str]]:
    """The reactions that change a count, and notes. One that is split gives ID.forward and ID.reverse."""
    elements = list(symbols.model.getListOfReactions())
    laws = [symbols.meaning(element.getId()) for element in elements]
    probes = _probes(symbols)
    reactions, split, guarded = [], [], []
    for element, law in zip(elements, laws, strict=True):
        key = element.getId()
        with blaming(element):
            if not (change := _change(symbols, element)):
                continue
            ways = [(key, change, law)]
            # Level 3 has no default, but a file that leaves the attribute out is read as Level 2 would be.
            if element.getReversible() and (halves := _directions(element, change, law, probes)):
                split.append(key)
                ways = [(f"{key}.forward", change, halves[0]), (f"{key}.reverse", _undo(change), halves[1])]
        for label, steps, rate in ways:
            propensity = symbols.scales.extent * rate
            reaction = Reaction(label, steps, propensity, element.getFast())
            safe = _guarded(reaction, probes)
            guarded += [label] * (safe != propensity)
            constant = _mass_action_constant(safe, reaction, symbols)
            if constant:  # in this form, divisions by a size are done once and not at every event
                safe = apply("mul", constant, *(one for one in factors_of(safe) if one.uses(symbols.counted)))
            reactions.append(Reaction(label, steps, safe, reaction.fast, constant))
    notes = [f"reversible: split into a forward and a reverse reaction: {abridged(split)}."] * bool(split)
    if guarded:
        notes.append(
            "too few molecules: these laws stay above 0 when a reactant is too scarce, as k*A*A does at "
            f"A = 1, and are set to 0 there: {abridged(guarded)}."
        )
    return reactions, notes


def _change(symbols: Symbols, reaction: Element) -> dict[str, int]:
    net: dict[str, float] = {}
    for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in side:
            species = symbols.element(key := reference.getSpecies())
            if species.getBoundaryCondition() or species.getConstant():
                continue
            step = symbols.stoichiometry(reference) * (symbols.scales.species[key] / symbols.scales.extent)
            if factor := conversion_factor(symbols.model, species):
                step = step * symbols.meaning(factor)
            net[key] = net.get(key, 0.0) + sign * symbols.pin(step, f"stoichiometry for '{key}'")
    for key, size in net.items():
        # The tolerance is for conversion factors, such as Avogadro's number to four digits.
        if not (
            abs(size) <= MAX_STOICHIOMETRY and math.isclose(size, round(size), rel_tol=1e-4, abs_tol=1e-12)
        ):
            raise InputError(
                f"it changes '{key}' by {size:g} molecules. Use whole stoichiometries, "
                f"up to {MAX_STOICHIOMETRY:,}."
            )
    return {key: round(size) for key, size in net.items() if round(size)}


def _undo(change: Mapping[str, int]) -> dict[str, int]:
    return {key: -step for key, step in change.items()}


def _probes(symbols: Symbols) -> dict[str, Any]:
    """Fixed, widely spread states at which to look at a law. Its form alone does not show its sign."""
    rng = np.random.default_rng(0)
    values: dict[str, Any] = {**symbols.parameters, TIME: 10 ** rng.uniform(-3, 6, _PROBES)}
    for key in symbols.counted:
        values[key] = np.floor(10 ** (9 * rng.random(_PROBES) ** 2)) * (rng.random(_PROBES) > 0.25)
    return values | {key: initial.evaluate(values) for key, initial in symbols.levels.items()}


def _at(formula: Formula, probes: Values) -> Array:
    return np.asarray(formula.evaluate(probes))


def _switched_on(probes: Values) -> Values:
    """A constant of 0 hides the term that it multiplies, until a sweep or an event changes it."""
    return {key: 1.0 if np.ndim(value) == 0 and value == 0 else value for key, value in probes.items()}


def _directions(element: Element, change: Mapping[str, int], law: Formula, probes: Values) -> Halves | None:
    """The forward and reverse rates. None if it never runs backwards: `reversible` is often a default."""
    active = _switched_on(probes)
    if (_at(law, active) < 0).any() and (halves := _split(law, active)):
        products = {one.getSpecies() for one in element.getListOfProducts()}
        reverse = halves[1]
        # What subtracts is a reverse reaction only if it needs the products, and does without the reactants.
        needs_products = not any(
            (_at(reverse, {**active, key: 0.0}) > 0).any() for key in change if change[key] > 0
        )
        spent = {key: 0.0 for key in change if change[key] < 0 and key not in products}
        if needs_products and (_at(reverse, {**active, **spent}) != 0).any():
            return halves
    if (_at(law, probes) < 0).any():
        raise InputError(
            "it is reversible, but its law is not a forward rate minus a reverse one, and a net rate does "
            'not fix the noise. Write it as two reactions, or set reversible="false" if it runs one way.'
        )
    return None


def _split(formula: Formula, probes: Values) -> Halves | None:
    """Two formulas, neither negative, whose difference this is."""
    values, op, args = _at(formula, probes), formula.op, formula.args
    if not (values < 0).any():
        return formula, ZERO
    if not (values > 0).any():
        return ZERO, -formula
    if op == "add":
        subtracted = [term for term in args if _has_minus_sign(term)]
        if (
            0 < len(subtracted) < len(args)
        ):  # as written: brackets within a term, like (total - C), stay whole
            added = [term for term in args if not _has_minus_sign(term)]
            return apply("add", *added), apply("add", *(-term for term in subtracted))
        places = list(range(len(args)))
    elif op == "where":
        places = [1, 2]
    elif op in ("mul", "div"):
        places = [index for index, arg in enumerate(args) if _changes_sign(arg, probes)]
        if len(places) != 1 or (op == "div" and places != [0]):
            return None
    else:
        return None
    pieces = {index: halves for index in places if (halves := _split(args[index], probes))}
    if len(pieces) < len(places):
        return None
    first, second = (
        apply(op, *(pieces[index][side] if index in pieces else arg for index, arg in enumerate(args)))
        for side in (0, 1)
    )
    return (first, second) if (_at(first, probes) > 0).any() else (-second, -first)


def _changes_sign(formula: Formula, probes: Values) -> bool:
    values = _at(formula, probes)
    return bool((values < 0).any() and (values > 0).any())


def _has_minus_sign(term: Formula) -> bool:
    return sum(factor.op == "number" and factor.value < 0 for factor in factors_of(term)) % 2 == 1


def _guarded(reaction: Reaction, probes: Values) -> Formula:
    """A law made for concentrations stops at none of a reactant, but not at fewer than the reaction takes."""
    propensity, active = reaction.propensity, _switched_on(probes)
    for key, needed in reaction.consumes.items():
        at_none, at_too_few = (
            (_at(propensity, {**active, key: count}) > 0).any() for count in (0.0, needed - 1.0)
        )
        if at_too_few and not at_none:
            propensity = apply("where", apply("lt", name(key), needed), 0, propensity)
    return propensity


def _mass_action_constant(propensity: Formula, reaction: Reaction, symbols: Symbols) -> Formula | None:
    """The constant of a law that cannot go negative or fire without reactants, and so needs no checks."""
    if sum(reaction.consumes.values()) > MAX_ORDER:
        return None
    factors = factors_of(propensity)
    steady = [factor for factor in factors if factor.names <= symbols.parameters.keys()]
    moving = Counter(factor for factor in factors if factor not in steady)
    moving.subtract(name(key) - taken for key, needed in reaction.consumes.items() for taken in range(needed))
    catalysts = all(factor.op == "name" and factor.value in symbols.counted for factor in +moving)
    return apply("mul", *steady) if catalysts and not -moving else None
