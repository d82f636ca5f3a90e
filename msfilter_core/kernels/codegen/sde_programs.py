"""The programs of an SDE."""

import ast
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from msfilter_core.formulas.tree import TIME, ZERO, Averages, Formula, apply, define, name
from msfilter_core.kernels.codegen import bounds
from msfilter_core.kernels.codegen.shared_parts import SharedParts
from msfilter_core.kernels.codegen.source import INSIDE, SPEED, Source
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
        steady = needed.isdisjoint([TIME, *model.inputs, *model.carried])
        self.can_tabulate = bool(self.terms) and steady and len(self.axes) <= MAX_TABLE_AXES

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
                lower[row][column] = define("@factor", value)
        self.diffusion = lower


def _calls_later(make_step: StepMaker) -> bool:
    """Whether a scheme looks at moments within its step, which must then be worked out too."""
    nodes = ast.walk(ast.parse(inspect.getsource(make_step)))
    return any(isinstance(node, ast.Name) and node.id == "later" for node in nodes)


class _SDESource(Source):
    """Its steps read whatever depends only on time, inputs and parameters from a timetable."""

    model: SDE

    def __init__(self, model: SDE, moving: Collection[str], make_step: StepMaker) -> None:
        super().__init__(model, moving)
        self.make_step, self.staged = make_step, _calls_later(make_step)
        self.timed = SharedParts("now", self.shared, [TIME, *model.inputs], reciprocals=True)
        self.places |= {"@h": "h", "@root": "root"}
        self.define(ROWS=len(model.variables))

    def at_moment(self, formula: Formula) -> Formula:
        return self.share(self.timed, formula)

    def add_stepper(
        self,
        prefix: str,
        drift: Mapping[str, Formula],
        diffusion: Shocks,
        size: int,
        weak: bool,
        clock: float,
    ) -> None:
        """`step`, `noise` and `reject` for the variables in `drift`, which are neighbours in the state."""
        model = self.model
        row = {variable: model.variables.index(variable) for variable in drift}
        motions = [
            f"@noise_{one}" for one in dict.fromkeys(one for terms in diffusion.values() for one in terms)
        ]
        self.locate("w", motions, label="noise")
        self.moving |= set(motions)
        # The stages of a step may leave a support that only its end is rejected for.
        kept = {key: bounds.clipped(model, key) for key in model.rejecting if self.staged and key in drift}
        pulls = {row[key]: name("@h") * self.at_moment(drift[key].substitute(kept)) for key in drift}
        pushes = {
            row[key]: apply(
                "add",
                *(name("@root") * self.at_moment(b) * name(f"@noise_{one}") for one, b in terms.items()),
            )
            for key, terms in diffusion.items()
        }
        if not prefix and clock:
            self.moving |= set(self.timed.parts.values())
        self.writer(f"{prefix}drift(s, p, now, h, out)", pulls, "The drift, times the step.")
        both = {f"pull[{row}]": pull for row, pull in pulls.items()}
        both |= {f"push[{row}]": push for row, push in pushes.items()}
        signature = f"{prefix}changes(s, p, now, h, root, w, pull, push)"
        self.function(signature, self.assign(both), "The same, and the noise of one step.")
        bounds.add_confine(self, model, f"{prefix}confine", drift)
        bounds.add_reject(self, model, f"{prefix}reject", drift)
        self.include(self.make_step)
        functions = f"{prefix}drift, {prefix}changes, {prefix}confine"
        first = min(row.values(), default=0)
        self.define(
            **{
                f"{prefix.upper()}MOTIONS": len(motions),
                f"{prefix}noise": f"make_noise({len(motions)}, {weak})",
                f"{prefix}step": f"make_step({functions}, {size}, {first}, {first + len(row)}, {clock})",
            }
        )

    def add_macro_stepper(self, system: AveragedSystem, first_term: int) -> None:
        """`terms`, and `macro_step` on an extended state: the variables, then the averages of the terms."""
        terms = dict(enumerate(map(self.at_moment, system.terms), first_term))
        self.writer("terms(s, p, now, out)", terms, "What the slow equations need the averages of.")
        size = len(self.model.variables) + len(terms)
        self.locate("s", system.names, offset=len(self.model.variables), label="average")
        self.define(TERMS=len(terms), EXTENDED=size)
        self.add_stepper("macro_", system.drift, system.diffusion, size, weak=False, clock=1.0)

    def finish(self, *loops: str) -> str:
        parts = [
            one.substitute({TIME: name(INSIDE)}) if one.jumps_with([TIME]) else one
            for one in self.timed.parts
        ]
        purpose = "What depends only on time, inputs and parameters. Each lane is a moment."
        self.function("timed(p, t, inside, out)", self.shared_lines(parts), purpose)
        timetable = f"make_timetable(timed, {len(parts)}, {'STAGES' if self.staged else 1})"
        self.define(PAGE_ROWS=f"page_rows({len(parts)})", PAGE_STEPS=f"page_steps({len(parts)})")
        self.define(**{"fill_page, on_page, at_step": timetable})
        return super().finish(*loops)


