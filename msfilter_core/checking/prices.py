"""What a run costs in CPU seconds, by counting its work and not by the clock: so a seeded check repeats.

The prices are a little above those measured on the built-in models, by `benchmarks/check_prices.py`.
"""

from collections.abc import Collection, Iterable
from typing import Any

from msfilter_core.checking.runs import Point, Subject
from msfilter_core.formulas.tree import Formula

NANOSECOND = 1e-9
_RUN, _ROW, _PYTHON_ROW = 1e-3, 4e-5, 5e-4  # seconds, whatever the particles
_ARITHMETIC = frozenset({"number", "name", "add", "mul", "power", "define"})


def _size(formulas: Iterable[Formula], variables: Collection[str]) -> float:
    """In multiplications. A shared part is computed once, and one with no variable not for each particle."""
    parts = {part for formula in formulas for part in formula.walk() if part.uses(variables)}
    return sum(max(len(part.args) - 1, 0) if part.op in _ARITHMETIC else 6 for part in parts)


class Prices:
    def __init__(self, subject: Subject) -> None:
        model: Any = subject.model
        self.subject, self.model, self.duration = subject, model, float(subject.gaps.sum())
        self._weighing = (
            0.15 * _size(model.log_density_terms, model.variables) + 0.5 * len(model.quantities) + 1
        )
        if model.kind == "sde":
            noises = [term for terms in model.diffusion.values() for term in terms.values()]
            self._arithmetic = 0.04 * _size([*model.drift.values(), *noises], model.variables)
            self._arithmetic += 0.05 * len(model.variables)
            self._arithmetic *= min(1 + len(model.variables) / 16, 5)  # many no longer fit into registers
            self._motions = len({motion for terms in model.diffusion.values() for motion in terms})
        elif model.kind == "reactions":
            rates = _size((reaction.propensity for reaction in model.reactions), model.variables)
            self._arithmetic = 3.5 + 0.05 * rates + 0.35 * len(model.reactions)
        else:
            self._arithmetic = self._weighing = 20.0 + 10 * len(model.variables)

    def expected_steps(self, point: Point) -> float:
        """For one particle, before any has been counted."""
        return point.build(self.model).expected_steps(self.duration, self.subject.rows)

    def per_run(self, point: Point) -> float:
        compiled = point.estimator.compiles and self.model.kind != "black_box"
        return len(self.subject.series) * _RUN + self.subject.rows * (_ROW if compiled else _PYTHON_ROW)

    def per_particle(self, point: Point, steps: float) -> float:
        """Given the steps or events that it takes over a run."""
        estimator, settings = point.build(self.model), point.settings
        if not estimator.resamples:
            return 0.0
        keys, step = estimator.keys(), self._arithmetic
        if "weigh_exactly" in (estimator.operations or ()):  # its tally leaves out the averages
            steps = max(steps, self.expected_steps(point))
        extra = self.subject.rows * (30 + self._weighing * (int(settings.M) if "M" in keys else 1))
        if self.model.kind == "sde":
            normals, step = 0.8 * self._motions, step * (4 if settings.integrator == "rk4" else 1)
            if "increments" in keys and "macro_step" in keys:
                extra += 3 * (step + normals) * self.duration / float(settings.macro_step)
            step += normals / (10 if "increments" in keys and settings.increments == "weak" else 1)
        elif "leap_step" in keys:
            leaps = self.duration / float(point.value("leap_step"))
            extra += 10 * len(self.model.slow_reactions) * leaps
        return NANOSECOND * (steps * step + extra)
