"""From SBML's reactions, with their net rates, to one-way reactions with propensities."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import InputError, Notice
from msfilter_core.formulas.tree import TIME, ZERO, Formula, apply, factors_of, name, number
from msfilter_core.models.reaction import MAX_ORDER, MAX_STOICHIOMETRY, Reaction
from msfilter_core.models.sections import abridged
from msfilter_core.reading.sbml.document import Element
from msfilter_core.reading.sbml.mathml import AVOGADRO, nearest_whole
from msfilter_core.reading.sbml.symbols import Symbols, blaming
from msfilter_core.reading.sbml.units import conversion_factor

_TOLERANCE = 1e-4  # of a stoichiometry: for conversion factors, such as Avogadro's number to four digits
_PROBES = 1024

Values = Mapping[str, Any]
Side = Mapping[str, Formula]
Halves = tuple[Formula, Formula]


def read_reactions(symbols: Symbols, undirected: Collection[str]) -> tuple[list[Reaction], list[Notice]]:
    """The reactions that change a count. One that is split gives ID.forward and ID.reverse.

    `undirected` are those that do not say whether they are reversible.
    """
    elements = list(symbols.model.getListOfReactions())
    laws = [symbols.meaning(element.getId()) for element in elements]
    probes = _probes(symbols)
    reactions, guarded = [], []
    split: list[str] = []
    guessed: list[str] = []
    for element, law in zip(elements, laws, strict=True):
        key = element.getId()
        with blaming(element):
            taken, made = (
                _side(symbols, one) for one in (element.getListOfReactants(), element.getListOfProducts())
            )
            whole = _one_way(symbols, key, taken, made, law, element.getFast())
            ways = [whole] * bool(whole.change)
            change = {one: step for one, step in whole.change.items() if step}
            # Level 3 has no default, but a file that leaves the attribute out is read as Level 2 would be.
            if change and element.getReversible() and (halves := _directions(element, change, law, probes)):
                unstated = key in undirected or not element.isSetReversible()
                (guessed if unstated and _may_be_one_way(whole, halves, symbols) else split).append(key)
                ways = [
                    _one_way(symbols, f"{key}.forward", taken, made, halves[0], whole.fast),
                    _one_way(symbols, f"{key}.reverse", made, taken, halves[1], whole.fast),
                ]
        for way in ways:
            reactions.append(reaction := _made_safe(way, symbols, probes))
            guarded += [way.label] * _differ(reaction.propensity, way.propensity, probes, way.reactants)
    return reactions, _notices(split, guessed, guarded)


def _notices(split: list[str], guessed: list[str], guarded: list[str]) -> list[Notice]:
    both_ways = Notice(
        "reversible", f"split into a forward and a reverse reaction: {abridged(split)}.", level="note"
    )
    guess = Notice(
        "reversible by a guess",
        f"{abridged(guessed)}: the file does not say whether this is reversible. Its law is a difference, so "
        "it is split into a forward and a reverse reaction, which is far noisier than one reaction at the "
        "net "
        'rate. Settle it with the attribute reversible="false", or reversible="true".',
    )
    too_few = Notice(
        "too few molecules",
        "these laws stay above 0 when a reactant is too scarce, as k*A*A does at A = 1, and are set to 0 "
        f"there: {abridged(guarded)}.",
    )
    return [both_ways] * bool(split) + [guess] * bool(guessed) + [too_few] * bool(guarded)


def _side(symbols: Symbols, references: Element) -> dict[str, Formula]:
    """The molecules of each species on one side of a reaction."""
    molecules: dict[str, Formula] = {}
    for reference in references:
        species = symbols.element(key := reference.getSpecies())
        if species.getBoundaryCondition() or species.getConstant():
            continue
        step = symbols.stoichiometry(reference) * (symbols.scales.species[key] / symbols.scales.extent)
        if factor := conversion_factor(symbols.model, species):
            step = step * symbols.meaning(factor)
        molecules[key] = molecules.get(key, ZERO) + step
    return molecules


def _one_way(symbols: Symbols, label: str, taken: Side, made: Side, law: Formula, fast: bool) -> Reaction:
    change, sizes = {}, {}
    for key in (*made, *taken) if label.endswith(".reverse") else (*taken, *made):
        sides = made.get(key, ZERO), taken.get(key, ZERO)
        gained, lost = (symbols.constant(side, f"stoichiometry for '{key}'") for side in sides)
        size = gained - lost
        rounding = _TOLERANCE * abs(size) + 1e-12 * abs(lost)
        if not (abs(size) <= MAX_STOICHIOMETRY and abs(size - round(size)) <= rounding):
            cure = f"Use whole stoichiometries, up to {MAX_STOICHIOMETRY:,}"
            if conversion_factor(symbols.model, symbols.element(key)):
                cure += (
                    ". Its conversionFactor counts too, and must turn extentUnits into the species' unit: "
                    f"from moles to items it is {AVOGADRO:.4g}"
                )
            raise InputError(f"it changes '{key}' by {size:g} molecules. {cure}.")
        if sides[0] != sides[1] and (net := sides[0] - sides[1]).names:
            sizes[key] = _snapped(net)
        if round(size) or key in sizes:
            change[key] = round(size)
    reactants = {key: _snapped(count) for key, count in taken.items()}
    return Reaction(label, change, symbols.scales.extent * law, fast, sizes=sizes, reactants=reactants)


def _snapped(count: Formula) -> Formula:
    near = apply("le", apply("abs", count - nearest_whole(count)), _TOLERANCE * apply("abs", count))
    return apply("where", near, nearest_whole(count), count)


def _may_be_one_way(whole: Reaction, halves: Halves, symbols: Symbols) -> bool:
    """So it may for `-> A` at k*(T - A), but hardly for `A -> B` at f*A - b*B."""
    own_constants = (halves[1].names - halves[0].names) & symbols.parameters.keys()
    return not (whole.consumes and own_constants)


def _made_safe(reaction: Reaction, symbols: Symbols, probes: Values) -> Reaction:
    """With a law that is 0 while a reactant is too scarce, and a `rate` if it needs no checks."""
    net = {key: number(count) for key, count in reaction.consumes.items()}
    change = {key: step for key, step in reaction.change.items() if step}
    by_net_change = _guarded(replace(reaction, change=change, sizes={}), net, symbols, probes)
    safe = _guarded(reaction, {**net, **reaction.reactants}, symbols, probes)
    return safe if safe == by_net_change else replace(safe, recorded=by_net_change)


def _differ(guarded: Formula, law: Formula, probes: Values, reactants: Side) -> bool:
    """Whether the guard holds the law back at the file's own stoichiometries."""
    active = _switched_on(probes)
    scarce = ({**active, key: np.ceil(count.evaluate(probes)) - 1} for key, count in reactants.items())
    return any(((_at(law, values) > 0) & (_at(guarded, values) == 0)).any() for values in scarce)


