"""A pass of IF2: the plain filter's steps, on particles that each carry their own parameters."""

import math
from dataclasses import replace

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError, InputError, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.compiled import CompiledLoop
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder
from msfilter_core.filtering.resampling import resample
from msfilter_core.filtering.run import Cost, Run
from msfilter_core.filtering.step import Cloud, resampled
from msfilter_core.filtering.summaries import Summaries
from msfilter_core.inference.if2 import Walk
from msfilter_core.inference.noise import Score
from msfilter_core.inference.panel import Panel
from msfilter_core.inference.priors import Priors
from msfilter_core.models.base import Model
from msfilter_core.streams import Stream


def check_can_perturb(model: Model, estimator: type[Estimator] | None) -> None:
    if estimator and (not estimator.resamples or "weigh_exactly" in (estimator.operations or ())):
        raise UnsupportedError(
            f"method=if2 gives each particle its own parameters, but {estimator.name} works out its averages "
            "for one set. Use estimator=multiscale, or method=pmmh."
        )
    model.carrying({name: model.parameters[name] for name in model.priors})


class PerturbedFilter:
    """Hands the swarm on from series to series."""

    def __init__(self, panel: Panel, priors: Priors, particles: int) -> None:
        self.panel, self.priors, self.particles = panel, priors, particles
        only_at_start = panel.series[0].model.initial_only
        self.initial = [index for index, name in enumerate(priors.names) if name in only_at_start]
        self._rows = sum(len(one.observations.times) for one in panel.series)
        self._loops: dict[int, tuple[CompiledLoop, Cost]] = {}

    def __call__(self, swarm: Array, walk: Walk, stream: Stream) -> tuple[Array, Score]:
        total, variance = 0.0, 0.0
        for index, one in enumerate(self.panel.series):
            try:
                swarm, log_likelihood, ess = self._filter(index, swarm, walk, stream.child(index))
            except FilterError as error:
                raise FilterError(f"{one.where}{error}", error.log_likelihood) from None
            total, variance = (
                total + log_likelihood,
                variance + sum(1 / min(e, self.particles) - 1 / self.particles for e in ess),
            )
        return swarm, Score(total, math.sqrt(variance))

    def _filter(
        self, index: int, swarm: Array, walk: Walk, stream: Stream
    ) -> tuple[Array, float, list[float]]:
        problem = self.panel.problem(index, self.particles)
        swarm = walk.at_start(swarm, len(self.panel.series))
        model = problem.model.carrying(self.priors.values(swarm.T))
        estimator = type(problem.estimator)(model, problem.settings)
        rows = [model.variables.index(name) for name in self.priors.names]
        if index not in self._loops:
            self._loops[index] = CompiledLoop(estimator, problem.observations), Cost.of(problem.estimator)
        (loop, cost), sizes = self._loops[index], _SampleSizes(estimator, Outputs())
        loop.keeps_tapes = True

        def perturb(cloud: Cloud) -> Cloud:
            nonlocal swarm
            cloud, ancestors = resampled(estimator, cloud, stream)  # first, so that copies walk apart
            swarm = walk.at_row(swarm if ancestors is None else swarm[:, ancestors], self._rows)
            states = cloud.states.copy() if ancestors is None else cloud.states
            states[rows] = list(self.priors.values(swarm.T).values())
            return replace(cloud, states=states)

        run = Run(estimator, stream, [sizes], problem.observations, loop=loop, cost=cost, perturb=perturb)
        try:
            _ = run.cloud
        except UnsupportedError:
            raise
        except InputError as error:  # some particle's parameters are outside an initial law's domain
            raise FilterError(str(error)) from None
        run.advance(spread=self.panel.spread)
        if run.failure:
            raise run.failure
        survivors = resample(run.cloud.weights, "systematic", stream.child("end"))
        return (
            np.take(swarm, survivors, axis=1),
            run.log_likelihood,
            np.concatenate(sizes.kept["ess"]).tolist(),
        )


class _SampleSizes(Recorder):
    needs_particles, remembers = False, ("ess",)

    def summarised(self, summaries: Summaries) -> Entries:
        self.kept["ess"].append(summaries.ess)
        return []
