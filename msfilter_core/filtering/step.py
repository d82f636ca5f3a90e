"""One step of a filter, as a pure function: resample, move, weigh."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Observed
from msfilter_core.errors import FilterError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import Move, Moved
from msfilter_core.filtering.resampling import Ancestors, resample
from msfilter_core.kernels import LANES, LOST, SOUND, STATUS
from msfilter_core.kernels.calls import filter_program
from msfilter_core.streams import Stream


@dataclass(frozen=True)
class Cloud:
    """Weighted particles at a time. Resampling waits for the next step, so this is the better sample."""

    states: Array
    log_weights: Array  # normalised
    weights: Array
    ess: float  # infinite for equal weights, which resampling could only harm
    time: float
    index: int = 0  # of the next observation

    @classmethod
    def weighted(cls, states: Array, log_weights: Array, time: float, index: int = 0) -> "Cloud":
        weights = np.exp(log_weights)
        ess = float(1 / (weights**2).sum()) if np.ptp(log_weights) else math.inf
        return cls(np.ascontiguousarray(states, dtype=float), log_weights, weights, ess, time, index)


@dataclass(frozen=True)
class Record:
    """What happened in a step. After a `failure`, the fields past it may be None."""

    move: Move
    before: Cloud
    cloud: Cloud
    failure: FilterError | None = None
    increment: float = math.nan  # the log-likelihood of this observation
    ancestors: Ancestors | None = None  # None if it did not resample
    carried: Array = None  # type: ignore[assignment]  # the log weights ahead of the observation
    moved: Moved = None  # type: ignore[assignment]

    @property
    def index(self) -> int:
        return self.before.index

    @property
    def drawn(self) -> Array:
        """A state of each particle that goes with its weight.

        After a burst that is not the state which moves on. In the limit the fast variables forget the
        observation at once, and so the burst's last state, which has not seen it, is the better start.
        """
        return self.cloud.states if self.moved.weights.drawn is None else self.moved.weights.drawn

    @functools.cached_property
    def quantities(self) -> Array:
        """Quantities x draws x particles, from the filtered law."""
        move = self.move
        stream = move.stream.child("draws")
        states = move.estimator.filtered_states(self.drawn, move.start, move.end, move.observed, stream)
        return move.estimator.model.quantities_at(states.swapaxes(0, 1), move.end)


def resampling_threshold(estimator: Estimator) -> float:
    """The ESS at or under which a cloud is resampled."""
    settings = estimator.settings
    return settings.resample_below * settings.particles * (1 + 1e-12) if estimator.resamples else -1.0


def resampled(estimator: Estimator, cloud: Cloud, stream: Stream) -> tuple[Cloud, Ancestors | None]:
    """The cloud as the next step starts from it. `stream` is the whole filter's."""
    if cloud.ess > resampling_threshold(estimator):
        return cloud, None
    ancestors = resample(cloud.weights, estimator.settings.resampling, stream.child(cloud.index, 0))
    size, states = len(ancestors), np.take(cloud.states, ancestors, axis=1)
    even = np.full(size, -math.log(size)), np.full(size, 1 / size)
    return Cloud(states, *even, math.inf, cloud.time, cloud.index), ancestors


def step(
    estimator: Estimator,
    cloud: Cloud,
    time: float,
    observed: Observed,
    stream: Stream,
    move_all: Callable[[Move, Array], Moved] = lambda move, states: move((0, states)),
    predicts: bool = False,
    resets: bool = True,
) -> tuple[Cloud, Record]:
    """The cloud at `time`; after a failure, the one that was given. `stream` is the whole filter's.

    Accumulators start again from 0, unless this is the first step or `resets` is false.
    """
    move = Move(estimator, stream.child(cloud.index), cloud.time, time, observed, predicts)
    start, ancestors = resampled(estimator, cloud, stream)
    states = start.states
    if resets and cloud.index and (rows := estimator.model.accumulator_rows):
        states = states.copy()
        states[rows] = 0.0
    try:
        states, carried = estimator.carry(states, start.log_weights, cloud.time, time)
        moved = move_all(move, states)
    except FilterError as error:
        return cloud, Record(move, cloud, cloud, error)

    size, program = len(carried), filter_program()
    log_weights, padded = np.empty(size), np.empty((1, -(-size // LANES) * LANES))
    gains = moved.weights.log_weight, move.seen, moved.tallies, estimator.most_lost
    outcome, increment, ess = program.run("reweigh", carried, *gains, log_weights, padded)
    record = Record(move, cloud, cloud, None, increment, ancestors, carried, moved)
    if outcome != program.module.FINE:
        return cloud, replace(record, failure=_explain(outcome, record, log_weights))
    weights = padded[0, :size]
    if (dropped := moved.tallies[STATUS] != SOUND).any():  # or they would run away again
        moved.states[:, dropped] = moved.states[:, [weights.argmax()]]
    after = Cloud(moved.states, log_weights, weights, ess, time, cloud.index + 1)
    return after, Record(move, cloud, after, None, increment, ancestors, carried, moved)


def _explain(outcome: int, record: Record, log_weights: Array) -> FilterError:
    move, codes, size = record.move, filter_program().module, len(log_weights)
    model, status = move.estimator.model, record.moved.tallies[STATUS]
    values = ((key, move.observed.get(key, math.nan)) for key in model.observed)
    present = ", ".join(f"{key}={z:g}" for key, z in values if not math.isnan(z))
    if outcome == codes.RUNAWAY:
        return FilterError(
            f"{(status == LOST).sum()} of {size} particles passed the limit on events before "
            f"t={move.end:g}. Raise max_events, unless the counts explode."
        )
    if outcome == codes.UNDEFINED:
        wrong = np.flatnonzero(~(log_weights < np.inf))
        at = model.describe_state(record.moved.states[:, wrong[0]], model.variables)
        return FilterError(
            f"the density of {present} at t={move.end:g} is undefined in {len(wrong)} of {size} "
            f"particles, such as {at}. Keep the law's arguments in range: an sd above 0, a mean of "
            "counts at 0 or more."
        )
    if (status != SOUND).all() or not present:
        message = (
            f"every particle left its support before t={move.end:g}. Use more particles or a smaller step, "
            "or another `at_bound`."
        )
    else:
        message = (
            f"no particle can explain {present} at t={move.end:g}. Use more particles, or a law that "
            "allows it, such as poisson(mean + 1e-6)."
        )
    return FilterError(message, log_likelihood=-math.inf)
