"""Slow-fast stochastic differential equations."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import InputError
from msfilter_core.formulas.parser import parse_formula
from msfilter_core.formulas.tree import ZERO, Formula, apply
from msfilter_core.models.base import Model
from msfilter_core.models.sections import Names, Section, section
from msfilter_core.models.timing import timing_of
from msfilter_core.settings import choice

Diffusion = dict[str, Formula]
"""One variable's coefficient on each Brownian motion."""


class SDE(Model):
    """dX = a dt + b dU for the slow variables, and dY = alpha dt/eps + beta dV/sqrt(eps) for the fast ones.

    The arguments are the sections of a model file. `slow` and `fast` map each variable to its `drift`,
    `diffusion` and `initial`, and perhaps to its `support` and what happens `at_bound`.
    """

    kind = "sde"

    def __init__(
        self,
        *,
        slow: Section = None,
        fast: Section = None,
        parameters: Section = None,
        observe: Section = None,
        report: Section = None,
        settings: Section = None,
        inputs: Section | Names = None,
        define: Section = None,
        reset: Names = None,
        priors: Section = None,
        name: str = "sde",
    ) -> None:
        slow, fast = section(slow, "slow"), section(fast, "fast")
        shared: dict[str, Any] = {"inputs": inputs, "define": define, "reset": reset, "priors": priors}
        super().__init__(name, [*slow, *fast], parameters, observe, report, settings, **shared)
        self.fast_variables = tuple(fast)
        if wrong := [variable for variable in self.accumulators if variable in fast]:
            raise InputError(f"reset: {wrong[0]} is fast, so it forgets its past at once. Move it to `slow`.")
        self.drift: dict[str, Formula] = {}
        self.diffusion: dict[str, Diffusion] = {}
        self.at_bound: dict[str, str] = {}  # for each variable that has a support
        initial = {}
        for variable, source in {**slow, **fast}.items():
            where = f"{'fast' if variable in fast else 'slow'}.{variable}"
            entry = section(source, where, ["drift", "diffusion", "initial", "support", "at_bound"])
            if "initial" not in entry:
                raise InputError(
                    f"{where}: `initial` is missing. Give a number, or a law such as normal(0, 1)."
                )
            initial[variable] = entry["initial"]
            self.drift[variable] = self._formula(entry.get("drift", 0), f"{where}.drift")
            self.diffusion[variable] = self._diffusion(
                variable, entry.get("diffusion", 0), f"{where}.diffusion"
            )
            self._read_bounds(variable, entry, where)
        self._read_prior(initial, "{}.initial")
        described = {
            "parameters": parameters,
            "slow": slow,
            "fast": fast,
            "observe": observe,
            "report": report,
        }
        unreflected = {key: rule for key, rule in self.at_bound.items() if rule != "reflect"}
        content = (self.drift, self.diffusion, self.support)
        self._finish({**described, "settings": settings}, *content, at_bound=unreflected)

    def _read_bounds(self, variable: str, entry: Mapping[str, Any], where: str) -> None:
        if "support" not in entry:
            if "at_bound" in entry:
                raise InputError(f"{where}: `at_bound` needs a `support`, such as [0, inf].")
            return
        self.scope = self.scope.amended(
            {variable: {"domain": _support(entry["support"], f"{where}.support")}}
        )
        rule = choice("reflect", "clip", "reject")(f"{where}.at_bound", entry.get("at_bound", "reflect"))
        if rule == "reject" and variable in self.fast_variables:
            raise InputError(
                f"{where}.at_bound: a fast variable reaches its bound again and again, so reject would "
                "leave no particle. Use reflect or clip."
            )
        self.at_bound[variable] = rule

    @property
    def support(self) -> dict[str, tuple[float, float]]:
        return {variable: self.scope.domain(variable) for variable in self.at_bound}

    @property
    def rejecting(self) -> list[str]:
        return [variable for variable, rule in self.at_bound.items() if rule == "reject"]

    def _check_values(self) -> None:
        super()._check_values()
        for variable in self.slow_variables:
            law, (low, high) = self.prior[variable], self.scope.domain(variable)
            known = law.name == "fixed" and law.names <= self.parameters.keys()
            if known and not low <= (start := law.mean(self.parameters)) <= high:
                raise InputError(
                    f"{variable} starts at {start:g}, outside its support [{low:g}, {high:g}]. Mend either."
                )

    @functools.cached_property
    def switches(self) -> tuple[Formula, ...]:
        """The times at which a comparison with t changes its answer, as formulas in the parameters."""
        return timing_of(self._moving_formulas(), self.inputs, self.variables).switches

    def _moving_formulas(self) -> Iterable[Formula]:
        return [*self.drift.values(), *(b for terms in self.diffusion.values() for b in terms.values())]

    def _diffusion(self, variable: str, source: Any, where: str) -> Diffusion:
        if isinstance(source, Mapping):
            terms = {
                key: self._formula(item, f"{where}.{key}") for key, item in section(source, where).items()
            }
        else:
            terms = {f"@own_{variable}": self._formula(source, where)}
        return {motion: coefficient for motion, coefficient in terms.items() if coefficient != ZERO}

    def covariance(self, first: str, second: str) -> Formula:
        """An entry of b b^T, or of beta beta^T."""
        other = self.diffusion[second]
        return apply(
            "add", *(b * other[motion] for motion, b in self.diffusion[first].items() if motion in other)
        )

    @property
    def lone_fast_diffusion(self) -> tuple[Formula, Formula] | None:
        if len(self.fast_variables) != 1:
            return None
        (fast,) = self.fast_variables
        return self.drift[fast], self.covariance(fast, fast)

    def _admitted(self, variable: str, draws: Array) -> Array:
        """Reflected or clipped, as steps are."""
        (low, high), rule = self.scope.domain(variable), self.at_bound.get(variable)
        if rule == "reflect":
            draws = np.maximum(draws, 2 * low - draws)
            draws = np.minimum(draws, 2 * high - draws)
        return draws.clip(low, high) if rule in ("reflect", "clip") else draws

    def confine(self, states: Array) -> Array:
        return np.array([self._admitted(*pair) for pair in zip(self.variables, states, strict=True)])


def _bound(source: Any) -> float:
    text = str(source).lower().replace(".inf", "inf")
    try:
        return float(text)
    except ValueError:  # such as 2*pi
        formula = parse_formula(text, {}, "support")
        return math.nan if formula.names else formula.value


def _support(source: Any, where: str) -> tuple[float, float]:
    try:
        if isinstance(source, str):
            raise TypeError
        low, high = map(_bound, source)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{where}: write two rising numbers, such as [0, inf], not {str(source)[:60]!r}.")
    return low, high
