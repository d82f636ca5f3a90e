"""Integrals over the stationary law of one fast variable, whose density is exp(potential) / beta^2.

The potential, the integral of 2 alpha / beta^2, is found by Simpson's rule. Each lane looks for the window
that holds its mass; within it the trapezoid rule converges faster than any power of the spacing.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import Table, kernel
from msfilter_core.kernels.simd.lanes import (
    Lanes,
    Rows,
    Shared,
    any_lane,
    device,
    fabs,
    load,
    load_rows,
    rows,
    shared,
    splat,
    store,
    store_rows,
    subroutine,
    where,
    word_rows,
)
from msfilter_core.kernels.simd.maths import inf, log, nan
from msfilter_core.kernels.simd.moments import SHIFT, WEIGHT, make_sums
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS, uniform
from msfilter_core.kernels.simd.timetable import Moment

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import (
        HIGHEST,
        LOWEST,
        OBSERVED_ROWS,
        PAGE_ROWS,
        QUANTITIES,
        ROWS,
        SUMS,
        VARIES,
        fill_page,
        log_density,
        observe,
        on_page,
        place,
        quantities,
        terms,
    )

SCAN_NODES = 49  # in a search for the window
# NumPy's scalars, since Numba would compile a subroutine again for each Python constant passed to it.
SCAN, PLAIN = np.intp(SCAN_NODES - 1), np.False_
NEGLIGIBLE = 30.0  # how far under its peak a log density no longer counts
UNDERFLOW = -745.0  # a log density whose exponential is 0
WIDEST_SPACING = 0.25  # for the potential, which may grow exponentially in u
MOST_INTERVALS = 2**15

start_sums, add_sample, mean_of, store_sums = make_sums(VARIES)


@subroutine
def scan(
    s: Rows, p: Shared, now: Moment, seen: Moment, tilted: bool, window: Rows, intervals: int, levels: Rows
) -> None:
    """The log integrand at the ends of SCAN of a window's intervals, from its low end on.

    `window` holds its low and high ends, and the potential at the low end; row 3 gets that at the last node.
    """
    h = (window[1] - window[0]) / intervals
    potential = window[2]
    before, peak, plain = splat(0.0), splat(-inf), rows(SCAN_NODES)
    for node in range(SCAN_NODES):
        u = window[0] + node * h
        middle, _ = place(s, p, now, u - 0.5 * h)
        slope, scale = place(s, p, now, u)
        if node:
            potential += h * (1 / 6) * (before + 4.0 * middle + slope)
        before = slope
        levels[node] = plain[node] = potential + log(scale)
        peak = where(plain[node] > peak, plain[node], peak)
        if tilted:
            levels[node] += log_density(s, seen)
    # A search overshoots to where the observation's formula may overflow, and no mass lies.
    for node in range(SCAN_NODES * tilted):
        empty = plain[node] < peak + UNDERFLOW
        levels[node] = where((levels[node] != levels[node]) & empty, -inf, levels[node])
    window[3] = potential


@device
def fit_window(
    s: Rows, p: Shared, now: Moment, seen: Moment, tilted: bool, window: Rows, levels: Rows
) -> None:
    """Widen and narrow the window until the mass fills it. It becomes NaN where the mass is not finite."""
    searching = window[0] == window[0]
    for _ in range(60):
        scan(s, p, now, seen, tilted, window, SCAN, levels)
        peak, undefined = splat(-inf), window[0] != window[0]
        for node in range(SCAN_NODES):
            peak = where(levels[node] > peak, levels[node], peak)
            undefined |= levels[node] != levels[node]
        first, last = splat(inf), splat(-1.0)
        for node in range(SCAN_NODES):
            counts = levels[node] >= peak - NEGLIGIBLE
            first, last = where(counts & (first > node), node, first), where(counts, node, last)
        low, high = window[0], window[1]
        h = (high - low) / SCAN
        open_low, open_high = (first == 0.0) & (peak > -inf), (last == SCAN) & (peak > -inf)
        # At the edge of what doubles can hold, a tail that has fallen far enough is cut off.
        undefined |= open_low & (low <= LOWEST) & (levels[0] > peak - 9.0)
        undefined |= open_high & (high >= HIGHEST) & (levels[SCAN] > peak - 9.0)
        wider = (open_low & (low > LOWEST)) | (open_high & (high < HIGHEST))
        new_low = where(open_low, low - (high - low), low + where(first > 0.0, first - 1.0, 0.0) * h)
        new_high = where(open_high, high + (high - low), low + where(last < SCAN, last + 1.0, SCAN) * h)
        window[0] = where(searching, where(undefined, nan, where(new_low < LOWEST, LOWEST, new_low)), low)
        window[1] = where(searching, where(new_high > HIGHEST, HIGHEST, new_high), high)
        searching &= ~undefined & (wider | (last - first < SCAN / 4))
        if not any_lane(searching):
            return
    window[0] = where(searching, nan, window[0])


@subroutine
def integrate_stationary(
    s: Rows,
    p: Shared,
    now: Moment,
    seen: Moment,
    tilted: bool,
    window: Rows,
    sums: Rows,
    draw: Lanes,
    offset: Lanes,
) -> None:
    """Fill `sums` for the unnormalised stationary density, times the observation's if `tilted`.

    A tilted integral starts from the window of the plain one, and shares its zero of the potential. Row 4 of
    `window` gets the log of the spacing, and `s` a node drawn by the uniform `draw`. The nodes are moved
    up by a share `offset` of the first spacing.
    """
    levels, sample, piece = rows(SCAN_NODES), rows(QUANTITIES), rows(4)
    if not tilted:
        window[0], window[1] = max(-2.0, LOWEST), max(2.0, LOWEST + 4.0)
    piece[0], piece[2], window[2] = window[0], 0.0, 0.0
    fit_window(s, p, now, seen, tilted, window, levels)
    shift = offset * (window[1] - window[0]) / SCAN
    window[0], window[1] = window[0] + shift, window[1] + shift
    if tilted:
        piece[1] = window[0]
        scan(s, p, now, seen, PLAIN, piece, SCAN, levels)
        window[2] = piece[3]
    intervals = SCAN
    while True:
        h = (window[1] - window[0]) / intervals
        start_sums(sums)
        piece[3], alternating, chosen, spare = window[2], splat(0.0), window[0], draw
        for first in range(0, intervals, SCAN):
            piece[0], piece[1], piece[2] = window[0] + first * h, window[1] + first * h, piece[3]
            scan(s, p, now, seen, tilted, piece, intervals, levels)
            for node in range(SCAN):
                place(s, p, now, piece[0] + node * h)
                quantities(s, seen, sample)
                terms(s, p, now, sample)
                weight = add_sample(sums, levels[node], sample)
                # Both are ratios to the running total, so that a change of shift leaves them be.
                share = where(weight > 0.0, weight / sums[WEIGHT], 0.0)
                alternating = share - (1.0 - share) * alternating
                taken = spare < share  # one uniform serves for all nodes, rescaled after each use
                chosen = where(taken, piece[0] + node * h, chosen)
                spare = where(taken, spare, spare - share) / where(taken, share, 1.0 - share)
        # Odd and even nodes are two rules of twice the spacing. Where they agree, this one is far better.
        if intervals >= MOST_INTERVALS or not any_lane((fabs(alternating) > 1e-3) | (h > WIDEST_SPACING)):
            break
        intervals *= 2
    window[4] = where(fabs(alternating) > 0.02, nan, log(h))
    place(s, p, now, chosen)


@kernel(t=float, observed=Table, seen=int, draws=int)
def weigh_exactly(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Rows of `out`: the log of the mean density, the means, the variances.

    With `draws`, the fast variable is drawn given the observation. Else nothing is random.
    """
    s, window, sums, rng = rows(ROWS), rows(5), rows(SUMS), word_rows(GENERATOR_WORDS)
    p, page = shared(values), rows(PAGE_ROWS)
    fill_page(p, page, call.t, 0.0, 0, 1)
    now, seen = on_page(page, 0), observe(p, shared(call.observed), call.t, rows(OBSERVED_ROWS))
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
        log_mass, draw = splat(0.0), uniform(rng)
        for stage in range(1 + call.seen):
            # Nodes at a random offset make the drawn one continuous, and leave the rule as good as it was.
            offset = uniform(rng) * (call.draws and stage == call.seen)
            integrate_stationary(s, p, now, seen, stage == 1, window, sums, draw, offset)
            if stage == 0:
                log_mass = sums[SHIFT] + log(sums[WEIGHT]) + window[4]
                store(tallies, 1, start, where(log_mass == log_mass, load(tallies, 1, start), 1.0))
        store_sums(sums, window[4] - log_mass, out, start)
        for row in range(ROWS):  # an undefined density leaves no draw, and is reported by its weight
            s[row] = where(s[row] == s[row], s[row], 0.0)
        store_rows(s, ROWS, states, 0, start)
