"""How a model is observed: the section `observe`, its log densities, and the values that they allow."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Observations, censoring_key
from msfilter_core.errors import InputError
from msfilter_core.formulas.laws import DOMAINS, Law, parse_law
from msfilter_core.formulas.parser import parse_formula
from msfilter_core.formulas.symbols import Symbols
from msfilter_core.formulas.tree import Formula, apply, name, number
from msfilter_core.models.sections import section


def observed_value(observed: str) -> str:
    """The name under which formulas find an observed value."""
    return f"@observed_{observed}"


def read_observe(entries: Mapping[str, Any], scope: Symbols) -> tuple[dict[str, Law], dict[str, Formula]]:
    """The laws, and the log densities that are written out."""
    laws, densities = {}, {}
    for key, source in entries.items():
        where = f"observe.{key}"
        if not isinstance(source, Mapping):
            laws[key] = parse_law(source, scope, where, observed=True)
            continue
        if role := scope.role(key):
            raise InputError(
                f"{where}: in a log_density, '{key}' would mean both the observed value and the "
                f"{role.value}. Rename one of them."
            )
        names = {"inf": number(math.inf), **scope, key: name(observed_value(key))}
        written = section(source, where, ["log_density"]).get("log_density")
        densities[key] = parse_formula(written, names, f"{where}.log_density", finite=False)
    return laws, densities


def log_density_term(observed: str, given: Law | Formula, censored: bool) -> Formula:
    """0 where the value is missing."""
    z = name(observed_value(observed))
    term = given.log_density(z) if isinstance(given, Law) else given
    if censored and isinstance(given, Law):
        side = name(observed_value(censoring_key(observed)))  # NaN where the value is a plain one
        term = apply("where", apply("lt", 0, apply("abs", side)), given.log_tail(z, side), term)
    return apply("where", apply("eq", z, z), term, 0)


def check_possible(observations: Observations, laws: Mapping[str, Law]) -> None:
    for key, law in laws.items():
        values, domain = observations.values.get(key, np.empty(0)), law.family.values
        if len(wrong := np.flatnonzero(~np.isnan(values) & ~DOMAINS[domain](values))):
            raise InputError(
                f"{key} is {values[wrong[0]]:.15g} at t={observations.times[wrong[0]]:g}, but under "
                f"{law.name} it must be {domain}. Mend the value, or choose another law."
            )


def check_censoring(observed: Iterable[str], laws: Mapping[str, Law]) -> None:
    for key in observed:
        if key not in laws or not laws[key].family.log_tail:
            law = laws[key].name if key in laws else "a log density"
            raise InputError(
                f"{key} has values beyond a detection limit, such as <0.1, which can be weighed under normal "
                f"and lognormal, but not under {law}. Choose one of those."
            )
