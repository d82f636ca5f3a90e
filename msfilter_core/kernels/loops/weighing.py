"""Sums over all particles. The plain and the compiled loop both take them here, and so agree bit for bit."""

import math
from typing import Any

from msfilter_core.kernels import LANES, LOST, SOUND, STATUS, WORK
from msfilter_core.kernels.simd.lanes import entry, load, store
from msfilter_core.kernels.simd.maths import exp
from msfilter_core.kernels.simd.moments import BATCHES

FINE, IMPOSSIBLE, UNDEFINED, RUNAWAY = range(4)
"""How a weighing ended: some particle explains the data; none does; a density is NaN; most were lost."""


@entry
def reweigh(
    carried: Any, gained: Any, seen: bool, tallies: Any, most_lost: float, log_weights: Any, weights: Any
) -> tuple[int, float, float]:
    """Fill the new normalised `log_weights` and `weights`; the latter is 1 x particles, in whole blocks.

    Returns how it ended, the log-likelihood of this observation, and the effective sample size. That is
    infinite for equal weights, which resampling could only harm.
    """
    size, peak, least, lost, dropped, undefined = len(carried), -math.inf, math.inf, 0, 0, 0
    for index in range(size):
        counts = tallies[STATUS, index] == SOUND and carried[index] > -math.inf
        value = carried[index] + (gained[index] if seen else 0.0) if counts else -math.inf
        log_weights[index] = value
        undefined += not value < math.inf
        lost += tallies[STATUS, index] == LOST
        dropped += tallies[STATUS, index] != SOUND
        peak, least = max(peak, value), min(least, value)
    if undefined or lost > most_lost * size or peak == -math.inf:
        return (
            RUNAWAY if lost > most_lost * size else UNDEFINED if undefined else IMPOSSIBLE,
            math.nan,
            math.nan,
        )
    for index in range(weights.shape[1]):
        weights[0, index] = log_weights[index] - peak if index < size else 0.0
    for start in range(0, weights.shape[1], LANES):
        store(weights, 0, start, exp(load(weights, 0, start)))
    total = squares = 0.0
    for index in range(size):
        total += weights[0, index]
        squares += weights[0, index] ** 2
    log_total, scale = math.log(total), 1 / total
    for index in range(size):
        log_weights[index] = log_weights[index] - peak - log_total
        weights[0, index] *= scale
    increment = peak + log_total if seen or dropped else 0.0
    return FINE, increment, math.inf if least == peak else total * total / squares


@entry
def summarise(
    weights: Any, mean: Any, var: Any, unmixed: Any, watched: Any, most: float, tallies: Any, row: Any
) -> bool:
    """Fill `row` with the steps, the lost particles, the fast samples, the means and the variances.

    Returns whether those last are all finite. `watched` lists the fast variables whose mixing counts.
    """
    size, count, finite = len(weights), len(mean), True
    row[0] = row[1] = 0.0
    for index in range(size):
        row[0] += tallies[WORK, index]
        row[1] += tallies[STATUS, index] == LOST
    # Parts of a burst differ as the means of so many independent samples would. The worst variable counts.
    worst = -1.0
    for fast in watched[: len(unmixed)]:
        total, varied = 0.0, 0
        for index in range(size):
            if not math.isnan(unmixed[fast, index]):
                total, varied = total + unmixed[fast, index], varied + 1
        worst = max(worst, total / varied, 1e-300) if varied else worst
    row[2] = 1.0 if most == 1 and len(unmixed) else math.nan
    if worst > 0:
        row[2] = min(max((BATCHES - 1) * (1 / worst - 1), 1.0), most)
    for quantity in range(count):
        centre = spread = 0.0
        for index in range(size):
            centre += weights[index] * mean[quantity, index] if weights[index] else 0.0
        for index in range(size):
            square = var[quantity, index] + (mean[quantity, index] - centre) ** 2
            spread += weights[index] * square if weights[index] else 0.0
        row[3 + quantity], row[3 + count + quantity] = centre, spread
        finite &= math.isfinite(centre + spread)
    return finite
