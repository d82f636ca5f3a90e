"""One reaction: reading it from a model file, and checking the values of its propensity."""

import functools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msfilter_core.data import Array, snap_to_whole
from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.formulas.parser import NAME, Scope, parse_formula
from msfilter_core.formulas.tree import FALSE, ONE, ZERO, Formula, apply, name, number
from msfilter_core.models.sections import section
from msfilter_core.settings import flag

MAX_ORDER = 50
MAX_SWEPT_ORDER = 10  # of mass action in one species, where that is a parameter
MAX_STOICHIOMETRY = 10**9

_TERM = re.compile(rf"\s*(?:([0-9]{{1,9}})\s*\*?\s*|({NAME})(?:\s*\*\s*|\s+))?({NAME})\s*")
_NEVER_UNDEFINED = ("number", "name", "add", "mul", "define", "where", "lt", "le", "eq", "and", "or", "not")


@dataclass(frozen=True)
class Reaction:
    label: str
    change: Mapping[str, int]  # net, at the model's parameters; only one that is in `sizes` may be 0
    propensity: Formula  # before any division by eps
    fast: bool = False
    rate: Formula | None = None  # the constant, for mass action
    noise: Formula | None = None  # the sd of gamma white noise on the propensity
    sizes: Mapping[str, Formula] = field(default_factory=dict)  # those changes that parameters set
    reactants: Mapping[str, Formula] = field(default_factory=dict, compare=False)  # catalysts too
    # What stands for it in the fingerprint, where stores may hold an earlier reading of the same file.
    recorded: "Reaction | None" = field(default=None, compare=False)

    @property
    def consumes(self) -> dict[str, int]:
        return {species: -step for species, step in self.change.items() if step < 0}

    def size(self, species: str) -> Formula:
        """The net change of a species, for any parameters."""
        if species in self.sizes:
            return apply("floor", self.sizes[species] + 0.5)
        return number(self.change.get(species, 0))

    @property
    def lowered(self) -> list[str]:
        """The species that it consumes, or would with other parameters."""
        return [
            one
            for one in self.change
            if (one in self.reactants if one in self.sizes else self.change[one] < 0)
        ]

    @functools.cached_property
    def exhausted(self) -> Formula:
        """The condition under which a propensity of 0/0 counts as 0: a reactant has run out."""
        always_defined = all(part.op in _NEVER_UNDEFINED for part in self.propensity.walk())
        if self.rate is not None or always_defined:
            return FALSE
        short = [apply("lt", name(one), count) for one, count in self.reactants.items()]
        return functools.reduce(functools.partial(apply, "or"), short) if short else FALSE

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """Its propensity."""
        rate = self.propensity.evaluate(values)
        if self.exhausted == FALSE or not np.isnan(rate).any():
            return rate
        return np.where(np.isnan(rate) & self.exhausted.evaluate(values), 0.0, rate)

    def at(self, parameters: Mapping[str, float]) -> "Reaction":
        """The same reaction, with the changes that these parameters give."""
        for species, count in self.reactants.items():
            if count.names and self.rate is not None:
                self._whole(species, count, parameters, 0, MAX_SWEPT_ORDER)
        if not self.sizes:
            return self
        change = dict(self.change)
        for species, size in self.sizes.items():
            least = -np.ceil(self.reactants.get(species, ZERO).evaluate(parameters) - 1e-9)
            change[species] = self._whole(species, size, parameters, least, MAX_STOICHIOMETRY)
        return replace(self, change=change)

    def _whole(
        self, species: str, size: Formula, parameters: Mapping[str, float], low: float, high: int
    ) -> int:
        value = float(snap_to_whole(size.evaluate(parameters)))
        if not (low <= value <= high and value.is_integer()):
            raise InputError(
                f"{', '.join(sorted(size.names))} gives {species} a stoichiometry of {value:.12g} in "
                f"{self.label}. It must be a whole number from {low + 0:g} to {high:,}."
            )
        return int(value)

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


