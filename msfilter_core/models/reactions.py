"""Reaction networks with slow and fast reactions."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msfilter_core.data import Array, snap_to_whole
from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.formulas.laws import COUNT, DOMAINS
from msfilter_core.formulas.parser import NAME
from msfilter_core.formulas.tree import TIME, Formula, apply, name
from msfilter_core.models.base import Model, Section, section
from msfilter_core.models.events import Event, switch_times
from msfilter_core.models.sections import Names
from msfilter_core.settings import Settings, flag
from msfilter_core.streams import Stream

MAX_REACTIONS = 1000
MAX_ORDER = 50
MAX_COUNT = 2.0**53  # counts are held as doubles, which are exact up to here


@dataclass(frozen=True)
class Reaction:
    label: str
    change: Mapping[str, int]  # net, without zeros
    propensity: Formula  # before any division by eps
    fast: bool = False
    rate: Formula | None = None  # the constant, for mass action

    @property
    def consumes(self) -> dict[str, int]:
        return {species: -step for species, step in self.change.items() if step < 0}

    def fault(self, rate: Array, counts: Mapping[str, Any]) -> str | None:
        """What is wrong with these values of its propensity at these counts, if anything."""
        if len(wrong := rate[~(np.isfinite(rate) & (rate >= 0))]):
            return f"the propensity of {self.label} became {wrong[0]:g}. Keep it finite, and 0 or more"
        for one, needed in self.consumes.items():
            if one in counts and len(left := counts[one][(rate > 0) & (counts[one] < needed)]):
                return (
                    f"{self.label} can fire with {one} = {left[0]:g}, which would leave a negative count. "
                    f"Make its propensity 0 there, for instance by a factor {one}"
                )
        return None


class ReactionNetwork(Model):
    """A jump process on counts. The propensities of fast reactions are divided by eps.

    The arguments are the sections of a model file. `species` maps each name to its initial count or law,
    and each entry of `reactions` has an `equation`, a `rate` or a `propensity`, and perhaps `fast`.
    """

    kind = "reactions"
    defaults = {"macro_step": "auto", "micro_step": "auto"}  # noqa: RUF012

    def __init__(
        self,
        *,
        species: Section = None,
        reactions: Sequence[Mapping[str, Any] | Reaction] | None = None,
        parameters: Section = None,
        observe: Section = None,
        report: Section = None,
        settings: Section = None,
        inputs: Section | Names = None,
        define: Section = None,
        reset: Names = None,
        priors: Section = None,
        name: str = "reactions",
        _events: Sequence[Event] = (),
        _levels: Section = None,
        _pinned: Collection[str] = (),
    ) -> None:
        # SBML brings events; levels, real-valued variables that only events change; and pinned parameters,
        # whose values are built into the network.
        species, levels = section(species, "species"), section(_levels, "levels")
        shared: dict[str, Any] = {"inputs": inputs, "define": define, "reset": reset, "priors": priors}
        super().__init__(name, [*species, *levels], parameters, observe, report, settings, **shared)
        self.species, self.events = tuple(species), tuple(_events)
        self._pinned = {key: self.parameters[key] for key in sorted(_pinned)}
        reactions = reactions or []
        if isinstance(reactions, str | Mapping) or len(reactions) > MAX_REACTIONS:
            raise InputError(
                f"reactions: expected a list of up to {MAX_REACTIONS:,}, each like "
                "`- {equation: A -> B, rate: 1}`."
            )
        self.reactions = tuple(
            entry if isinstance(entry, Reaction) else self._reaction(entry, f"reactions[{index}]")
            for index, entry in enumerate(reactions)
        )
        self.fast_reactions = tuple(reaction for reaction in self.reactions if reaction.fast)
        self.slow_reactions = tuple(reaction for reaction in self.reactions if not reaction.fast)
        self.fast_variables = tuple(
            one for one in self.species if any(one in reaction.change for reaction in self.fast_reactions)
        )
        self._read_prior({**species, **levels}, "species.{}")
        described = {"parameters": parameters, "species": species, "reactions": reactions, "observe": observe}
        self._finish({**described, "report": report, "settings": settings}, self.reactions, self.events)

    def _reaction(self, source: Any, where: str) -> Reaction:
        entry = section(source, where, ["equation", "rate", "propensity", "fast"])
        if "equation" not in entry or ("rate" in entry) == ("propensity" in entry):
            raise InputError(f"{where}: give an `equation`, and either a `rate` or a `propensity`.")
        label = " ".join(str(entry["equation"]).split())
        reactants, products = self._equation(label, f"{where}.equation")
        products.subtract(reactants)
        change = {one: products[one] for one in self.species if products[one]}
        fast = flag(f"{where}.fast", entry.get("fast", False))
        if "propensity" in entry:
            return Reaction(label, change, self._formula(entry["propensity"], f"{where}.propensity"), fast)
        rate = self._formula(entry["rate"], f"{where}.rate")
        if rate.uses(self.variables):
            raise InputError(
                f"{where}.rate: a rate is a constant, which mass action multiplies by the reactants. "
                "For a formula in the species, give the whole `propensity` instead."
            )
        if reactants.total() > MAX_ORDER:
            raise InputError(f"{where}: mass action takes up to {MAX_ORDER} reactants. Give a `propensity`.")
        ways = [name(one) - taken for one, count in reactants.items() for taken in range(count)]
        return Reaction(label, change, apply("mul", rate, *ways), fast, rate)

    def _equation(self, text: str, where: str) -> list[Counter[str]]:
        if re.search("<[-=]|[\u21cc\u2194]", text):
            raise InputError(f"{where}: write a reversible reaction as two, each with its own rate.")
        sides = re.split("--?>|=>|\u2192", text)
        if len(sides) != 2:
            raise InputError(
                f"{where}: write one arrow, as in `A + 2 B -> C` or `A -> 0`, not {text[:60]!r}."
            )
        counts: list[Counter[str]] = [Counter(), Counter()]
        for side, count in zip(sides, counts, strict=True):
            for term in [] if side.strip() in ("", "0", "\u2205") else side.split("+"):
                if not (match := re.fullmatch(rf"\s*(?:([0-9]{{1,9}})\s*\*?\s*)?({NAME})\s*", term)):
                    raise InputError(f"{where}: {term.strip()[:60]!r} is not a whole number times a species.")
                if match[2] not in self.species:
                    raise InputError(
                        f"{where}: unknown species '{match[2]}'.{did_you_mean(match[2], self.species)}"
                    )
                count[match[2]] += int(match[1] or 1)
        return counts

    def _check_values(self) -> None:
        super()._check_values()
        self.switch_times()
        for key, value in self._pinned.items():
            if self.parameters[key] != value:
                raise InputError(
                    f"params.{key} sets a stoichiometry, a priority or a delay, so it cannot be swept. "
                    "Set it under `parameters` in the reactions file."
                )
        for reaction in self.reactions:
            if reaction.rate and not 0 <= (rate := reaction.rate.evaluate(self.parameters)) < np.inf:
                raise InputError(
                    f"The rate of {reaction.label} is {rate:g}; it must be finite, and 0 or more."
                )
        for one in self.species:
            law = self.prior[one]
            if law.name != "fixed" and "whole" not in law.family.values:
                raise InputError(f"species.{one}: {law.name} gives no counts. Use poisson or uniform_int.")
            if law.name in ("fixed", "uniform_int") and law.args[0].names <= self.parameters.keys():
                _check_counts(one, np.atleast_1d(law.args[0].evaluate(self.parameters)))

    def _unfittable(self) -> dict[str, str]:
        counts = (self.prior[one].args[0] for one in self.species if self.prior[one].name == "fixed")
        built_in = "it sets a stoichiometry, a priority or a delay, so it cannot be fitted. Leave it fixed."
        return super()._unfittable() | self._kept_whole(counts) | dict.fromkeys(self._pinned, built_in)

    def _moving_formulas(self) -> Iterable[Formula]:
        yield from (reaction.propensity for reaction in self.reactions)
        for event in self.events:
            yield from (event.trigger, *event.assignments.values())

    def _check_settings(self, settings: Settings) -> None:
        if not settings.warm_start:
            raise InputError(
                "warm_start=false would reset the counts, and so the conserved totals. Leave it true."
            )

    def switch_times(self) -> list[float]:
        """The times at which a propensity or a trigger may jump. Between them t has no effect."""
        formulas = [
            (f"the propensity of {reaction.label}", reaction.propensity) for reaction in self.reactions
        ]
        for event in self.events:
            formulas.append((f"the trigger of {event.label}", event.trigger))
            if any(TIME in value.names for value in event.assignments.values()):
                raise InputError(f"{event.label} assigns a value that depends on time. Assign a fixed value.")
        return sorted({time for key, item in formulas for time in switch_times(item, self.parameters, key)})

    @functools.cached_property
    def stoichiometry(self) -> NDArray[np.int64]:
        """Reactions x variables."""
        rows = [[reaction.change.get(one, 0) for one in self.variables] for reaction in self.reactions]
        return np.array(rows, dtype=np.int64).reshape(-1, len(self.variables))

    def draw_prior(self, stream: Stream, size: int, time: float | None = None) -> Array:
        """The variables, then a row for each event that remembers whether its trigger held."""
        states = super().draw_prior(stream, size, time)
        return np.vstack([states, *(np.full(size, float(event.held_at_start)) for event in self.events)])

    def _admitted(self, variable: str, draws: Array) -> Array:
        if variable not in self.species:
            return draws
        _check_counts(variable, draws)
        return snap_to_whole(draws)

    def fault_in(self, states: Array, time: float) -> str | None:
        """Why these states cannot go on, if a count or a propensity is to blame."""
        values = self.values_at(states, time)
        for one in self.species:
            if len(wrong := values[one][~DOMAINS[COUNT](values[one])]):
                return f"an event set {one} to {wrong[0]:g}, which is not a count. Mend its assignment"
        rates = self.tabulate([reaction.propensity for reaction in self.reactions], states, time)
        faults = (reaction.fault(rate, values) for reaction, rate in zip(self.reactions, rates, strict=True))
        return next(filter(None, faults), None)


FastChooser = Callable[[ReactionNetwork], tuple[Collection[str], str]]
"""For `fast: auto`: gives the labels of the reactions that should be fast, and a note on why."""


def _check_counts(species: str, counts: Array) -> None:
    if len(wrong := counts[~(DOMAINS[COUNT](counts) & (counts <= MAX_COUNT))]):
        raise InputError(
            f"species.{species}: a count must be a whole number from 0 to 2^53, not {wrong[0]:.15g}."
        )
