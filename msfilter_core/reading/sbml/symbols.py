"""What each id of an SBML model stands for, as a formula in counts, levels and parameters."""

import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping

import libsbml

from msfilter_core.errors import InputError, Notice, did_you_mean
from msfilter_core.formulas.tree import ONE, TIME, ZERO, Formula, apply, as_number, name, number
from msfilter_core.reading.sbml import rate_rules
from msfilter_core.reading.sbml.document import Element, describe
from msfilter_core.reading.sbml.mathml import MathReader, nearest_whole
from msfilter_core.reading.sbml.units import find_scales

_VALUES = libsbml.Parameter | libsbml.Compartment


class _PlacedError(InputError):
    """One that names its element already."""


@contextlib.contextmanager
def blaming(element: Element) -> Iterator[None]:
    """Starts the message of any error within with the innermost element that was being read."""
    try:
        yield
    except _PlacedError:
        raise
    except InputError as error:
        raise _PlacedError(f"{describe(element)}: {error}") from None


def participants(reaction: Element) -> list[Element]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


class Symbols:
    """Rules, initial assignments and functions are written out, so that formulas stand on their own.

    `values` replace those of parameters, and the species in `drawn` get their initial count from elsewhere.
    A parameter in `inputs` is read from a table.
    """

    def __init__(
        self,
        model: Element,
        values: Mapping[str, float],
        drawn: Collection[str],
        scale: float | None,
        inputs: Collection[str] = (),
    ) -> None:
        self.model, self.values, self.drawn, self.inputs = model, values, drawn, inputs
        self.elements = _by_id(model)
        self.local_names = _name_local_parameters(model, self.elements)
        self.rules = self._by_target(model.getListOfRules())
        self.initial_assignments = self._by_target(model.getListOfInitialAssignments())
        self.set_by_events = {
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        reacting = self._reacting_species()
        self.scales = find_scales(model, reacting, scale)
        counted = {*(one.getId() for one in reacting), *drawn}
        self.counted = [one.getId() for one in model.getListOfSpecies() if one.getId() in counted]

        self.parameters: dict[str, float] = {}  # those that a sweep may set
        self._pinned: dict[str, str] = {}
        self.levels: dict[str, Formula] = {}  # with their initial values
        self.notices: list[Notice] = []
        functions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self._reader = MathReader(functions, self.elements if model.getLevel() == 1 else ())
        self._ruled_at_start: list[str] = []
        self._known: dict[tuple[str, bool], Formula | None] = {}

    @property
    def pinned(self) -> dict[str, str]:
        """The parameters whose values are built into the network, each with the reason and the cure."""
        ruled = "its rule also sets an initial value. In the SBML file, give it a value in place of the rule."
        return {key: ruled for key in self._ruled_at_start if key in self.parameters} | self._pinned

    def _by_target(self, assignments: Element) -> dict[str, Element]:
        found = {}
        for one in assignments:
            with blaming(one):
                is_rate_rule = isinstance(one, libsbml.Rule) and one.isRate()
                if is_rate_rule and not isinstance(self.element(one.getId()), _VALUES):
                    raise InputError(
                        "a rate rule changes an amount smoothly, not by jumps. Write it as reactions."
                    )
                if isinstance(one, libsbml.Rule) and one.isAlgebraic():
                    raise InputError("algebraic rules are not solved. Write it as an assignment rule.")
                if self.element(one.getId()).getId() in found:
                    raise InputError("there are two of them. Keep one.")
            if one.isSetMath():
                found[one.getId()] = one
            elif isinstance(one, libsbml.Rule) and one.isSetFormula():
                raise InputError(f"{describe(one)}: its formula cannot be read. Mend the file.")
        return found

    def _reacting_species(self) -> list[Element]:
        found = {}
        for reaction in self.model.getListOfReactions():
            with blaming(reaction):
                for key in (reference.getSpecies() for reference in participants(reaction)):
                    if not isinstance(species := self.element(key), libsbml.Species):
                        raise InputError(f"'{key}' is not a species.")
                    if species.getBoundaryCondition() or species.getConstant():
                        continue
                    if key in self.rules:
                        raise InputError(
                            f"a rule sets '{key}' too. Make it a boundary species, or drop the rule."
                        )
                    found[key] = species
        return list(found.values())

    def element(self, key: str) -> Element:
        if key not in self.elements:
            raise InputError(f"nothing has the id '{key[:100]}'.{did_you_mean(key, self.elements)}")
        return self.elements[key]

    def read(self, node: Element, start: bool = False, local: Mapping[str, Formula] | None = None) -> Formula:
        """A formula along the path or, with `start`, at time 0."""
        if node is None:
            raise InputError("its formula is missing or cannot be read. Mend the file.")
        formula = self._reader.read(node, lambda key: (local or {}).get(key) or self.meaning(key, start))
        if any(part.op == "number" and math.isnan(part.value) for part in formula.walk()):
            raise InputError("part of its formula is undefined, like 0/0. Mend the file.")
        return formula.substitute({TIME: ZERO}) if start else formula

    def meaning(self, key: str, start: bool = False) -> Formula:
        """What an id means in a formula: for a species, its amount or concentration in the file's units."""
        if (key, start) not in self._known:
            self._known[key, start] = None
            self._known[key, start] = self._work_out(self.element(key), start)
        if (formula := self._known[key, start]) is None:
            raise InputError(f"'{key}' is defined in terms of itself. Break the loop.")
        return formula

    def _work_out(self, element: Element, start: bool) -> Formula:
        key = element.getId()
        if isinstance(element, libsbml.Reaction):
            return self.law(element, start)
        if isinstance(element, libsbml.Species):
            if key in self.rules:
                return self._assigned(self.rules[key], start)
            return self.count(key, start) / self.molecules_per_unit(element, start)
        if isinstance(element, libsbml.SpeciesReference):
            return self.stoichiometry(element, start)
        if key in self.inputs:
            return name(key)
        if key in self.rules and self.rules[key].isRate():
            return self._initial_value(element) if start else self._drifting(element)
        if key in self.rules:
            if start:  # a constant rule makes a parameter, but initial values hold its number, not its name
                self._ruled_at_start.append(key)
            return self._as_parameter(key, self._assigned(self.rules[key], start), not start)
        return self._as_parameter(
            key, self._held(key, start, self._initial_value), key not in self.set_by_events
        )

    def _drifting(self, element: Element) -> Formula:
        """The value that a rate rule gives, as a formula in t."""
        key = element.getId()
        with blaming(self.rules[key]):
            initial = self.meaning(key, start=True)
            rate = as_number(self.read(self.rules[key].getMath(), local={key: name(rate_rules.ITSELF)}))
            others = (rate.names | initial.names) - {TIME, rate_rules.ITSELF, *self.parameters}
            if others or key in self.set_by_events:
                cause = f"depends on '{min(others)}'" if others else "is reset by an event"
                raise InputError(
                    f"a rate rule is read only if it depends on time alone, and this one {cause}. Write it "
                    "as reactions."
                )
            return rate_rules.solve(rate, initial)

    def _as_parameter(self, key: str, formula: Formula, steady: bool) -> Formula:
        if not steady or formula.names or not math.isfinite(formula.value):
            return formula
        self.parameters[key] = formula.value
        return name(key)

    def _assigned(self, assignment: Element, start: bool) -> Formula:
        with blaming(assignment):
            return as_number(self.read(assignment.getMath(), start))

    def _held(self, key: str, start: bool, initial: Callable[[Element], Formula]) -> Formula:
        """What no reaction or rule changes. It is a level if events set it, or if only a run can tell it."""
        value = initial(self.elements[key])
        if start or not (key in self.set_by_events or value.uses([*self.drawn, *self.inputs])):
            return value
        self.levels[key] = value
        return name(key)

    def _initial_value(self, element: Element) -> Formula:
        key = element.getId()
        if key in self.values:
            return number(self.values[key])
        if key in self.initial_assignments:
            return self._assigned(self.initial_assignments[key], True)
        if isinstance(element, libsbml.Parameter):
            return self._stated_value(element, key)
        if not element.isSetSize() and self.model.getLevel() > 1:
            self.notices.append(Notice("no size", f"{describe(element)} has none, so 1 is used."))
        return number(element.getSize() if element.isSetSize() else 1)

    def _stated_value(self, parameter: Element, known_as: str) -> Formula:
        if known_as not in self.values and (not parameter.isSetValue() or math.isnan(parameter.getValue())):
            raise InputError(
                f"{describe(parameter)} has no value. Give it one, in this file or as `parameters: "
                f"{{{known_as}: ...}}` in a reactions file that names this one under `sbml:`."
            )
        return number(self.values.get(known_as, parameter.getValue()))

    def molecules_per_unit(self, species: Element, start: bool = False) -> Formula:
        """The count at which the species' id has the value 1."""
        scale = number(self.scales.species[species.getId()])
        if species.getHasOnlySubstanceUnits():
            return scale
        if self.model.getLevel() >= 3 and not species.isSetHasOnlySubstanceUnits():
            size = self.element(species.getCompartment()).getSize()
            if size != 1 and not math.isnan(size):
                raise InputError(
                    f"{describe(species)} could mean an amount or a concentration. Set hasOnlySubstanceUnits."
                )
        return scale * self._size(species, start)

    def _size(self, species: Element, start: bool) -> Formula:
        compartment = self.element(species.getCompartment())
        if not isinstance(compartment, libsbml.Compartment):
            raise InputError(f"'{compartment.getId()}' is not a compartment.")
        if species.getSpatialSizeUnits() not in ("", compartment.getUnits() or "volume"):
            raise InputError(f"{describe(species)} has its own spatialSizeUnits. Use its compartment's.")
        return (
            ONE
            if compartment.getSpatialDimensionsAsDouble() == 0
            else self.meaning(compartment.getId(), start)
        )

    def count(self, key: str, start: bool = False) -> Formula:
        """A species' amount, in molecules."""
        species = self.elements[key]
        if key in self.drawn or (key in self.counted and not start):
            return name(key)
        if key in self.rules:
            return self.meaning(key, start) * self.molecules_per_unit(species, start)
        count = self._held(key, start, self._initial_count)
        if species.getConstant() and not start:
            # It is the amount that stays, should the size change. A size that a rule keeps constant cancels
            # here, and is written out since fingerprints hold it so.
            now, then = self.molecules_per_unit(species), self.molecules_per_unit(species, True)
            if now != then and now.names <= self.parameters.keys():
                return count * now / then
        return count

    def _initial_count(self, species: Element) -> Formula:
        scale = self.scales.species[species.getId()]
        if assignment := self.initial_assignments.get(species.getId()):
            return self._assigned(assignment, True) * self.molecules_per_unit(species, True)
        if species.isSetInitialAmount():
            return number(species.getInitialAmount() * scale)
        if species.isSetInitialConcentration():
            return species.getInitialConcentration() * scale * self._size(species, True)
        raise InputError(
            f"{describe(species)} has no initial amount. Give it one, in this file or under `species` in a "
            "reactions file that names this one under `sbml:`."
        )

    def whole(self, count: Formula) -> Formula:
        """Rounded if the user chose the scale. Else only rounding error goes: a fraction is refused."""
        nearest = nearest_whole(count)
        if self.scales.given:
            return nearest
        return apply("where", apply("le", apply("abs", count - nearest), 1e-9 * nearest), nearest, count)

    def stoichiometry(self, reference: Element, start: bool = False) -> Formula:
        key = reference.getId()
        if key in self.set_by_events:
            raise InputError(f"an event sets the stoichiometry '{key}'. Write a reaction for each value.")
        if assignment := self.rules.get(key) or self.initial_assignments.get(key):
            return self._assigned(assignment, start or key not in self.rules)
        if reference.isSetStoichiometryMath():
            return as_number(self.read(reference.getStoichiometryMath().getMath(), start))
        if math.isnan(reference.getStoichiometry()):
            self.notices.append(Notice("no stoichiometry", "where the file gives none, 1 is used."))
            return ONE
        return number(reference.getStoichiometry()) / reference.getDenominator()

    def law(self, reaction: Element, start: bool = False) -> Formula:
        """The net rate of a reaction, in the file's units."""
        with blaming(reaction):
            law = reaction.getKineticLaw()
            if law is None:
                raise InputError(
                    "it has no kineticLaw. Give it one: a map or a flux-balance (fbc) model has no rates."
                )
            if law.getSubstanceUnits() not in ("", "substance") or law.getTimeUnits() not in ("", "time"):
                raise InputError("its kineticLaw has units of its own. Write it in those of the model.")
            local = {}
            for parameter in law.getListOfParameters():
                known_as = self.local_names[reaction.getId(), parameter.getId()]
                local[parameter.getId()] = self._as_parameter(
                    known_as, self._stated_value(parameter, known_as), True
                )
            return as_number(self.read(law.getMath(), start, local))

    def constant(self, formula: Formula, what: str) -> float:
        """The value of something that only parameters may set."""
        if not formula.names <= self.parameters.keys():
            raise InputError(f"its {what} varies along a path. Make it constant.")
        return float(formula.evaluate(self.parameters))

    def pin(self, formula: Formula, what: str) -> float:
        """The value of something that is built into the network."""
        value = self.constant(formula, what)
        reason = "it sets a priority or a delay. Set it under `parameters` in the reactions file."
        self._pinned |= dict.fromkeys(formula.names, reason)
        return value


def _by_id(model: Element) -> dict[str, Element]:
    reactions = list(model.getListOfReactions())
    references = [one for reaction in reactions for one in participants(reaction) if one.isSetId()]
    found: dict[str, Element] = {}
    for one in itertools.chain(
        model.getListOfCompartments(),
        model.getListOfSpecies(),
        model.getListOfParameters(),
        reactions,
        references,
    ):
        if one.getId() in found:
            raise InputError(
                f"{describe(one)} has the same id as {describe(found[one.getId()])}. Rename one."
            )
        found[one.getId()] = one
    return found


def _name_local_parameters(model: Element, taken: Collection[str]) -> dict[tuple[str, str], str]:
    """A local parameter keeps its id if nothing else has it, and is otherwise REACTION_ID."""
    pairs = [
        (reaction.getId(), parameter.getId())
        for reaction in model.getListOfReactions()
        if reaction.isSetKineticLaw()
        for parameter in reaction.getKineticLaw().getListOfParameters()
    ]
    uses = Counter([*taken, *(key for _, key in pairs)])
    names: dict[tuple[str, str], str] = {}
    for reaction, key in pairs:
        if (reaction, key) in names:
            raise InputError(f"reaction '{reaction}' has two parameters called '{key}'. Keep one.")
        known_as = key
        if uses[key] > 1:
            known_as = f"{reaction}_{key}"
            while uses[known_as]:
                known_as += "_"
            uses[known_as] = 1
        names[reaction, key] = known_as
    return names