def read_reaction(
    source: Any, where: str, scope: Scope, species: Collection[str], parameters: Collection[str]
) -> Reaction:
    """From an entry of `reactions`. Call `at` on the result, for the changes that parameters set."""
    entry = section(source, where, ["equation", "rate", "propensity", "fast", "noise"])
    if "equation" not in entry or ("rate" in entry) == ("propensity" in entry):
        raise InputError(f"{where}: give an `equation`, and either a `rate` or a `propensity`.")
    label = " ".join(str(entry["equation"]).split())
    steady = {key: formula for key, formula in scope.items() if formula.names <= set(parameters)}
    taken, made = _equation(label, f"{where}.equation", species, steady)
    net = {
        one: made.get(one, ZERO) - taken.get(one, ZERO) for one in species if made.get(one) != taken.get(one)
    }
    sizes = {one: size for one, size in net.items() if size.names}
    change = {one: 0 if one in sizes else int(size.value) for one, size in net.items() if size != ZERO}
    fast, noise = flag(f"{where}.fast", entry.get("fast", False)), None
    if "noise" in entry and (noise := parse_formula(entry["noise"], scope, f"{where}.noise")) == ZERO:
        noise = None
    if noise and not noise.names <= set(parameters):
        raise InputError(f"{where}.noise: give a number, or a formula in the parameters.")
    if noise and fast:
        raise InputError(
            f"{where}: `noise` needs leaps, which fast reactions never take. Make the reaction slow."
        )
    if "propensity" in entry:
        propensity, rate = parse_formula(entry["propensity"], scope, f"{where}.propensity"), None
    else:
        rate = parse_formula(entry["rate"], scope, f"{where}.rate")
        if rate.uses(species):
            raise InputError(
                f"{where}.rate: mass action multiplies a rate by the reactants, so it cannot use a species. "
                "Give the whole `propensity` instead."
            )
        propensity = apply("mul", rate, *_ways(taken, where))
    return Reaction(label, change, propensity, fast, rate, noise, sizes, taken)


def _ways(reactants: Mapping[str, Formula], where: str) -> list[Formula]:
    """The factors of the number of ordered ways to pick the reactants."""
    if sum(count.value for count in reactants.values() if not count.names) > MAX_ORDER:
        raise InputError(f"{where}: mass action takes up to {MAX_ORDER} reactants. Give a `propensity`.")
    ways = []
    for one, count in reactants.items():
        for taken in range(MAX_SWEPT_ORDER if count.names else int(count.value)):
            ways.append(apply("where", apply("lt", taken + 0.5, count), name(one) - taken, 1))
    return ways


def _equation(text: str, where: str, species: Collection[str], steady: Scope) -> list[dict[str, Formula]]:
    """The molecules of each species, on each side. A name in `steady` may stand for a number."""
    if re.search("<[-=]|[\u21cc\u2194]", text):
        raise InputError(f"{where}: write a reversible reaction as two, each with its own rate.")
    sides = re.split("--?>|=>|\u2192", text)
    if len(sides) != 2:
        raise InputError(f"{where}: write one arrow, as in `A + 2 B -> C` or `A -> 0`, not {text[:60]!r}.")
    counts: list[dict[str, Formula]] = [{}, {}]
    for side, count in zip(sides, counts, strict=True):
        for term in [] if side.strip() in ("", "0", "\u2205") else side.split("+"):
            if not (match := _TERM.fullmatch(term)) or (match[2] and match[2] not in steady):
                raise InputError(
                    f"{where}: {term.strip()[:60]!r} is not a whole number times a species, nor a parameter "
                    "times one."
                )
            digits, parameter, one = match.groups()
            if one not in species:
                raise InputError(f"{where}: unknown species '{one}'.{did_you_mean(one, species)}")
            count[one] = count.get(one, ZERO) + (
                steady[parameter] if parameter else int(digits) if digits else ONE
            )
    return counts
