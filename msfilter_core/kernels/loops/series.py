"""A filter over many observations in one call. It mirrors `filtering.step`, and a test holds both equal."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from msfilter_core.kernels import LANES, SOUND, STATUS, STILL, WORK
from msfilter_core.kernels.simd.lanes import entry

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.calls import descend, run_call
    from msfilter_core.kernels.loops.resampling import resample
    from msfilter_core.kernels.loops.weighing import FINE, UNDEFINED, heaviest, reweigh, summarise

MOST_WORK = 3e8  # steps or events after which the loop returns, so that Python can see an interrupt
PARTICLE_WORK = 20  # what weighing and resampling one particle cost, in steps


@entry
def run_series(
    rows: Any,
    calls: Any,
    limits: Any,
    words: Any,
    values: Any,
    key: Any,
    first_index: int,
    method: int,
    resample_at: float,
    most_lost: float,
    cleared: Any,
    watched: Any,
    most_samples: float,
    states: Any,
    log_weights: Any,
    weights: Any,
    ess: float,
    totals: Any,
    summaries: Any,
) -> tuple[int, int]:
    """Replay a tape (see `dynamics.tape`) on a cloud, in place. Returns the rows done, and how it ended.

    A row that fails leaves the cloud as it was. `totals` gets each row's increment and ESS, and `summaries`,
    if it has any rows, what `summarise` finds.
    """
    height, size = states.shape
    padded, out_rows = -(-size // LANES) * LANES, 0
    for call in range(len(calls)):
        out_rows = max(out_rows, calls[call, 2])
    moved, out = np.empty((height, padded)), np.empty((out_rows, padded))
    seeds, tallies = np.empty((4, padded), np.uint32), np.empty((3, padded))
    carried, new_logs, new_weights = np.empty(size), np.empty(size), np.empty((1, padded))
    ancestors, row_key, call_key = np.empty(size, np.int64), np.empty(2, np.uint64), np.empty(2, np.uint64)
    count, work, even = (summaries.shape[1] - 3) // 2, 0.0, -math.log(size)
    latest, spare = states, np.empty((height, padded))  # two arrays take turns, so a row copies nothing back
    done, outcome, weights_only = 0, FINE, out if len(summaries) else out[:1]

    for row in range(len(rows)):
        first_call, last_call, seen, var_row, unmixed_row, fast = rows[row]
        descend(key, first_index + row, row_key)
        if ess <= resample_at:
            descend(row_key, 0, call_key)
            resample(weights, method, call_key, ancestors)
        for index in range(size):
            carried[index] = even if ess <= resample_at else log_weights[index]
            ancestors[index] = ancestors[index] if ess <= resample_at else index
        for variable in range(height):
            for index in range(size):
                moved[variable, index] = latest[variable, np.uint64(ancestors[index])]
            for index in range(size, padded):
                moved[variable, index] = moved[variable, size - 1]
        for index in range(padded):
            tallies[WORK, index], tallies[STATUS, index] = 0.0, SOUND
        for variable in cleared if first_index + row else cleared[:0]:
            for index in range(padded):
                moved[variable, index] = 0.0

        for call in range(first_call, last_call):
            descend(row_key, call - first_call + 1, call_key)
            address, arguments = calls[call, 0], words[calls[call, 1] :]
            first, limit = np.int64(0), limits[call]
            wanted = weights_only if limit == STILL else out
            if not run_call(
                address, arguments, limit, call_key, first, moved, seeds, tallies, values, wanted
            ):
                outcome = UNDEFINED
                break
        if outcome == FINE:
            outcome, totals[row, 0], ess = reweigh(
                carried, out[0], seen != 0, tallies, most_lost, new_logs, new_weights
            )
        if outcome == FINE and len(summaries):
            mean, var = out[1 : 1 + count], out[var_row : var_row + count]
            unmixed, now = out[unmixed_row : unmixed_row + fast], new_weights[0][:size]
            if not summarise(now, mean, var, unmixed, watched, most_samples, tallies, summaries[row]):
                outcome = UNDEFINED
        if outcome != FINE:
            break

        for index in range(size):
            log_weights[index], weights[index] = new_logs[index], new_weights[0, index]
        best = -1
        for index in range(size):
            work += tallies[WORK, index] + PARTICLE_WORK
            if tallies[STATUS, index] != SOUND:
                best = heaviest(weights) if best < 0 else best
                for variable in range(height):
                    moved[variable, index] = moved[variable, best]
        totals[row, 1], done = ess, row + 1
        latest, moved, spare = moved, spare, moved
        if work > MOST_WORK:
            break

    for variable in range(height):
        for index in range(size):
            states[variable, index] = latest[variable, index]
    return done, outcome