def _probes(symbols: Symbols) -> dict[str, Any]:
    """Fixed, widely spread states at which to look at a law. Its form alone does not show its sign."""
    rng = np.random.default_rng(0)
    values: dict[str, Any] = {**symbols.parameters, TIME: 10 ** rng.uniform(-3, 6, _PROBES)}
    for key in symbols.counted:
        values[key] = np.floor(10 ** (9 * rng.random(_PROBES) ** 2)) * (rng.random(_PROBES) > 0.25)
    values |= {key: 10 ** rng.uniform(-3, 6, _PROBES) for key in symbols.inputs}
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


def _guarded(reaction: Reaction, needs: Side, symbols: Symbols, probes: Values) -> Reaction:
    """A law made for concentrations stops at none of a reactant, but not at fewer than the reaction takes."""
    propensity, active = reaction.propensity, _switched_on(probes)
    for key, needed in needs.items():
        too_few = max(np.ceil(needed.evaluate(probes)) - 1, 0.0)
        at_none, at_too_few = (
            (_at(propensity, {**active, key: count}) > 0).any() for count in (0.0, too_few)
        )
        if (at_too_few or needed.names) and not at_none:  # a sweep may raise what is needed
            propensity = apply("where", apply("lt", name(key), needed), 0, propensity)
    constant = None if reaction.sizes else _mass_action_constant(propensity, reaction, symbols)
    if constant:  # in this form, divisions by a size are done once and not at every event
        counts = (one for one in factors_of(propensity) if one.uses(symbols.counted))
        propensity = apply("mul", constant, *counts)
    return replace(reaction, propensity=propensity, rate=constant)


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