def point_program(model: SDE) -> str:
    source = Source(model, model.variables)
    bounds.add_reject(source, model, "reject", model.variables)
    return source.finish_with_point()


def full_program(model: SDE, make_step: StepMaker, slow_noise: bool) -> str:
    source = _SDESource(model, model.drift, make_step)
    source.define(CLOCK=1.0)
    drift = dict(model.drift)
    diffusion = {key: terms if slow_noise else {} for key, terms in model.diffusion.items()}
    for y in model.fast_variables:
        drift[y] = name(SPEED) * drift[y]
        diffusion[y] = {motion: apply("sqrt", name(SPEED)) * b for motion, b in model.diffusion[y].items()}
    source.add_stepper("", drift, diffusion, len(model.variables), weak=False, clock=1.0)
    source.sampling()
    return source.finish("euler", "burst")


def frozen_program(model: SDE, make_step: StepMaker, weak: bool) -> str:
    """Bursts of the fast variables, and the multiscale integrator built on them.

    A burst runs in units of eps, with time and the slow variables standing still.
    """
    fast = model.fast_variables
    source = _SDESource(model, fast, make_step)
    source.define(CLOCK=0.0)
    drift, diffusion = {y: model.drift[y] for y in fast}, {y: model.diffusion[y] for y in fast}
    source.add_stepper("", drift, diffusion, len(model.variables), weak, clock=0.0)
    origins = {y: min(max(0.0, low), high) for y, (low, high) in model.support.items()}
    source.function("restart(s)", (f"{source.places[y]} = {origins.get(y, 0.0)!r}" for y in fast))
    source.add_macro_stepper(AveragedSystem(model), first_term=0)
    source.sampling()
    return source.finish("euler", "burst", "multiscale")


def quadrature_program(model: SDE, make_step: StepMaker) -> str:
    """Integrals over the stationary law of the one fast variable, and macro steps with them."""
    (y,), system = model.fast_variables, AveragedSystem(model)
    source = _SDESource(model, [y], make_step)
    lines, (lowest, highest) = bounds.change_of_variable(*model.scope.domain(y))
    source.define(LOWEST=lowest, HIGHEST=highest)
    coefficients = {"variance": model.covariance(y, y), "pull": 2 * model.drift[y]}
    source.function(
        "place(s, p, now, u)",
        [
            *lines,
            f"{source.places[y]} = y",
            *source.assign({key: source.at_moment(formula) for key, formula in coefficients.items()}),
            "scale = stretch * (1.0 / variance)",
            "return scale * pull, scale",
        ],
        "Puts the fast variable where u says. Returns 2 alpha / beta^2 and 1 / beta^2, both times dy/du.",
    )
    source.observation(extra=system.terms)
    axes = system.axes if system.can_tabulate else []
    source.define(AXES=len(axes), FIRST_TERM=len(model.quantities))
    source.writer("coordinates(s, out)", [name(axis) for axis in axes])
    source.add_macro_stepper(system, first_term=len(model.quantities))
    return source.finish("quadrature", "tabulated")
