"""The faults that have been mended since a release, and which stored results each may have touched.

Each result is stored with the `REVISION` that computed it. A fix that can change a result raises that
number, and gets a row here and in docs/upgrading.md. New random streams alone are no reason for one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msfilter.studies.sweep.plan import Run

REVISION = 1


@dataclass(frozen=True)
class Fix:
    revision: int
    """The first that has it."""
    fault: str
    affects: Callable[[Run, str], bool]
    """Takes a run and an estimator. In doubt, it says yes."""


def _may_be(estimator: str, *affected: str) -> bool:
    """Whether it is one of these, or a user's own, which may use the same operations."""
    released = ("standard", "averaged", "rao_blackwell", "multiscale", "equation_free", "exact")
    return estimator in affected or estimator not in released


def _observes_at_huge_size(run: Run, estimator: str) -> bool:
    sizes = {"negative_binomial": 1, "student_t": 0}  # The place of that argument.
    for name, law in run.model.laws.items():
        size = law.args[sizes[law.name]] if law.name in sizes else None
        if size and size.names <= run.model.parameters.keys() and size.evaluate(run.model.parameters) > 1e8:
            return True
        counts = run.series.observations.values.get(name, 0.0) if run.series and law.is_discrete else 0.0
        if np.any(np.greater(counts, 1e8)):
            return True
    return False


def _has_huge_support(run: Run, estimator: str) -> bool:
    ends = (end for name in run.model.fast_variables for end in run.model.scope.domain(name))
    return any(1e6 <= abs(end) < math.inf for end in ends)


def _shared_under_auto(run: Run, estimator: str) -> bool:
    return _may_be(estimator, "equation_free") and "auto" in (run.settings.M, run.settings.M_drift)


def _averages_exactly_below_a_bound(run: Run, estimator: str) -> bool:
    supports = map(run.model.scope.domain, run.model.fast_variables)
    bounded_above = any(low == -math.inf and high < math.inf for low, high in supports)
    return bounded_above and _may_be(estimator, "rao_blackwell", "exact")


def _fires_with_too_few(run: Run, estimator: str) -> bool:
    return "scarce reactants" in run.model.corrections


def _compares_with_a_power(run: Run, estimator: str) -> bool:
    return "whole powers" in run.model.corrections


def _switches_within_a_burst(run: Run, estimator: str) -> bool:
    return _may_be(estimator, "equation_free") and bool(run.model.rate_switches(fast_only=False))


def _switches_at_an_observation(run: Run, estimator: str) -> bool:
    averages = _may_be(estimator, "averaged", "multiscale", "rao_blackwell")
    return averages and bool(run.model.rate_switches(fast_only=True))


FIXES = (
    Fix(1, "densities lost digits at a size, count or degrees of freedom over 1e8", _observes_at_huge_size),
    Fix(1, "a support with an end beyond 1e6 cost the variable its digits", _has_huge_support),
    Fix(
        1,
        "exact averages were wrong for a fast variable with only an upper bound",
        _averages_exactly_below_a_bound,
    ),
    Fix(
        1,
        "a result under M=auto or M_drift=auto could be a copy from a run with other settings",
        _shared_under_auto,
    ),
    Fix(1, "an SBML reaction could fire with too few molecules of a reactant", _fires_with_too_few),
    Fix(1, "a whole power in a comparison or a floor could be off by a hair", _compares_with_a_power),
    Fix(1, "a burst ignored a rate or an event that switches inside it", _switches_within_a_burst),
    Fix(
        1, "a fast rate that switches at an observation's time was read after it", _switches_at_an_observation
    ),
)


def fixes_since(revision: int, run: Run, estimator: str) -> list[Fix]:
    return [fix for fix in FIXES if fix.revision > revision and fix.affects(run, estimator)]
