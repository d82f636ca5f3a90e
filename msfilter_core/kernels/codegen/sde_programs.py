"""The programs of an SDE."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from msfilter_core.formulas.tree import TIME, ZERO, Averages, Formula, apply, name
from msfilter_core.kernels.codegen.source import SPEED, Source
from msfilter_core.models.sde import SDE

MAX_TABLE_AXES = 3

Shocks = Mapping[str, Mapping[str, Formula]]
"""For each variable, its coefficient on each Brownian motion."""

StepMaker = Callable[..., Any]
"""A scheme's `make_step`, whose text goes into the program; see `dynamics.schemes.euler`."""


class AveragedSystem:
    """The slow equations with every fast part replaced by a named average."""

    def __init__(self, model: SDE) -> None:
        slow, averages = model.slow_variables, Averages(model.fast_variables)
        self.drift = {variable: averages.of(model.drift[variable]) for variable in slow}
        self.diffusion: Shocks = {variable: model.diffusion[variable] for variable in slow}
        # Noise that depends on fast variables is averaged as a covariance, whose root is then taken.
        self.root: dict[str, Formula] = {}
        if any(b.uses(model.fast_variables) for terms in self.diffusion.values() for b in terms.values()):
            self._factorise(
                {
                    (i, j): averages.of(model.covariance(i, j))
                    for n, i in enumerate(slow)
                    for j in slow[: n + 1]
                }
            )
        self.terms, self.names = averages.terms, averages.names
        fast = [f for y in model.fast_variables for f in (model.drift[y], *model.diffusion[y].values())]
        needed = set().union(*(formula.names for formula in (*self.terms, *fast)))
        self.axes = [variable for variable in slow if variable in needed]
        self.can_tabulate = bool(self.terms) and TIME not in needed and len(self.axes) <= MAX_TABLE_AXES

    def _factorise(self, covariance: Mapping[tuple[str, str], Formula]) -> None:
        """Cholesky's method on formulas, entry by entry. A zero pivot gives a zero column."""
        lower: dict[str, dict[str, Formula]] = {row: {} for row, _ in covariance}
        for (row, column), entry in covariance.items():
            rest = entry - apply(
                "add", *(b * lower[column][k] for k, b in lower[row].items() if k in lower[column])
            )
            if row == column:
                value = apply("sqrt", apply("max", rest, 0))
            else:
                pivot = lower[column].get(column, ZERO)
                value = (
                    ZERO if ZERO in (rest, pivot) else apply("where", apply("eq", pivot, 0), 0, rest / pivot)
                )
            if value != ZERO:
                self.root[key := f"@root_{len(self.root)}"] = value
                lower[row][column] = name(key)
        self.diffusion = lower


def _add_stepper(
    source: Source,
    model: SDE,
    prefix: str,
    drift: Mapping[str, Formula],
    diffusion: Shocks,
    *,
    size: int,
    weak: bool,
    clock: float,
    make_step: StepMaker,
    temporaries: Mapping[str, Formula] | None = None,
) -> None:
    """`step` and `noise` for the variables in `drift`, which are neighbours in the state."""
    row = {variable: model.variables.index(variable) for variable in drift}
    motions = list(dict.fromkeys(motion for terms in diffusion.values() for motion in terms))
    source.places |= {"@h": "h", "@root": "root"}
    source.locate("w", (f"@noise_{motion}" for motion in motions))
    source.moving |= {f"@noise_{motion}" for motion in motions}
    source.writer(f"{prefix}drift(s, p, t, h, out)", {row[key]: name("@h") * drift[key] for key in drift})
    lines = []
    for key, formula in (temporaries or {}).items():
        source.places[key] = key.removeprefix("@")
        lines.append(f"{source.places[key]} = splat({source.render(formula)})")
    for key, terms in diffusion.items():
        shock = apply("add", *(name("@root") * b * name(f"@noise_{motion}") for motion, b in terms.items()))
        lines.append(f"out[{row[key]}] = {source.render(shock)}")
    source.function(f"{prefix}shock(s, p, t, root, w, out)", lines)
    lines = []
    for key in (key for key in drift if key in model.support):
        value, (low, high) = f"s[{row[key]}]", model.support[key]
        lines += [f"{value} = {low!r} + fabs({value} - {low!r})"] * math.isfinite(low)
        lines += [f"{value} = {high!r} - fabs({high!r} - {value})"] * math.isfinite(high)
        lines += [f"{value} = maximum({value}, {low!r})"] * math.isfinite(high - low)
    source.function(f"{prefix}confine(s)", lines)
    source.include(make_step)
    functions = f"{prefix}drift, {prefix}shock, {prefix}confine"
    first = min(row.values(), default=0)
    source.define(
        **{
            f"{prefix.upper()}MOTIONS": len(motions),
            f"{prefix}noise": f"make_noise({len(motions)}, {weak})",
            f"{prefix}step": f"make_step({functions}, {size}, {first}, {first + len(row)}, {clock})",
        }
    )


