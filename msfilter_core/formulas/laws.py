"""Probability laws, for initial values, observations and parameters."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.data import snap_to_whole
from msfilter_core.errors import InputError
from msfilter_core.formulas.families import COUNT as COUNT
from msfilter_core.formulas.families import DOMAINS as DOMAINS
from msfilter_core.formulas.families import FAMILIES, WHOLE, Family
from msfilter_core.formulas.functions import function_hint
from msfilter_core.formulas.parser import Scope, parse_call, parse_formula
from msfilter_core.formulas.tree import Formula, evaluate_all, name

Values = Mapping[str, Any] | None
"""Of the names in a law's arguments, as numbers or arrays. A law with constant arguments needs none."""

# What other programs call the same family. Their arguments may differ, so a hint shows ours.
_SYNONYMS = {
    **dict.fromkeys(("gauss", "gaussian", "norm", "n"), "normal"),
    **dict.fromkeys(("lognorm", "lnorm"), "lognormal"),
    **dict.fromkeys(("t", "student"), "student_t"),
    **dict.fromkeys(("nbinom", "negbin", "negbinom", "negbinomial"), "negative_binomial"),
    **{"unif": "uniform", "pois": "poisson", "binom": "binomial", "expon": "exponential"},
    **{"betabinom": "beta_binomial", "halfnorm": "half_normal"},
    **{key.replace("_", ""): key for key in FAMILIES},
}


@dataclass(frozen=True)
class Law:
    """A family with formulas for its arguments."""

    name: str
    args: tuple[Formula, ...]

    def __str__(self) -> str:
        written = (str(arg).removesuffix(".0") for arg in self.args)
        return f"{self.name}({', '.join(written)})"

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(arg.names for arg in self.args))

    @property
    def is_discrete(self) -> bool:
        return self.family.values in (WHOLE, COUNT)

    @property
    def whole_arguments(self) -> list[Formula]:
        pairs = zip(self.family.arguments.values(), self.args, strict=True)
        return [argument for domain, argument in pairs if domain in (WHOLE, COUNT)]

    @property
    def centre(self) -> Formula:
        """What is seen without noise."""
        return self.family.centre(*self.args)

    def log_density(self, z: Formula) -> Formula:
        """For a z that the family can produce."""
        assert self.family.log_density
        return self.family.log_density(z, *self.args)

    def log_tail(self, z: Formula, side: Formula) -> Formula:
        """The log probability of a value under z (side -1) or over it (side 1)."""
        assert self.family.log_tail
        return self.family.log_tail(z, side, *self.args)

    def _arguments(self, values: Values) -> list[Any]:
        pairs = zip(self.family.arguments.values(), evaluate_all(self.args, values or {}), strict=True)
        return [_as_argument(value, domain) for domain, value in pairs]

    def support(self, values: Values = None) -> tuple[Any, Any]:
        return self.family.support(*self._arguments(values))

    @functools.cached_property
    def _log_pdf(self) -> Formula:
        return self.log_density(name("@z"))

    def log_pdf(self, z: Any, values: Values = None) -> Any:
        """The log density at any z, in NumPy: -inf outside the support."""
        z, (low, high) = np.asarray(z, dtype=float), self.support(values)
        possible = DOMAINS[self.family.values](z) & (z >= low) & (z <= high)
        return np.where(possible, self._log_pdf.evaluate({**(values or {}), "@z": z}), -np.inf)[()]

    def cdf(self, z: Any, values: Values = None) -> Any:
        """The probability of a value of z or less."""
        arguments = self._arguments(values)
        low, high = self.family.support(*arguments)
        z = np.floor(snap_to_whole(z)) if self.is_discrete else np.asarray(z, dtype=float)
        with np.errstate(all="ignore"):
            within = self.family.cdf(np.clip(z, low, high), *arguments)
        return np.where(z < low, 0.0, np.where(z >= high, 1.0, within))[()]

    def _moments(self, values: Values) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            return self.family.moments(*self._arguments(values))

    def mean(self, values: Values = None) -> Any:
        """NaN where it has none."""
        return self._moments(values)[0]

    def variance(self, values: Values = None) -> Any:
        return self._moments(values)[1]

    def check(self, values: Mapping[str, Any], where: str) -> dict[str, Any]:
        """Refuse any argument that `values` determines and that lies outside its domain. Returns those."""
        known = {}
        for (label, domain), argument in zip(self.family.arguments.items(), self.args, strict=True):
            if argument.names <= values.keys():
                known[label] = value = _as_argument(argument.evaluate(values), domain)
                if isinstance(value, float) and math.isfinite(value) and DOMAINS[domain](value):
                    continue  # a fit checks at each new value, so plain numbers are spared NumPy
                if len(wrong := np.extract(~(np.isfinite(value) & DOMAINS[domain](value)), value)):
                    raise InputError(
                        f"{where}: the {label} of {self.name} must be {domain}, not {wrong[0]:.15g}."
                    )
        if {"low", "high"} <= known.keys() and (known["low"] > known["high"]).any():
            raise InputError(f"{where}: the low of {self.name} is above its high. Swap them.")
        return known

    def draw(
        self, rng: np.random.Generator | None, size: int, values: Values = None, where: str = ""
    ) -> np.ndarray:
        """A fixed value needs no generator."""
        arguments = self.check(values or {}, where or self.name)
        try:
            return np.asarray(
                self.family.draw(rng, size, *map(arguments.__getitem__, self.family.arguments)), float
            )
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{where or self.name}: cannot draw from {self.name} ({error}). Use smaller arguments."
            ) from None


def _as_argument(value: Any, domain: str) -> Any:
    return np.asarray(snap_to_whole(value) if domain in (WHOLE, COUNT) else value, float)[()]


def parse_law(source: Any, scope: Scope, where: str, observed: bool = False) -> Law:
    """Read a law; unless it is that of an observation, a plain formula is a law too."""
    if isinstance(source, Law):
        return source
    allowed = [
        key for key, family in FAMILIES.items() if family.observable or not (observed or key == "fixed")
    ]
    call = parse_call(source, scope, where)
    if call is None and not observed:
        return Law("fixed", (parse_formula(source, scope, where),))
    if call is None:
        raise InputError(f"{where}: expected a law such as normal(x, 0.1), not {str(source)[:60]!r}.")
    law, arguments = call
    if law not in allowed:
        raise InputError(
            f"{where}: {law[:60]!r} is not a law that can stand here.{_hint(law, allowed, observed)}"
        )
    if len(arguments) != len(FAMILIES[law].arguments):
        raise InputError(f"{where}: write {_signature(law)}; it was given {len(arguments)} arguments.")
    return Law(law, tuple(arguments))


def _signature(law: str) -> str:
    return f"{law}({', '.join(FAMILIES[law].arguments)})"


def _hint(unknown: str, allowed: list[str], observed: bool) -> str:
    """It never goes by likeness, which would offer gamma for inv_gamma."""
    if (same := _SYNONYMS.get(unknown.lower().replace("_", ""))) in allowed:
        return f" Did you mean '{same}'? Write {_signature(same)}."
    listed = f" The laws are: {' '.join(allowed)}."
    if observed:
        return f"{listed} Give any other as {{log_density: FORMULA}}."
    return listed + function_hint(unknown)
