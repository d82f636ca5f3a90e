"""Reaction networks with slow and fast reactions."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msfilter_core.data import Array, Observations, snap_to_whole
from msfilter_core.errors import InputError, Notice
from msfilter_core.formulas.laws import COUNT, DOMAINS
from msfilter_core.formulas.operations import JUMPING
from msfilter_core.formulas.tree import Formula
from msfilter_core.models.base import Model
from msfilter_core.models.events import Event
from msfilter_core.models.reaction import Reaction, read_reaction
from msfilter_core.models.sections import Names, Section, abridged, section
from msfilter_core.models.structure import conserved_totals
from msfilter_core.models.timing import Timing, timing_of
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

MAX_REACTIONS = 1000
MAX_COUNT = 2.0**53  # counts are held as doubles, which are exact up to here
_MOST_SPECIES = 50  # beyond that, the search for conserved totals takes longer than a range is worth


class ReactionNetwork(Model):
    """A jump process on counts. The propensities of fast reactions are divided by eps.

    The arguments are the sections of a model file. `species` maps each name to its initial count or law,
    and each entry of `reactions` has an `equation`, a `rate` or a `propensity`, and perhaps `fast` or
    `noise`.
    """

    kind = "reactions"
    defaults = {"macro_step": "auto", "micro_step": "auto"}  # noqa: RUF012
    can_leap = True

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
        _pinned: Mapping[str, str] | None = None,
    ) -> None:
        # SBML brings events; levels, real-valued variables that only events change; and pinned parameters,
        # whose values are built into the network, each with the reason and the cure.
        species, levels = section(species, "species"), section(_levels, "levels")
        shared: dict[str, Any] = {"inputs": inputs, "define": define, "reset": reset, "priors": priors}
        super().__init__(name, [*species, *levels], parameters, observe, report, settings, **shared)
        self.scope = self.scope.amended({one: {"domain": (0.0, np.inf)} for one in species})
        self.species, self.events = tuple(species), tuple(_events)
        self._pinned = {key: (self.parameters[key], why) for key, why in sorted((_pinned or {}).items())}
        reactions = reactions or []
        if isinstance(reactions, str | Mapping) or len(reactions) > MAX_REACTIONS:
            raise InputError(
                f"reactions: expected a list of up to {MAX_REACTIONS:,}, each like "
                "`- {equation: A -> B, rate: 1}`."
            )
        self.reactions = tuple(
            entry
            if isinstance(entry, Reaction)
            else read_reaction(entry, f"reactions[{index}]", self.scope, self.species, self.parameters)
            for index, entry in enumerate(reactions)
        )
        self._set_stoichiometries()
        for event in self.events:
            event.check(self._curves)
        self.fast_variables = tuple(
            one for one in self.species if any(one in reaction.change for reaction in self.fast_reactions)
        )
        self._read_prior({**species, **levels}, "species.{}")
        described = {"parameters": parameters, "species": species, "reactions": reactions, "observe": observe}
        recorded = tuple(
            replace(one.recorded, fast=one.fast) if one.recorded else one
            for one in self.reactions
            if not one.recorded or one.recorded.change
        )
        self._finish({**described, "report": report, "settings": settings}, recorded, self.events)

    def _set_stoichiometries(self) -> None:
        self.reactions = tuple(reaction.at(self.parameters) for reaction in self.reactions)
        self.fast_reactions = tuple(reaction for reaction in self.reactions if reaction.fast)
        self.slow_reactions = tuple(reaction for reaction in self.reactions if not reaction.fast)

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        changed = super().with_parameters(parameters)
        if not self.stoichiometric.isdisjoint(parameters):
            changed._set_stoichiometries()
        return changed

    @functools.cached_property
    def stoichiometric(self) -> frozenset[str]:
        """The parameters that set a stoichiometry."""
        sizes = (size for one in self.reactions for size in (*one.sizes.values(), *one.reactants.values()))
        return frozenset().union(*(size.names for size in sizes))

    @functools.cached_property
    def unrecorded(self) -> str:
        """What its reactions hold beyond the fingerprint. Models that share kernels agree in it too."""
        return repr(
            [(one.propensity, one.sizes) if one.recorded else one.exhausted for one in self.reactions]
        )

    def _check_values(self) -> None:
        super()._check_values()
        for key, (value, why) in self._pinned.items():
            if self.parameters[key] != value:
                raise InputError(f"params.{key} cannot be swept: {why}")
        for reaction in self.reactions:
            for role, constant in {"rate": reaction.rate, "noise": reaction.noise}.items():
                known = constant and constant.names <= self.parameters.keys()
                if constant and known and not 0 <= (value := constant.evaluate(self.parameters)) < np.inf:
                    raise InputError(
                        f"The {role} of {reaction.label} is {value:g}; it must be finite, and 0 or more."
                    )
        for one in self.species:
            law = self.prior[one]
            if law.name != "fixed" and "whole" not in law.family.values:
                raise InputError(f"species.{one}: {law.name} gives no counts. Use poisson or uniform_int.")
            if law.name in ("fixed", "uniform_int") and law.args[0].names <= self.parameters.keys():
                _check_counts(one, np.atleast_1d(law.args[0].evaluate(self.parameters)))

    def _unfittable(self) -> dict[str, str]:
        counts = (self.prior[one].args[0] for one in self.species if self.prior[one].name == "fixed")
        built_in = "it sets a stoichiometry, so it cannot be fitted. Leave it fixed."
        fixed = dict.fromkeys(self.stoichiometric, built_in)
        fixed |= {key: f"it cannot be fitted, since {why}" for key, (_, why) in self._pinned.items()}
        return super()._unfittable() | self._kept_whole(counts) | fixed

    def _moving_formulas(self) -> Iterable[Formula]:
        for reaction in self.reactions:
            yield from filter(None, (reaction.propensity, reaction.noise, *reaction.sizes.values()))
        for event in self.events:
            yield from (event.trigger, *event.assignments.values())

    def _check_settings(self, settings: Settings) -> None:
        if not settings.warm_start:
            raise InputError(
                "warm_start=false would reset the counts, and so the conserved totals. Leave it true."
            )

    @property
    def _curves(self) -> list[str]:
        return [key for key, kind in self.inputs.items() if kind == "linear"]

    def timing(self, reactions: Iterable[Reaction]) -> Timing:
        """How the propensities of these reactions, and the triggers of all events, depend on time."""
        laws = timing_of((one.propensity for one in reactions), self._curves, [*self.species, *self.inputs])
        triggers = timing_of((event.trigger for event in self.events), self._curves, ())
        return Timing(tuple(dict.fromkeys(laws.switches + triggers.switches)), laws.smooth)

    def rate_switches(self, fast_only: bool) -> tuple[Formula, ...]:
        return self.timing(self.fast_reactions if fast_only else self.reactions).switches

    def variable_ranges(self) -> dict[str, tuple[float, float]]:
        """A species cannot pass its share of a conserved total, such as the copies of a gene."""
        most = np.full(len(self.variables), np.inf)
        if not self.events and len(most) <= _MOST_SPECIES:
            laws = [self.prior[one] for one in self.variables]
            start = np.array([np.inf if law.names else law.support()[1] for law in laws])
            for weights in conserved_totals(self.stoichiometry):
                held = weights > 0
                most[held] = np.minimum(most[held], np.floor(weights[held] @ start[held] / weights[held]))
        counts = {one: (0.0, float(most[row])) for row, one in enumerate(self.species)}
        return super().variable_ranges() | counts

    @property
    def corrections(self) -> frozenset[str]:
        guarded = any(one.recorded and not one.sizes for one in self.reactions)
        formulas = (*self._moving_formulas(), *self.reports.values())
        jumps = (part for formula in formulas for part in formula.walk() if part.op in JUMPING)
        exponents = (part.args[1] for jump in jumps for part in jump.walk() if part.op == "power")
        rounded = any(one.names or one.value > 16 for one in exponents)  # lower ones were multiplied out
        return frozenset(["scarce reactants"] * guarded + ["whole powers"] * rounded)

    def check_times(self, rows: Observations | ArrayLike, t0: float) -> list[Notice]:
        notices = super().check_times(rows, t0)
        if t0 > 0 and self.events:
            values = self.values_at(self.draw_prior(Stream(("events",)), 1, t0)[:, 0], t0)
            if missed := [event.label for event in self.events if event.is_due_before(t0, values)]:
                text = (
                    f"{abridged(missed)} was due before the run starts, at t0={t0:g}, and does not happen at "
                    "its time. Set t0=0, or put its effect into the initial state."
                )
                notices.append(Notice("event before t0", text))
        return notices

    @property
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

    def propensities(self, reactions: Sequence[Reaction], states: Array, time: Any) -> Array:
        """Reactions x particles, before any division by eps."""
        values = self.values_at(states, time)
        rates = [np.broadcast_to(reaction.evaluate(values), states.shape[1:]) for reaction in reactions]
        return np.array(rates, dtype=float).reshape(-1, *states.shape[1:])

    def fault_in(self, states: Array, time: Any) -> str | None:
        """Why these states cannot go on, if a count or a propensity is to blame."""
        values = self.values_at(states, time)
        for one in self.species:
            if len(wrong := values[one][~DOMAINS[COUNT](values[one])]):
                return f"an event set {one} to {wrong[0]:g}, which is not a count. Mend its assignment"
        rates = self.propensities(self.reactions, states, time)
        faults = (reaction.fault(rate, values) for reaction, rate in zip(self.reactions, rates, strict=True))
        return next(filter(None, faults), None)


FastChooser = Callable[[ReactionNetwork], tuple[Collection[str], Notice]]
"""For `fast: auto`: gives the labels of the reactions that should be fast, and a note on why."""


def _check_counts(species: str, counts: Array) -> None:
    if len(wrong := counts[~(DOMAINS[COUNT](counts) & (counts <= MAX_COUNT))]):
        raise InputError(
            f"species.{species}: a count must be a whole number from 0 to 2^53, not {wrong[0]:.15g}."
        )
