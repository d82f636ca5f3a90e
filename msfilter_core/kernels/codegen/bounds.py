"""What a variable's support means for its steps, and for integrals over it."""

import math
from collections.abc import Collection, Sequence

from msfilter_core.formulas.tree import Formula, apply, name
from msfilter_core.kernels import REJECTED, STATUS
from msfilter_core.kernels.codegen.source import Source
from msfilter_core.models.sde import SDE

_FAR = 1e3  # measured from a bound beyond this, a value near 0 would lose too many digits
_ENDLESS = math.exp(60)  # no integral reaches further


def clipped(model: SDE, variable: str) -> Formula:
    value, (low, high) = name(variable), model.support[variable]
    value = apply("max", value, low) if math.isfinite(low) else value
    return apply("min", value, high) if math.isfinite(high) else value


def _reflected(model: SDE, variable: str) -> Formula:
    """A value within the bounds stays exactly as it is, however far they are."""
    value, (low, high) = name(variable), model.support[variable]
    if math.isfinite(low):
        value = apply("max", value, 2 * low - value) if low else apply("abs", value)
    if math.isfinite(high):
        value = apply("min", value, 2 * high - value)
    return apply("max", value, low) if math.isfinite(low) and math.isfinite(high) else value


def add_confine(source: Source, model: SDE, function: str, variables: Collection[str]) -> None:
    rules = {"reflect": _reflected, "clip": clipped}
    bounded = {key: rules[rule] for key, rule in model.at_bound.items() if key in variables and rule in rules}
    lines = source.assign({source.places[key]: rule(model, key) for key, rule in bounded.items()})
    source.function(f"{function}(s)", lines, "Reflects or clips at the bounds.")


def add_reject(source: Source, model: SDE, function: str, variables: Collection[str]) -> None:
    watched = [key for key in model.rejecting if key in variables]
    margins = []
    for key in watched:
        place, (low, high) = source.places[key], model.support[key]
        margins += [f"{place} - {low!r}" if low else place] * math.isfinite(low)
        margins += [f"{high!r} - {place}"] * math.isfinite(high)
    lines = []
    if margins:
        mend = [f"tally[{STATUS}] = where(outside, {REJECTED}, tally[{STATUS}])"]
        mend += (f"{source.places[key]} = {source.render(clipped(model, key))}" for key in watched)
        lines = [f"outside = {_least(margins)} < 0.0", "if any_lane(outside):"]
        lines += (f"    {line}" for line in mend)
    purpose = "Marks the particles that have left their support, and clips them so that they stay defined."
    source.function(f"{function}(s, tally)", lines, purpose)


def _least(values: Sequence[str]) -> str:
    half = len(values) // 2
    return f"lesser({_least(values[:half])}, {_least(values[half:])})" if half else values[0]


def change_of_variable(low: float, high: float) -> tuple[Sequence[str], tuple[float, float]]:
    """Lines that map any real u into the support, with stretch = dy/du > 0; and the u that doubles allow.

    In u, densities that are singular at a bound or have heavy tails become smooth and fall off fast. y is
    measured from the bound that is nearer to 0, or from 0 itself if both are far.
    """

    def nearest(bound: float) -> float:
        return 300.0 if bound == 0 else 30.0 - math.log(abs(bound))

    low, high = -math.inf if low < -_ENDLESS else low, math.inf if high > _ENDLESS else high
    if math.isinf(low) and math.isinf(high):
        return ["e = 0.5 * exp(u)", "y = e - 0.25 / e", "stretch = e + 0.25 / e"], (-60.0, 60.0)
    if low < -_FAR and high > _FAR:
        lines = ["e = exp(u)", f"share = 1.0 / (e * {1 / high!r} + {-1 / low!r})", "y = expm1(u) * share"]
        lopsided = math.log(min(high, _ENDLESS) / min(-low, _ENDLESS))
        limits = (-30.0 + min(lopsided, 0.0), 30.0 + max(lopsided, 0.0))
        return [*lines, f"stretch = {1 / high - 1 / low!r} * e * share * share"], limits
    if math.isinf(high):
        return ["stretch = exp(u)", f"y = {low!r} + stretch"], (-nearest(low), 60.0)
    if math.isinf(low):
        return ["stretch = exp(-u)", f"y = {high!r} - stretch"], (-60.0, nearest(high))
    width = high - low
    lines = ["e = exp(u)", "share = 1.0 / (1.0 + e)", f"stretch = {width!r} * e * share * share"]
    if abs(low) <= abs(high):
        limits = (-nearest(low / width), nearest(max(abs(high) / width, 1.0)))
        return [*lines, f"y = {low!r} + {width!r} * e * share"], limits
    limits = (-nearest(max(abs(low) / width, 1.0)), nearest(high / width))
    return [*lines, f"y = {high!r} - {width!r} * share"], limits
