"""Whole hidden paths given all the data.

Only particles with descendants are kept: about T + n log n of them (Jacob, Murray and Rubenthaler 2015).
"""

import numpy as np

from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder, Variable, for_each
from msfilter_core.filtering.recorders.genealogy import is_ancestry, link_of
from msfilter_core.filtering.step import Record
from msfilter_core.models.base import Model

_PRUNE_EVERY = 16  # observations
_DRAWS_AT_ONCE = 32  # on a grid, where each takes a row of its size


class Trajectories(Recorder):
    remembers = ("links", "samples", "weights", "stream")

    @classmethod
    def variables(cls, model: Model, outputs: Outputs) -> list[Variable]:
        wanted = model.quantities if outputs.trajectories else ()
        return for_each(wanted, "trajectory", "path of {} drawn given all the data", "trajectories", "draw")

    def record(self, record: Record) -> Entries:
        link, weights = link_of(record), record.cloud.weights
        self.kept["links"].append(link if len(link) else np.arange(len(weights)))
        self.kept["samples"].append(record.quantities)
        self.kept["weights"][:] = [weights]
        self.kept["stream"][:] = [record.move.stream.child("trajectories").key_words]
        if is_ancestry(link) and record.index % _PRUNE_EVERY == 0:
            self._prune()
        return []

    def _prune(self) -> None:
        links, samples = self.kept["links"], self.kept["samples"]
        for position in range(len(links) - 1, 0, -1):
            parents, links[position] = np.unique(links[position], return_inverse=True)
            if len(parents) == len(links[position - 1]) and position < len(links) - _PRUNE_EVERY:
                return  # nothing has changed here since the last time, nor before
            links[position - 1] = links[position - 1][parents]
            samples[position - 1] = samples[position - 1][..., parents]

    def data_ended(self, last: bool) -> Entries:
        if not last:
            return []
        links, samples, (weights,) = self.kept["links"], self.kept["samples"], self.kept["weights"]
        rng, count, entries = np.random.default_rng(self.kept["stream"][0]), self.outputs.trajectories, []
        chosen, alike = rng.choice(len(weights), count, p=weights), 0
        for index in reversed(range(len(links))):
            draws = rng.integers(samples[index].shape[1], size=count)
            entries += self.row(index, trajectory=samples[index][:, draws, chosen])
            if is_ancestry(links[index]):
                alike += count > 1 and not np.ptp(chosen)
                chosen = links[index][chosen]
            elif index:
                parts = np.array_split(chosen, -(-count // _DRAWS_AT_ONCE))
                chosen = np.concatenate(
                    [self._draw_back(links[index], part, samples[index].shape[2], rng) for part in parts]
                )
        if alike and count >= 5:
            self.notice(
                "trajectories coincide",
                f"all {count} share one ancestor over the first {alike} of {len(links)} times. Each is a "
                "fair draw, but their spread there is not. Use smooth for that, or more particles.",
            )
        return entries

    def _draw_back(
        self, link: np.ndarray, chosen: np.ndarray, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        masses = np.zeros((len(chosen), size))
        masses[np.arange(len(chosen)), chosen] = 1.0
        sums = self.estimator.pull_back(link, masses).clip(0).cumsum(axis=1)
        return (sums < rng.random((len(chosen), 1)) * sums[:, -1:]).sum(axis=1)
