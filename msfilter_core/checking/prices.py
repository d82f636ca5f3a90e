"""What a run costs in CPU seconds, by counting its work and not by the clock: so a seeded check repeats.

The schemes' prices are a little above those measured on the built-in models, by `benchmarks/check_prices.py`.
"""

from msfilter_core.checking.runs import Point, Subject

NANOSECOND = 1e-9
_RUN, _ROW, _PYTHON_ROW = 1e-3, 4e-5, 5e-4  # seconds, whatever the particles


class Prices:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.model, self.duration = subject, subject.model, float(subject.gaps.sum())

    def expected_steps(self, point: Point) -> float:
        """For one particle, before any has been counted."""
        return point.build(self.model).expected_steps(self.duration, self.subject.rows)

    def per_run(self, point: Point) -> float:
        compiled = point.estimator.compiles and not point.build(self.model).dynamics.scheme("weigh").in_python
        return len(self.subject.series) * _RUN + self.subject.rows * (_ROW if compiled else _PYTHON_ROW)

    def per_particle(self, point: Point, steps: float) -> float:
        """Given the steps or events that it takes over a run."""
        estimator, settings = point.build(self.model), point.settings
        if not estimator.resamples:
            return 0.0
        keys, scheme = estimator.keys(), estimator.dynamics.scheme("weigh")
        if "weigh_exactly" in (estimator.operations or ()):  # its tally leaves out the averages
            steps = max(steps, self.expected_steps(point))
        extra = self.subject.rows * (
            30 + scheme.weighing_nanoseconds() * (int(settings.M) if "M" in keys else 1)
        )
        return NANOSECOND * (scheme.nanoseconds(steps, self.duration, keys) + extra)
