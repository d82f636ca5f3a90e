"""Sums over all particles. The plain and the compiled loop both take them here, and so agree bit for bit."""

import math
from typing import Any

import numpy as np

from msfilter_core.kernels import LANES, LOST, SOUND, STATUS, WORK
from msfilter_core.kernels.simd.lanes import device, entry, load, rows, store, where
from msfilter_core.kernels.simd.maths import exp
from msfilter_core.kernels.simd.moments import BATCHES
from msfilter_core.kernels.simd.timetable import numbers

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
    size, padded, lost, dropped = len(carried), weights.shape[1], 0, 0
    for index in range(size):
        status, value = tallies[STATUS, index], carried[index]
        counts = (status == SOUND) & (value > -math.inf)
        value += gained[index] if seen else 0.0
        weights[0, index] = log_weights[index] = value if counts else -math.inf
        lost += status == LOST
        dropped += status != SOUND
    for index in range(size, padded):
        weights[0, index] = weights[0, 0]
    # Each lane keeps its own peak, least, total and sum of squares. One that is undefined has a peak of inf.
    kept = rows(4)
    lanes, kept[0], kept[1], kept[2], kept[3] = numbers(kept, 0), -math.inf, math.inf, 0.0, 0.0
    for start in range(0, padded, LANES):
        block = load(weights, 0, start)
        kept[0] = where(block <= kept[0], kept[0], where(block == block, block, math.inf))
        kept[1] = where(block < kept[1], block, kept[1])
    peak, least, total, squares = -math.inf, math.inf, 0.0, 0.0
    for lane in range(LANES):
        peak = lanes[lane] if lanes[lane] > peak else peak
        least = lanes[LANES + lane] if lanes[LANES + lane] < least else least
    if lost > most_lost * size:
        return RUNAWAY, math.nan, math.nan
    if peak == math.inf or peak == -math.inf:
        return UNDEFINED if peak > 0 else IMPOSSIBLE, math.nan, math.nan
    for index in range(size, padded):
        weights[0, index] = -math.inf
    for start in range(0, padded, LANES):
        block = exp(load(weights, 0, start) - peak)
        store(weights, 0, start, block)
        kept[2] += block
        kept[3] += block * block
    for lane in range(LANES):
        total += lanes[2 * LANES + lane]
        squares += lanes[3 * LANES + lane]
    log_total, scale = math.log(total), 1 / total
    for index in range(size):
        log_weights[index] = log_weights[index] - peak - log_total
        weights[0, index] *= scale
    increment = peak + log_total if seen or dropped else 0.0
    return FINE, increment, math.inf if least == peak else total * total / squares


@device
def heaviest(weights: Any) -> int:
    best, most = 0, 0.0
    for index in range(len(weights)):
        if weights[index] > most:
            best, most = index, weights[index]
    return best


@entry
def summarise(
    weights: Any, mean: Any, var: Any, unmixed: Any, watched: Any, most: float, tallies: Any, row: Any
) -> bool:
    """Fill `row` with the steps, the lost particles, the fast samples, the means and the variances.

    Returns whether those last are all finite. `watched` lists the fast variables whose mixing counts.
    """
    size, count, finite = len(weights), len(mean), True
    steps, lost, best = 0.0, 0, heaviest(weights)
    for index in range(size):
        steps += tallies[WORK, index]
        lost += tallies[STATUS, index] == LOST
    row[0], row[1] = steps, lost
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
    sums, whole = rows(2), size - size % LANES
    lanes, in_a_row = numbers(sums, 0), np.ascontiguousarray(weights).reshape(1, size)
    means, variances = np.ascontiguousarray(mean), np.ascontiguousarray(var)
    for quantity in range(count):
        # Sums about the heaviest particle's value take one pass, and do not cancel.
        origin, shift, spread = mean[quantity, best], 0.0, 0.0
        sums[0] = sums[1] = 0.0
        for start in range(0, whole, LANES):
            shares, offsets = load(in_a_row, 0, start), load(means, quantity, start) - origin
            sums[0] += where(shares > 0.0, shares * offsets, 0.0)
            sums[1] += where(
                shares > 0.0, shares * (offsets * offsets + load(variances, quantity, start)), 0.0
            )
        for lane in range(LANES):
            shift += lanes[lane]
            spread += lanes[LANES + lane]
        for index in range(whole, size):
            if weights[index]:
                offset = mean[quantity, index] - origin
                shift += weights[index] * offset
                spread += weights[index] * (offset * offset + var[quantity, index])
        centre, spread = origin + shift, 0.0 if spread < shift * shift else spread - shift * shift
        row[3 + quantity], row[3 + count + quantity] = centre, spread
        finite &= math.isfinite(centre + spread)
    return finite
