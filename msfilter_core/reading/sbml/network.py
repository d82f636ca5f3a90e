"""Puts a reaction network together from an SBML file and from what a reactions file adds to it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import libsbml

from msfilter_core.errors import InputError, Notice, did_you_mean
from msfilter_core.formulas.parser import parse_formula
from msfilter_core.formulas.tree import Formula
from msfilter_core.models.description import MAX_VARIABLES
from msfilter_core.models.reaction import Reaction
from msfilter_core.models.reactions import MAX_COUNT, MAX_REACTIONS, FastChooser, ReactionNetwork
from msfilter_core.models.sections import abridged, section
from msfilter_core.reading.sbml.composition import flatten
from msfilter_core.reading.sbml.document import Element, describe, read_document
from msfilter_core.reading.sbml.kinetics import read_reactions
from msfilter_core.reading.sbml.symbols import Symbols
from msfilter_core.reading.sbml.triggers import read_events
from msfilter_core.reading.sbml.units import SCALE_ADVICE, SCALE_KEY
from msfilter_core.settings import positive

_PASSED_ON = ("observe", "inputs", "define", "reset", "priors")
SECTIONS = (SCALE_KEY, "fast", "parameters", "species", "report", "settings", *_PASSED_ON)
MAX_PARTS = 300_000  # of all propensities and reports together
NOTED_ROUNDING = 0.01  # of an initial amount


class Import:
    """What one SBML file comes to. `added` holds the sections of a reactions file, if there is one.

    Files that it names are sought from `folder`.
    """

    def __init__(self, text: str, added: Mapping[str, Any], folder: Path) -> None:
        self.added = added = section(added, "the top level", SECTIONS)
        self.own_parameters = section(added.get("parameters"), "parameters")
        self.priors = section(added.get("species"), "species")
        scale = positive(SCALE_KEY, added[SCALE_KEY]) if SCALE_KEY in added else None
        document = read_document(text)
        flatten(document, folder)
        self.notices = document.notices
        try:
            self._read(document.sbml.getModel(), scale, document.undirected)
        except RecursionError:
            raise InputError(
                "its formulas, rules or functions are nested too deeply. Write some out."
            ) from None

    def _read(self, model: Element, scale: float | None, undirected: Collection[str]) -> None:
        if model.getNumSpecies() > 2 * MAX_VARIABLES or model.getNumReactions() > MAX_REACTIONS:
            raise InputError(
                f"a model may have up to {MAX_VARIABLES} species that change and {MAX_REACTIONS:,} reactions."
            )
        values: dict[str, float] = {}
        symbols = Symbols(model, values, self.priors, scale, inputs := self._input_names())
        values |= self._take_values(symbols)
        self._check_priors(symbols)
        self._check_inputs(symbols)

        named = self._named_formulas(symbols)
        self.events = read_events(symbols)
        self.reactions, reaction_notices = read_reactions(symbols, undirected)
        self.reaction_ids = [one.getId() for one in model.getListOfReactions()]
        self.species = self._initial_counts(symbols)
        self.levels, self.pinned = symbols.levels, symbols.pinned
        if sum(one.size for one in (*named.values(), *(r.propensity for r in self.reactions))) > MAX_PARTS:
            raise InputError(f"a model's formulas may have {MAX_PARTS:,} parts, with rules written out.")

        self.parameters: dict[str, Any] = dict(symbols.parameters)
        self.reports = {}
        for key, formula in named.items():
            steady = formula.names <= symbols.parameters.keys()
            if key in (*symbols.parameters, *self.species, *self.levels, *inputs):
                continue
            if isinstance(symbols.elements[key], libsbml.Species) or not steady:
                self.reports[key] = formula
            elif formula.names:  # else it is infinite, which no parameter may be
                self.parameters[key] = formula
        self.notices += [*symbols.scales.notices, *dict.fromkeys(symbols.notices), *reaction_notices]
        if model.getNumConstraints():
            self.notices.append(
                Notice("constraints", f"the file's {model.getNumConstraints()} are not checked.")
            )

    def _input_names(self) -> list[str]:
        listed = self.added.get("inputs") or []
        return list(map(str, listed)) if isinstance(listed, Mapping | list) else [str(listed)]

    def _check_inputs(self, symbols: Symbols) -> None:
        """An input with the id of one of the file's parameters takes its place."""
        for key in filter(symbols.elements.__contains__, symbols.inputs):
            assigned = (*symbols.rules, *symbols.initial_assignments, *symbols.set_by_events)
            if key in assigned or not isinstance(symbols.elements[key], libsbml.Parameter):
                raise InputError(
                    f"inputs.{key}: an input can take the place only of a parameter that the file does not "
                    "assign."
                )

    def _take_values(self, symbols: Symbols) -> dict[str, float]:
        """Of the added parameters, remove and return those that give a new value to one of the file's."""
        values = {}
        for key in list(self.own_parameters):
            settable = isinstance(symbols.elements.get(key), libsbml.Parameter | libsbml.Compartment)
            if key in symbols.rules:
                raise InputError(
                    f"parameters.{key}: a rule sets it. Set the parameters of that rule instead."
                )
            if settable or key in symbols.local_names.values():
                value = parse_formula(self.own_parameters.pop(key), {}, f"parameters.{key}")
                if value.names:
                    raise InputError(f"parameters.{key}: give a number.")
                values[key] = value.value
            elif shared := [known for (_, local), known in symbols.local_names.items() if local == key]:
                raise InputError(f"parameters.{key}: several reactions have one. Set {abridged(shared)}.")
        return values

    def _check_priors(self, symbols: Symbols) -> None:
        species = [one.getId() for one in symbols.model.getListOfSpecies()]
        for key in self.priors:
            if key not in species:
                raise InputError(f"species.{key}: there is no such species.{did_you_mean(key, species)}")
            if key in symbols.rules:
                raise InputError(f"species.{key}: a rule sets it. Give priors to the species of that rule.")

    def _named_formulas(self, symbols: Symbols) -> dict[str, Formula]:
        """Every species, as a count, and every parameter and compartment that has a value."""
        model, named = symbols.model, {}
        valued = {*symbols.rules, *symbols.initial_assignments, *symbols.values}
        valued |= {one.getId() for one in model.getListOfParameters() if one.isSetValue()}
        valued |= {one.getId() for one in model.getListOfCompartments() if one.isSetSize()}
        for key, element in symbols.elements.items():
            if isinstance(element, libsbml.Species):
                named[key] = symbols.count(key)
            elif key in valued and isinstance(element, libsbml.Parameter | libsbml.Compartment):
                named[key] = symbols.meaning(key)
        return named

    def _initial_counts(self, symbols: Symbols) -> dict[str, Any]:
        """In an order in which each may use those before it."""
        counts, rounded = {}, []
        for key in (key for key in symbols.counted if key not in self.priors):
            amount = symbols.count(key, start=True)
            counts[key] = symbols.whole(amount)
            if amount.uses([*self.priors, *symbols.inputs]):
                continue
            exact, count = (float(one.evaluate(symbols.parameters)) for one in (amount, counts[key]))
            if not (0 <= count <= MAX_COUNT and count.is_integer()):
                cure = f"Change `{SCALE_KEY}`" if symbols.scales.given else SCALE_ADVICE
                raise InputError(
                    f"{describe(symbols.elements[key])} starts at {exact:.6g} molecules, which is not a "
                    f"count from 0 to 2^53. {cure}."
                )
            rounded += [f"{key} from {exact:.3g} to {count:g}"] * (
                abs(count - exact) > NOTED_ROUNDING * exact
            )
        if rounded:
            self.notices.append(Notice("rounded", f"initial amounts went {abridged(rounded)}."))
        fixed = {key: count for key, count in counts.items() if not count.uses(self.priors)}
        return {**fixed, **self.priors, **counts}

    def network(self, title: str, choose_fast: FastChooser | None) -> ReactionNetwork:
        listed, notices = self.added.get("fast") or [], list(self.notices)
        if marked := [one.label for one in self.reactions if one.fast]:
            text = (
                f"{abridged(marked)}. They run at their written rates over eps; lower eps to approach the "
                "instant equilibrium that SBML means."
            )
            notices.append(Notice("fast in the file", text))
        if listed == "auto":
            if choose_fast is None:
                raise InputError("`fast: auto` needs a simulation. Use msfilter_core.load_model.")
            if self.added.get("inputs"):
                raise InputError("`fast: auto` runs before the inputs are known. List the fast reactions.")
            fast, notice = choose_fast(self._build(title, ()))
            notices.append(notice)
        else:
            fast = self._listed(listed)
        model = self._build(title, fast)
        model.notices = tuple(notices)
        return model

    def _listed(self, listed: Any) -> list[str]:
        if isinstance(listed, Mapping):
            raise InputError("fast: give a list of reaction ids, such as [binding, release], or auto.")
        keys = [key.strip() for key in (listed.split(",") if isinstance(listed, str) else map(str, listed))]
        known = dict.fromkeys([*self.reaction_ids, *(one.label for one in self.reactions)])
        for key in keys:
            if key not in known:
                raise InputError(
                    f"fast: there is no reaction {key[:60]!r}.{did_you_mean(key, [*known, 'auto'])}"
                )
        return keys

    def _build(self, title: str, fast: Collection[str]) -> ReactionNetwork:
        def is_fast(one: Reaction) -> bool:
            return one.fast or one.label in fast or one.label.partition(".")[0] in fast

        own_reports = section(self.added.get("report"), "report")
        for key in (*self.own_parameters, *own_reports):
            if key in self.parameters or key in self.reports:
                raise InputError(f"the SBML file has a '{key}' already. Choose another name.")
        reactions = [replace(one, fast=is_fast(one)) for one in self.reactions]
        settings = self.added.get("settings") or {}
        if isinstance(settings, Mapping) and any(one.fast for one in reactions):
            # Published rates are seldom so far apart that a burst of the usual length would pay.
            settings = {"M": "auto", **settings}
        return ReactionNetwork(
            name=title,
            species=self.species,
            reactions=reactions,
            parameters=self.parameters | self.own_parameters,
            report=self.reports | own_reports,
            settings=settings,
            _events=self.events,
            _levels=self.levels,
            _pinned=self.pinned,
            **{key: self.added.get(key) for key in _PASSED_ON},
        )
