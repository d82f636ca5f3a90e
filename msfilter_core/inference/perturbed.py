"""A pass of IF2: the plain filter's steps, on particles that each carry their own parameters."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError, InputError, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import InPlace, move_in_chunks
from msfilter_core.filtering.compiled import CompiledLoop
from msfilter_core.filtering.resampling import resample
from msfilter_core.filtering.step import Cloud, resampled, step
from msfilter_core.inference.if2 import Walk
from msfilter_core.inference.noise import Score
from msfilter_core.inference.panel import Panel
from msfilter_core.inference.priors import Priors
from msfilter_core.kernels.cache import work_clock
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
        self._seconds_per_particle = 0.0  # of the last step
        self._loops: dict[int, CompiledLoop] = {}

    def __call__(self, swarm: Array, walk: Walk, stream: Stream) -> tuple[Array, Score]:
        total, variance = 0.0, 0.0
        for index, one in enumerate(self.panel.series):
            try:
                swarm, increments, ess = self._filter(index, swarm, walk, stream.child(index))
            except FilterError as error:
                raise FilterError(f"{one.where}{error}", error.log_likelihood) from None
            total, variance = (
                total + sum(increments),
                variance + sum(1 / min(e, self.particles) - 1 / self.particles for e in ess),
            )
        return swarm, Score(total, math.sqrt(variance))

    def _filter(
        self, index: int, swarm: Array, walk: Walk, stream: Stream
    ) -> tuple[Array, list[float], list[float]]:
        problem = self.panel.problem(index, self.particles)
        swarm = walk.at_start(swarm, len(self.panel.series))
        model = problem.model.carrying(self.priors.values(swarm.T))
        estimator = type(problem.estimator)(model, problem.settings)
        rows = [model.variables.index(name) for name in self.priors.names]
        try:
            cloud = Cloud.weighted(*estimator.start(stream.child("prior")), problem.settings.t0)
        except UnsupportedError:
            raise
        except InputError as error:  # some particle's parameters are outside an initial law's domain
            raise FilterError(str(error)) from None
        loop = self._loops.setdefault(index, CompiledLoop(estimator, problem.observations))
        loop.keeps_tapes = True
        increments, ess = [], []
        for _ in problem.observations.times:
            # Resampled first, so that the copies of a particle walk apart.
            cloud, ancestors = resampled(estimator, cloud, stream)
            swarm = walk.at_row(swarm if ancestors is None else swarm[:, ancestors], self._rows)
            states = cloud.states.copy() if ancestors is None else cloud.states
            states[rows] = list(self.priors.values(swarm.T).values())
            cloud, increment = self._step(estimator, loop, replace(cloud, states=states), stream)
            increments.append(increment)
            ess.append(cloud.ess)
        survivors = resample(cloud.weights, "systematic", stream.child("end"))
        return np.take(swarm, survivors, axis=1), increments, ess

    def _step(
        self, estimator: Estimator, loop: CompiledLoop, cloud: Cloud, stream: Stream
    ) -> tuple[Cloud, float]:
        """Compiled, unless it is worth sharing out or has a failure to explain. The bits are the same."""
        spread, pace, began = self.panel.spread or InPlace(), self._seconds_per_particle, work_clock()
        if spread.chunk_size(self.particles, pace) >= self.particles:
            done = loop.run(estimator, cloud, cloud.index + 1, stream, None)
            if done and not done.stopped:
                self._seconds_per_particle = (work_clock() - began) / self.particles
                return done.cloud, float(done.increments[0])
        time, values = float(loop.observations.times[cloud.index]), loop.observations.at(cloud.index)
        observed = dict.fromkeys(estimator.model.observed, math.nan) | values
        move_all = partial(move_in_chunks, spread=spread, seconds_per_particle=pace)
        cloud, record = step(estimator, cloud, time, observed, stream, move_all)
        if record.failure:
            raise record.failure
        self._seconds_per_particle = record.moved.cpu_seconds / self.particles
        return cloud, record.increment
