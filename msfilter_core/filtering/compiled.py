"""Many steps of a filter in one compiled call, which replays the kernel calls that they would make."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from msfilter_core.data import Array, Observations
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.tape import NeedsPython, Tape
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import Move
from msfilter_core.filtering.resampling import method_code
from msfilter_core.filtering.step import Cloud, resampling_threshold
from msfilter_core.filtering.summaries import Summariser
from msfilter_core.kernels.calls import filter_program, kernel_values
from msfilter_core.streams import Stream

TAPE_ROWS = 512
"""Observations on one tape. A longer series has several, so that one need not wait for all."""


@dataclass(frozen=True)
class Replayed:
    cloud: Cloud
    increments: Array
    ess: Array
    columns: Array  # see summaries.py
    stopped: bool  # at a step that fails, which the plain loop can explain
    impossible: bool  # because no particle explains its observation


class CompiledLoop:
    """For one estimator and series. It keeps its tapes if it will be run again, with any parameters."""

    def __init__(self, estimator: Estimator, observations: Observations) -> None:
        self.estimator, self.observations, self.keeps_tapes = estimator, observations, False
        self._tapes: dict[int, Tape | None] = {}

    def tape(self, number: int) -> Tape | None:
        if number not in self._tapes:
            self._tapes = (self._tapes if self.keeps_tapes else {}) | {
                number: self._record(self.estimator, number)
            }
        return self._tapes[number]

    def _record(self, estimator: Estimator, number: int) -> Tape | None:
        if not estimator.compiles:
            return None
        tape, times, unused = Tape(), self.observations.times, Stream(())
        try:
            for index in range(number * TAPE_ROWS, min((number + 1) * TAPE_ROWS, len(times))):
                start = float(times[index - 1]) if index else estimator.settings.t0
                move = Move(estimator, unused, start, float(times[index]), self.observations.at(index))
                move.move(cast(Chunk, tape))
                tape.end_row(move.weigh(cast(Chunk, tape)), move.seen)
        except (NeedsPython, FilterError, UnsupportedError):  # the plain loop reports these in their place
            return None
        tape.finish()
        return tape

    def run(
        self, estimator: Estimator, cloud: Cloud, stop: int, stream: Stream, summariser: Summariser | None
    ) -> Replayed | None:
        """From the cloud on towards the index `stop`, for an estimator that may have other parameters."""
        number, first = divmod(cloud.index, TAPE_ROWS)
        model, settings, recorded = estimator.model, estimator.settings, self.estimator.model.parameters
        tape = self.tape(number)
        if tape and any(model.parameters.get(key) != recorded.get(key) for key in tape.parameters):
            tape = self._record(estimator, number)
        if not tape:
            return None
        try:
            words, _tables = tape.words(model)
        except (FilterError, UnsupportedError):
            return None
        # The tape's limit on events is from the rates at its own parameters. At others, the plain loop
        # takes any step in which a particle passes that, and sets the limit anew.
        most_lost = estimator.most_lost if settings.max_events or model.parameters == recorded else 0.0
        rows = tape.rows[first : first + stop - cloud.index]
        arrays = cloud.states.copy(), cloud.log_weights.copy(), cloud.weights.copy()
        totals, columns = (
            np.empty((len(rows), 2)),
            np.empty((len(rows), summariser.width) if summariser else (0, 0)),
        )
        done, outcome = filter_program().run(
            "run_series",
            *(rows, tape.calls, tape.limits, words, kernel_values(model, settings.eps), stream.key_words),
            *(cloud.index, method_code(settings.resampling), resampling_threshold(estimator)),
            *(most_lost, np.array(model.accumulator_rows, np.int64)),
            *((summariser.watched, summariser.most_samples) if summariser else (np.empty(0, np.int64), 0.0)),
            *(*arrays, cloud.ess, totals, columns),
        )
        if done:
            index = cloud.index + done
            time = float(self.observations.times[index - 1])
            cloud = Cloud(*arrays, float(totals[done - 1, 1]), time, index)
        codes = filter_program().module
        stopped, impossible = outcome != codes.FINE, outcome == codes.IMPOSSIBLE
        return Replayed(cloud, totals[:done, 0], totals[:done, 1], columns[:done], stopped, impossible)


def compile_the_loop() -> None:
    """By a call with no rows, whose arguments have the types of those above."""
    reals, table, words, key = np.empty(0), np.empty((0, 0)), np.empty(0, np.int64), Stream(()).key_words
    tape = np.empty((0, 0), np.int64), np.empty((0, 0), np.int64), reals, words
    settings, cloud = (0, 0, 0.0, 0.0, words, words, 0.0), (np.empty((1, 1)), reals, reals, 0.0)
    filter_program().run("run_series", *tape, reals, key, *settings, *cloud, table, table)
