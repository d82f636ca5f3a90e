"""`leap_step=auto`: how fast a network's slow propensities change, along a few coarse seeded paths."""

import itertools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.errors import MEASURE, FilterError, Notice
from msfilter_core.kernels.cache import off_the_clock
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.models.structure import conserved_totals
from msfilter_core.streams import Stream

if TYPE_CHECKING:
    from msfilter_core.dynamics.base import Dynamics

CHANGE_IN_A_LEAP = 0.03  # as a share of a propensity
FEWEST_LEAPS, MOST_LEAPS = 32, 100_000  # in a usual gap between observations
_TIDY = sorted(
    {1, 2, 4, 5, 8, *(one * 10**k for one in (10, 16, 20, 25, 32, 40, 50, 64, 80) for k in range(5))}
)

_PARTICLES, _STAGES = 32, 48
_STAGE_LEAPS = 1000  # at most
_FAST_EVENTS = 20_000  # in a stage
_SAMPLED_TIMES = 20_000


@dataclass(frozen=True)
class Pace:
    rate: float  # the largest relative change of propensities in unit time
    events: float  # slow ones, along a path
    coupled: bool  # a propensity depends on a count that changes


def choose_leap_step(dynamics: "Dynamics", times: Array) -> tuple[float, list[Notice]]:
    model, t0 = dynamics.model, dynamics.settings.t0
    gaps = np.diff(times, prepend=t0)
    gap = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    pace = measure_pace(dynamics, float(times[-1] - t0))
    wanted = max(gap * pace.rate / CHANGE_IN_A_LEAP, FEWEST_LEAPS if pace.coupled else 1)
    count = next(one for one in _TIDY if one >= min(wanted, MOST_LEAPS))  # so the step has few digits
    text = f"a pilot run chose leap_step = {gap / count:.4g}, for {count:,} leaps in a gap of {gap:g}."
    notices = [Notice("auto", text, ("leap_step",), "note")]
    if wanted > MOST_LEAPS:
        text = (
            f"propensities of {model.name} change in a time of {1 / pace.rate:.2g}, too fast for leaps to "
            "follow. Mark the quickest reactions `fast`, or set jumps=exact. " + MEASURE
        )
        notices.append(Notice("leaps are too long", text, ("leap_step",)))
    return gap / count, notices


def measure_pace(dynamics: "Dynamics", duration: float) -> Pace:
    model, t0, span = dynamics.model, dynamics.settings.t0, duration / _STAGES
    assert isinstance(model, ReactionNetwork)
    fast_rate = dynamics.scheme("relax").rates[0]
    eps = max(fast_rate * span / _FAST_EVENTS, 1e-300)  # the slow path hardly depends on it
    settings = replace(dynamics.settings, jumps="leap", eps=eps, max_events=100 * _FAST_EVENTS)
    totals, events = _totals(model), 0.0
    with off_the_clock():
        visited = [dynamics.scheme("relax").start(Stream(("leaps",)), _PARTICLES)]
        slopes, draining = _sensitivity(model, visited[0], t0, totals)
        for stage, (start, end) in enumerate(itertools.pairwise(np.linspace(t0, t0 + duration, _STAGES + 1))):
            count = min(max(4, span * max(slopes.diagonal().max(), draining) / 0.2), _STAGE_LEAPS)
            chunk = Chunk(visited[-1], Stream(("leaps", stage)))
            chunk.states[model.accumulator_rows] = 0.0
            try:
                if end > start:
                    type(dynamics)(model, replace(settings, leap_step=span / count)).evolve(chunk, start, end)
            except FilterError:  # a run meets the same trouble, and reports it as its own
                break
            if chunk.lost.mean() > 0.5:
                break
            visited.append(chunk.states[:, np.resize(np.flatnonzero(~chunk.lost), _PARTICLES)])
            found = _sensitivity(model, visited[-1], end, totals)
            slopes, draining = np.maximum(slopes, found[0]), max(draining, found[1])
            events += span * float(_slow_rates(model, visited[-1], end).mean(axis=1).sum())
    drift = variation_in_time(model, np.hstack(visited), t0, duration)
    rate = max(float(np.abs(np.linalg.eigvals(slopes)).max()), draining, drift)
    return Pace(rate, events, bool(slopes.any() or model.events or model.fast_reactions))


def _slow_rates(model: ReactionNetwork, states: Array, time: float) -> Array:
    return np.nan_to_num(model.propensities(model.slow_reactions, states, time), posinf=0, neginf=0)


def _totals(model: ReactionNetwork) -> Array:
    """Totals x variables: the sums of fast species that only slow reactions change."""
    totals = conserved_totals(model.stoichiometry[[one.fast for one in model.reactions]])
    return totals[totals[:, np.isin(model.variables, model.fast_variables)].any(axis=1)].astype(float)


def _sensitivity(model: ReactionNetwork, states: Array, time: float, totals: Array) -> tuple[Array, float]:
    """How much one more of a slow species changes the turnover of each; and how fast totals drain.

    Gains and losses do not cancel here, since a leap's errors in them do not.
    """
    changes = model.stoichiometry[[not one.fast for one in model.reactions]]
    values, slopes = model.values_at(states, time), np.zeros(changes.shape)
    for row, reaction in enumerate(model.slow_reactions):
        rate = reaction.evaluate(values)
        for key in reaction.propensity.names.intersection(model.species).difference(model.fast_variables):
            rise = reaction.evaluate({**values, key: values[key] + 1}) - rate
            slopes[row, model.variables.index(key)] = np.abs(np.nan_to_num(rise, posinf=0, neginf=0)).mean()
    losses = (-totals @ changes.T).clip(0) @ _slow_rates(model, states, time).mean(axis=1)
    held = np.maximum((totals @ states[: len(model.variables)]).mean(axis=1), 1.0)
    return np.abs(changes).T @ slopes, float((losses / held).max(initial=0.0))


def variation_in_time(model: ReactionNetwork, states: Array, t0: float, duration: float) -> float:
    """The largest root mean square slope of a propensity in time, over its size, at some of these states.

    Switch times are landed on, so the jumps at them do not count.
    """
    timing = model.timing(model.reactions)
    if not (timing.smooth and duration):
        return 0.0
    times = t0 + duration * np.unique(Stream(("times",)).generator().random(_SAMPLED_TIMES))
    later, fastest = np.minimum(times + duration / _SAMPLED_TIMES, t0 + duration), 0.0
    for state in states[:, np.linspace(0, states.shape[1] - 1, 3).astype(int)].T:
        state = np.where(
            np.isin(np.arange(len(state)), range(len(model.species))), np.maximum(state, 2), state
        )
        values, later_values = model.values_at(state, times), model.values_at(state, later)
        switches = [one.evaluate(values) for one in timing.switches]
        jumps = np.sort([*switches, *(model.input_table.jumps if model.input_table else ())])
        between = np.searchsorted(jumps, times) == np.searchsorted(jumps, later)
        for formula in timing.smooth:
            now, then = (
                np.nan_to_num(formula.evaluate(one), posinf=0, neginf=0) for one in (values, later_values)
            )
            if size := np.sqrt(np.mean(now**2)):
                slope = np.sqrt(np.mean(((then - now) * between) ** 2)) * _SAMPLED_TIMES / duration
                fastest = max(fastest, float(slope / size))
    return fastest
