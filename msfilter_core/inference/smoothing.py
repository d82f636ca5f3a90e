"""The hidden state given all the data, with the parameters' uncertainty in it.

It pools a few whole paths from each of many filters. One filter's paths share their early ancestors; those of
different filters share nothing.
"""

import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError, InputError, Notice
from msfilter_core.filtering.recorders import Outputs
from msfilter_core.inference.panel import Panel
from msfilter_core.kernels.cache import work_clock
from msfilter_core.streams import Stream

FILTERS = 100
_PATHS = 10  # of each filter
_MOST_VALUES = 20_000_000  # of all paths of a series together
_FEWEST_PARTICLES = 256
_NOT_A_FITS_CONCERN = (
    "low ESS",
    "trajectories coincide",
)  # pooling mends these, and the tuning has seen to the noise

Paths = tuple[dict[str, Array], list[Notice]]
"""Paths x times of each quantity and of new observations; and the filter's doubts."""


def smooth(
    panel: Panel, draws: Mapping[str, Array], stream: Stream, particles: int, levels: Sequence[float]
) -> tuple[dict[str, Array], list[Notice]]:
    """Of a panel of one series, at these draws of the parameters: columns over time, and the usual doubts."""
    (series,) = panel.series
    points = list(
        enumerate(dict(zip(draws, map(float, row), strict=True)) for row in zip(*draws.values(), strict=True))
    )
    values = len(series.observations.times) * (len(series.model.quantities) + len(series.model.laws))
    paths = int(np.clip(_MOST_VALUES // (values * len(points)), 1, _PATHS))
    work = partial(_draw_paths, panel, stream, max(particles, _FEWEST_PARTICLES), paths)
    began = work_clock()
    found = work(points[:1])
    size = panel.spread.chunk_size(len(points) - 1, work_clock() - began) if panel.spread else len(points)
    parts = [points[first : first + size] for first in range(1, len(points), size)]
    found += [
        one
        for part in (panel.spread.map(work, parts) if len(parts) > 1 else map(work, parts))
        for one in part
    ]
    if not found:
        text = f"{series.where}no filter at the fitted parameters could explain the data. Use more particles."
        return {}, [Notice("no smoothed state", text)]

    columns = {}
    for key in found[0][0]:
        kind, _, name = key.partition(" ")
        pooled = np.vstack([paths_of[key] for paths_of, _ in found])
        columns[f"{kind}_quantile_{name}"] = np.quantile(pooled, levels, axis=0).T
        if kind == "smoothed":
            columns |= {
                f"smoothed_mean_{name}": pooled.mean(axis=0),
                f"smoothed_var_{name}": pooled.var(axis=0),
            }
    notices = [one for _, doubts in found for one in doubts if one.code not in _NOT_A_FITS_CONCERN]
    counts, first = Counter(one.code for one in notices), {one.code: one for one in reversed(notices)}
    usual = [first[code] for code, count in counts.items() if count >= len(found) / 4]
    return columns, [replace(one, text=f"{series.where}{one.text}") for one in usual]


def _draw_paths(
    panel: Panel, stream: Stream, particles: int, paths: int, points: list[tuple[int, dict[str, float]]]
) -> list[Paths]:
    problem, found = panel.build(0, particles, Outputs(trajectories=paths)), []
    times = problem.observations.times
    for index, values in points:
        with contextlib.suppress(FilterError, InputError):  # the fit has counted such failures already
            run = problem.start(values, (*stream.address, index))
            if run.advance() and not run.failure:
                model, rng = run.estimator.model, stream.child(index, "observations").generator()
                drawn = {f"smoothed {name}": run.values[f"trajectory_{name}"].T for name in model.quantities}
                states = np.array([drawn[f"smoothed {name}"].ravel() for name in model.variables])
                known = model.values_at(states, np.tile(times, paths))
                for name, law in model.laws.items():
                    drawn[f"fitted {name}"] = law.draw(rng, states.shape[1], known, name).reshape(paths, -1)
                found.append((drawn, run.notices))
    return found
