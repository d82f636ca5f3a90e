"""Probability laws, for priors and for observations."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.formulas.parser import Scope, parse_call, parse_formula
from msfilter_core.formulas.tree import Formula, apply


def _log(x: Formula) -> Formula:
    return apply("log", x)


def _log_gamma(x: Formula) -> Formula:
    return apply("log_gamma", x)


def _count_times_log(count: Formula, x: Formula) -> Formula:
    """count * log(x), which is 0 at count = 0 = x, and undefined for a negative x."""
    return apply("where", apply("and", apply("eq", count, 0), apply("eq", x, 0)), 0, count * _log(x))


def _normal(z: Formula, mean: Formula, sd: Formula) -> Formula:
    # A product with 1/sd, which leaves the loop when sd is fixed: a division would stay in it.
    return -0.5 * apply("power", (z - mean) * (1 / sd), 2) - _log(sd) - 0.5 * math.log(2 * math.pi)


def _student_t(z: Formula, df: Formula, loc: Formula, scale: Formula) -> Formula:
    constant = _log_gamma((df + 1) * 0.5) - _log_gamma(df * 0.5) - 0.5 * _log(math.pi * df) - _log(scale)
    return constant - 0.5 * (df + 1) * _log(1 + apply("power", (z - loc) * (1 / scale), 2) * (1 / df))


def _poisson(z: Formula, mean: Formula) -> Formula:
    return _count_times_log(z, mean) - mean - _log_gamma(z + 1)


def _binomial(z: Formula, n: Formula, p: Formula) -> Formula:
    ways = _log_gamma(n + 1) - _log_gamma(z + 1) - _log_gamma(n - z + 1)
    possible = ways + _count_times_log(z, p) + _count_times_log(n - z, 1 - p)
    return apply("where", apply("lt", n, z), -math.inf, possible)


def _negative_binomial(z: Formula, mean: Formula, size: Formula) -> Formula:
    ways = _log_gamma(z + size) - _log_gamma(size) - _log_gamma(z + 1)
    return ways + size * _log(size / (size + mean)) + _count_times_log(z, mean / (size + mean))


def _is_whole(x: Any) -> Any:
    return x == np.floor(x)


def _is_count(x: Any) -> Any:
    return (x >= 0) & _is_whole(x)


@dataclass(frozen=True)
class Family:
    arguments: dict[str, str]  # each argument's name, and its key in DOMAINS
    draw: Callable[..., Any]  # (generator, size, *arguments)
    centre: Callable[..., Formula]
    log_density: Callable[..., Formula] | None = None  # (z, *arguments), for laws that can be observed
    values: str = "finite"  # the key in DOMAINS of what it can produce


DOMAINS: dict[str, Callable[[Any], Any]] = {
    "finite": np.isfinite,
    "above 0": lambda x: x > 0,
    "0 or more": lambda x: x >= 0,
    "from 0 to 1": lambda x: (x >= 0) & (x <= 1),
    "a whole number": _is_whole,
    "a whole number, 0 or more": _is_count,
}
COUNT = "a whole number, 0 or more"

FAMILIES = {
    "fixed": Family({"value": "finite"}, lambda rng, size, value: np.full(size, value), lambda value: value),
    "normal": Family(
        {"mean": "finite", "sd": "above 0"},
        lambda rng, size, mean, sd: rng.normal(mean, sd, size),
        lambda mean, sd: mean,
        _normal,
    ),
    "lognormal": Family(
        {"log_mean": "finite", "log_sd": "above 0"},
        lambda rng, size, log_mean, log_sd: rng.lognormal(log_mean, log_sd, size),
        lambda log_mean, log_sd: apply("exp", log_mean),
        lambda z, log_mean, log_sd: _normal(_log(z), log_mean, log_sd) - _log(z),
        values="above 0",
    ),
    "student_t": Family(
        {"df": "above 0", "loc": "finite", "scale": "above 0"},
        lambda rng, size, df, loc, scale: loc + scale * rng.standard_t(df, size),
        lambda df, loc, scale: loc,
        _student_t,
    ),
    "uniform": Family(
        {"low": "finite", "high": "finite"},
        lambda rng, size, low, high: rng.uniform(low, high, size),
        lambda low, high: (low + high) * 0.5,
    ),
    "uniform_int": Family(
        {"low": "a whole number", "high": "a whole number"},
        lambda rng, size, low, high: rng.integers(np.int64(low), np.int64(high), size, endpoint=True),
        lambda low, high: apply("floor", (low + high) * 0.5),
        values="a whole number",
    ),
    "poisson": Family(
        {"mean": "0 or more"},
        lambda rng, size, mean: rng.poisson(mean, size),
        lambda mean: mean,
        _poisson,
        COUNT,
    ),
    "binomial": Family(
        {"n": COUNT, "p": "from 0 to 1"},
        lambda rng, size, n, p: rng.binomial(np.int64(n), p, size),
        lambda n, p: n * p,
        _binomial,
        COUNT,
    ),
    "negative_binomial": Family(
        {"mean": "0 or more", "size": "above 0"},
        lambda rng, count, mean, size: rng.negative_binomial(size, size / (size + mean), count),
        lambda mean, size: mean,
        _negative_binomial,
        COUNT,
    ),
}


@dataclass(frozen=True)
class Law:
    """A family with formulas for its arguments."""

    name: str
    args: tuple[Formula, ...]

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def centre(self) -> Formula:
        """What is seen without noise."""
        return self.family.centre(*self.args)

    def log_density(self, z: Formula) -> Formula:
        assert self.family.log_density
        return self.family.log_density(z, *self.args)

    def check(self, values: Mapping[str, Any], where: str) -> None:
        """Refuse any argument that `values` determines and that lies outside its domain."""
        known = {}
        for (label, domain), argument in zip(self.family.arguments.items(), self.args, strict=True):
            if argument.names <= values.keys():
                known[label] = value = np.atleast_1d(argument.evaluate(values))
                if len(wrong := value[~(np.isfinite(value) & DOMAINS[domain](value))]):
                    raise InputError(
                        f"{where}: the {label} of {self.name} must be {domain}, not {wrong[0]:g}."
                    )
        if {"low", "high"} <= known.keys() and (known["low"] > known["high"]).any():
            raise InputError(f"{where}: the low of {self.name} is above its high. Swap them.")

    def draw(self, rng: np.random.Generator, size: int, values: Mapping[str, Any], where: str) -> np.ndarray:
        self.check(values, where)
        try:
            return np.asarray(
                self.family.draw(rng, size, *(arg.evaluate(values) for arg in self.args)), float
            )
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{where}: cannot draw from {self.name} ({error}). Use smaller arguments."
            ) from None


def parse_law(source: Any, scope: Scope, where: str, observed: bool = False) -> Law:
    """Read a law; as a prior, a plain formula is a law too."""
    allowed = [
        key for key, family in FAMILIES.items() if family.log_density or not (observed or key == "fixed")
    ]
    call = parse_call(source, scope, where)
    if call is None and not observed:
        return Law("fixed", (parse_formula(source, scope, where),))
    if call is None:
        raise InputError(f"{where}: expected a law such as normal(x, 0.1), not {str(source)[:60]!r}.")
    law, arguments = call
    if law not in allowed:
        raise InputError(
            f"{where}: {law[:60]!r} is not a law that can stand here.{did_you_mean(law, allowed)}"
        )
    wanted = FAMILIES[law].arguments
    if len(arguments) != len(wanted):
        raise InputError(
            f"{where}: write {law}({', '.join(wanted)}); it was given {len(arguments)} arguments."
        )
    return Law(law, tuple(arguments))
