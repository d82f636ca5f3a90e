"""Slow-fast stochastic differential equations."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import InputError
from msfilter_core.formulas.tree import ZERO, Formula, apply
from msfilter_core.models.base import Model, Section, section
from msfilter_core.streams import Stream

Diffusion = dict[str, Formula]
"""One variable's coefficient on each Brownian motion."""


class SDE(Model):
    """dX = a dt + b dU for the slow variables, and dY = alpha dt/eps + beta dV/sqrt(eps) for the fast ones.

    The arguments are the sections of a model file. `slow` and `fast` map each variable to its `drift`,
    `diffusion` and `initial`; a fast one may add `support`.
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
        name: str = "sde",
    ) -> None:
        slow, fast = section(slow, "slow"), section(fast, "fast")
        super().__init__(name, [*slow, *fast], parameters, observe, report, settings)
        self.fast_variables = tuple(fast)
        self.drift: dict[str, Formula] = {}
        self.diffusion: dict[str, Diffusion] = {}
        self.support: dict[str, tuple[float, float]] = {}
        initial = {}
        for variable, source in {**slow, **fast}.items():
            where = f"{'fast' if variable in fast else 'slow'}.{variable}"
            entry = section(
                source, where, ["drift", "diffusion", "initial"] + ["support"] * (variable in fast)
            )
            if "initial" not in entry:
                raise InputError(
                    f"{where}: `initial` is missing. Give a number, or a law such as normal(0, 1)."
                )
            initial[variable] = entry["initial"]
            self.drift[variable] = self._formula(entry.get("drift", 0), f"{where}.drift")
            self.diffusion[variable] = self._diffusion(
                variable, entry.get("diffusion", 0), f"{where}.diffusion"
            )
            if "support" in entry:
                self.support[variable] = _support(entry["support"], f"{where}.support")
        self._read_prior(initial, "{}.initial")
        described = {
            "parameters": parameters,
            "slow": slow,
            "fast": fast,
            "observe": observe,
            "report": report,
        }
        self._finish({**described, "settings": settings}, self.drift, self.diffusion, self.support)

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

    def draw_prior(self, stream: Stream, size: int) -> Array:
        states = super().draw_prior(stream, size)
        for variable, (low, high) in self.support.items():  # reflected, as steps are
            row = states[self.variables.index(variable)]
            np.maximum(row, 2 * low - row, out=row)
            np.clip(np.minimum(row, 2 * high - row), low, high, out=row)
        return states


def _support(source: Any, where: str) -> tuple[float, float]:
    try:
        if isinstance(source, str):
            raise TypeError
        low, high = (float(str(end).lower().replace(".inf", "inf")) for end in source)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{where}: write two rising numbers, such as [0, inf], not {str(source)[:60]!r}.")
    return low, high