def _fast_source(model: SDE, weak: bool, make_step: StepMaker) -> Source:
    """The fast variables alone, in units of eps, with time and the slow variables standing still."""
    fast, size = model.fast_variables, len(model.variables)
    source = Source(model, fast)
    source.define(ROWS=size, CLOCK=0.0)
    drift, diffusion = {y: model.drift[y] for y in fast}, {y: model.diffusion[y] for y in fast}
    _add_stepper(source, model, "", drift, diffusion, size=size, weak=weak, clock=0.0, make_step=make_step)
    return source


def _add_macro_stepper(source: Source, model: SDE, system: AveragedSystem, make_step: StepMaker) -> None:
    """`macro_step` on an extended state: the variables, then the averages."""
    size = len(model.variables) + len(system.terms)
    source.locate("s", system.names, offset=len(model.variables))
    source.define(TERMS=len(system.terms), EXTENDED=size)
    options = {"size": size, "weak": False, "clock": 1.0, "make_step": make_step, "temporaries": system.root}
    _add_stepper(source, model, "macro_", system.drift, system.diffusion, **options)  # type: ignore[arg-type]


def full_program(model: SDE, make_step: StepMaker, slow_noise: bool) -> str:
    size = len(model.variables)
    source = Source(model, [*model.variables, TIME])
    source.define(ROWS=size, CLOCK=1.0)
    drift, diffusion = (
        dict(model.drift),
        {key: terms if slow_noise else {} for key, terms in model.diffusion.items()},
    )
    for y in model.fast_variables:
        drift[y] = name(SPEED) * drift[y]
        diffusion[y] = {motion: apply("sqrt", name(SPEED)) * b for motion, b in model.diffusion[y].items()}
    _add_stepper(source, model, "", drift, diffusion, size=size, weak=False, clock=1.0, make_step=make_step)
    return source.finish_with_burst("euler")


def frozen_program(model: SDE, make_step: StepMaker, weak: bool) -> str:
    """Bursts of the fast variables, and the multiscale integrator built on them."""
    source, system = _fast_source(model, weak, make_step), AveragedSystem(model)
    source.writer("terms(s, p, t, out)", system.terms)
    origins = {y: min(max(0.0, low), high) for y, (low, high) in model.support.items()}
    source.function(
        "restart(s)", (f"{source.places[y]} = {origins.get(y, 0.0)!r}" for y in model.fast_variables)
    )
    _add_macro_stepper(source, model, system, make_step)
    return source.finish_with_burst("euler", "multiscale")


def quadrature_program(model: SDE, make_step: StepMaker) -> str:
    """Integrals over the stationary law of the one fast variable, and macro steps with them."""
    (y,), system = model.fast_variables, AveragedSystem(model)
    source = Source(model, [y])
    lines, limits = _change_of_variable(*model.support.get(y, (-math.inf, math.inf)))
    source.define(ROWS=len(model.variables), LOWEST=limits[0], HIGHEST=limits[1])
    source.function(
        "place(s, p, t, u)",
        [
            *(line.format(y=source.places[y]) for line in lines),
            f"scale = stretch * (1.0 / {source.render(model.covariance(y, y))})",
            f"return scale * {source.render(2 * model.drift[y])}, scale",
        ],
    )
    source.observation(extra=system.terms)
    axes = system.axes if system.can_tabulate else []
    source.define(AXES=len(axes), FIRST_TERM=len(model.quantities))
    source.writer("coordinates(s, out)", [name(axis) for axis in axes])
    _add_macro_stepper(source, model, system, make_step)
    return source.finish("quadrature", "tabulated")


def _change_of_variable(low: float, high: float) -> tuple[Sequence[str], tuple[float, float]]:
    """Lines that map any real u into the support, with stretch = dy/du; and the u that doubles allow.

    In u, densities that are singular at a bound or have heavy tails become smooth and fall off fast.
    """

    def nearest(bound: float) -> float:
        return 300.0 if bound == 0 else 30.0 - math.log(abs(bound))

    if math.isfinite(low) and math.isfinite(high):
        width = high - low
        lines = ["e = exp(u)", "share = 1.0 / (1.0 + e)", f"{{y}} = {low!r} + {width!r} * e * share"]
        lines.append(f"stretch = {width!r} * e * share * share")
        return lines, (-nearest(low / width), nearest(max(abs(high) / width, 1.0)))
    if math.isfinite(low):
        return ["stretch = exp(u)", f"{{y}} = {low!r} + stretch"], (-nearest(low), 60.0)
    if math.isfinite(high):
        return ["stretch = exp(u)", f"{{y}} = {high!r} - stretch"], (-nearest(high), 60.0)
    return ["e = 0.5 * exp(u)", "{y} = e - 0.25 / e", "stretch = e + 0.25 / e"], (-60.0, 60.0)
