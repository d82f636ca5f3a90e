"""A simulation, as a filter that sees nothing and never resamples."""

import itertools

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.schemes.base import count_steps
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder
from msfilter_core.filtering.run import Run
from msfilter_core.filtering.step import Record
from msfilter_core.kernels import SOUND, STATUS
from msfilter_core.streams import Stream

DENSE_POINTS = 600


class FullWalk(Estimator):
    name, operation = "full", "evolve"
    operations = ("evolve",)
    resamples, most_lost = False, 1.0

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        self.dynamics.evolve(chunk, start, end)

    def weigh(self, chunk: Chunk, start: float, end: float, observed: Observed) -> Weights:
        return Weights(np.zeros(chunk.states.shape[1]), chunk.states[:0], chunk.states[:0])

    weigh_prior = weigh

    def finely(self, times: Array) -> Array:
        """More times between these. They fall where steps end anyway, so the path's law stays as it is."""
        ends, longest = (
            np.unique([self.settings.t0, *times]),
            self.dynamics.scheme(self.operation).longest_step(),
        )
        pieces = [ends[:1]]
        for start, end in itertools.pairwise(ends):
            count = max(1, int(DENSE_POINTS * (end - start) / (ends[-1] - ends[0])))
            steps = count_steps(end - start, longest) if longest else count
            taken = np.arange(1, min(count, steps)) * (steps / min(count, steps)) // 1
            # Times that are large beside the step could not tell the steps apart.
            exact = 1e-5 * (end - start) / steps > np.spacing(abs(end))
            pieces += [start + (end - start) * taken / steps] * bool(exact or steps > 1e4 * count) + [
                np.array([end])
            ]
        return np.unique(np.concatenate(pieces))


class AveragedWalk(FullWalk):
    name, operation = "averaged", "evolve_averaged"
    operations = ("evolve_averaged", "relax")  # type: ignore[assignment]
    averages = True

    def move(self, chunk: Chunk, start: float, end: float) -> None:
        self.dynamics.evolve_averaged(chunk, start, end)
        self.dynamics.relax(chunk, end, int(self.settings.M_drift))  # a fresh draw, given the slow variables


class Paths(Recorder):
    """Quantities x paths x times, which are NaN from where a path ended; and why each did, as a status."""

    def __init__(self, walk: FullWalk, times: int) -> None:
        super().__init__(walk, Outputs())
        self.values = np.full((len(self.model.quantities), walk.settings.particles, times), np.nan)
        self.endings = np.full(walk.settings.particles, SOUND)

    def failed(self, record: Record) -> None:
        if record.moved:
            self.endings = np.where(self.endings == SOUND, record.moved.tallies[STATUS], self.endings)

    def record(self, record: Record) -> Entries:
        self.failed(record)
        alive = self.endings == SOUND
        self.values[:, alive, record.index] = self.model.quantities_at(
            record.cloud.states[:, alive], record.move.end
        )
        return []


def walk_through(walk: FullWalk, times: Array, rows: Array) -> Paths:
    """Accumulators start again after each of `rows`, which are among the `times`."""
    paths, resets = Paths(walk, len(times)), np.roll(np.isin(times, rows), 1)
    run = Run(walk, Stream((walk.settings.seed, "truth")), [paths], Observations(times, {}), resets=resets)
    run.advance()
    if run.failure and (paths.endings == SOUND).any():
        raise run.failure
    return paths
