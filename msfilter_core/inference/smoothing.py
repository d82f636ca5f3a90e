"""The hidden state given all the data, with the parameters' uncertainty in it.

It pools a few whole paths from each of many filters. One filter's paths share their early ancestors; those of
different filters share nothing.
"""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError, InputError, Notice
from msfilter_core.filtering.recorders import Outputs
from msfilter_core.filtering.run import Run
from msfilter_core.inference.panel import Panel
from msfilter_core.streams import Stream

_PATHS = 1000  # of all filters together
_MOST_VALUES = 5_000_000  # of all paths of a series together
_FEWEST_PARTICLES = 256
_MENDED_BY_POOLING = ("low ESS", "trajectories coincide")


def count_filters(rows: int) -> int:
    """Fewer for long data: a filter that keeps its paths costs many plain ones."""
    return int(np.clip(5000 // rows, 50, 100))


@dataclass
class Pool:
    """What the filters so far have given."""

    filters: int = 0
    paths: dict[str, Array] = field(default_factory=dict)
    """Paths x times: under "smoothed Q" of a quantity, and under "fitted NAME" of new observations."""
    notices: list[Notice] = field(default_factory=list)

    def columns(self, levels: Sequence[float]) -> dict[str, Array]:
        """Over time, by their names in a store."""
        columns = {}
        for key, paths in self.paths.items():
            kind, _, name = key.partition(" ")
            columns[f"{kind}_quantile_{name}"] = np.quantile(paths, levels, axis=0).T
            if kind == "smoothed":
                columns[f"smoothed_mean_{name}"] = paths.mean(axis=0)
                columns[f"smoothed_var_{name}"] = paths.var(axis=0)
        return columns

    def doubts(self, where: str) -> list[Notice]:
        """Those of a quarter of the filters or more."""
        if not self.paths:
            text = f"{where}no filter at the fitted parameters could explain the data. Use more particles."
            return [Notice("no smoothed state", text)]
        counts = Counter(one.code for one in self.notices)
        first = {one.code: one for one in reversed(self.notices)}
        usual = (first[code] for code, count in counts.items() if count >= self.filters / 4)
        return [replace(one, text=f"{where}{one.text}") for one in usual]


def add_paths(
    panel: Panel,
    pool: Pool,
    points: Sequence[Mapping[str, float]],
    stream: Stream,
    particles: int,
    seconds: float = math.inf,
) -> Pool:
    """For a panel of one series: filters at the points that are left, or as many as fit in the time."""
    (series,), deadline = panel.series, time.monotonic() + seconds
    values = len(series.observations.times) * (len(series.model.quantities) + len(series.model.laws))
    outputs = Outputs(trajectories=max(1, min(_MOST_VALUES // values, _PATHS) // len(points)))
    problem = panel.build(0, max(particles, _FEWEST_PARTICLES), outputs)
    found, notices, done = [pool.paths] if pool.paths else [], list(pool.notices), pool.filters
    for point in points[done:]:
        with contextlib.suppress(FilterError, InputError):  # the fit has counted such failures already
            run = problem.start(point, (*stream.address, done))
            if run.advance() and not run.failure:
                found.append(_paths_of(run, problem.observations.times, stream.child(done, "observations")))
                notices += [one for one in run.notices if one.code not in _MENDED_BY_POOLING]
        done += 1
        if time.monotonic() > deadline:
            break
    return Pool(
        done, {key: np.vstack([one[key] for one in found]) for key in found[0]} if found else {}, notices
    )


def _paths_of(run: Run, times: Array, stream: Stream) -> dict[str, Array]:
    model, rng = run.estimator.model, stream.generator()
    paths = {f"smoothed {name}": run.values[f"trajectory_{name}"].T for name in model.quantities}
    states = np.array([paths[f"smoothed {name}"].ravel() for name in model.variables])
    known = model.values_at(states, np.resize(times, states.shape[1]))
    for name, law in model.laws.items():
        paths[f"fitted {name}"] = law.draw(rng, states.shape[1], known, name).reshape(-1, len(times))
    return paths
