"""Exact averages over a group of fast reactions that is a birth-death chain, with no table and no cache.

Such a chain is in detailed balance, so each state's probability follows from its neighbour's. The chains that
come here have one mode, from which a lane walks outwards until what is left is negligible.
"""

from collections.abc import Callable
from typing import Any

from msfilter_core.kernels.simd.lanes import Lanes, Mask, Rows, Shared, any_lane, device, rows, splat, where
from msfilter_core.kernels.simd.maths import inf, log, nan
from msfilter_core.kernels.simd.moments import HEAD, SHIFT, THRESHOLD, WEIGHT, make_sums
from msfilter_core.kernels.simd.randomness import uniform

LONGEST_WALK = 2_000_000
NEGLIGIBLE = 1e-14  # of the mode's probability, for averaging a propensity
NEGLIGIBLE_IF_WEIGHED = 1e-30  # an observation may favour a far tail

Device = Callable[..., Any]


def make_mode_finder(room: Device, shift: Device, rate: Device) -> Device:
    """`room(s)` gives the steps that are possible down and up, `shift(s, steps)` takes some, and
    `rate(s, p, t, u, sign)` is that of one step up (1) or down (-1).
    """

    @device
    def climb(s: Rows, p: Shared, t: Lanes, u: Rows, sign: float, sound: Mask) -> Mask:
        moving, steps = sound, 0
        while any_lane(moving) and steps < LONGEST_WALK:
            out = rate(s, p, t, u, sign)
            shift(s, splat(sign))
            back, (below, above) = rate(s, p, t, u, -sign), room(s)
            inside = (above if sign > 0 else below) >= 0.0
            sound &= (out >= 0.0) & (out < inf) & (~inside | (out + back > 0.0))  # else it falls apart here
            moving &= sound & inside & (out > back)
            shift(s, where(moving, 0.0, -sign))
            steps += 1
        return sound & ~moving

    @device
    def go_to_mode(s: Rows, p: Shared, t: Lanes, u: Rows) -> Mask:
        """Says where the chain has one stationary law. A slow reaction may have left a count below 0."""
        below, above = room(s)
        possible = below + above >= 0.0
        shift(s, where(possible, where(below < 0.0, -below, where(above < 0.0, above, 0.0)), 0.0))
        return climb(s, p, t, u, -1.0, climb(s, p, t, u, 1.0, possible))

    return go_to_mode


def make_average(size: int, shift: Device, rate: Device, terms: Device, first: int, count: int) -> Device:
    """The result writes the means of the `count` formulas of `terms` to `u`, from row `first` on."""

    @device
    def walk(s: Rows, p: Shared, t: Lanes, u: Rows, sign: float, going: Mask, sums: Rows) -> Lanes:
        state, values, weight, total = rows(size), rows(count), splat(1.0), splat(0.0)
        for row in range(size):
            state[row] = s[row]
        for _ in range(LONGEST_WALK):
            out = rate(state, p, t, u, sign)
            going &= (out > 0.0) & (weight > NEGLIGIBLE)
            if not any_lane(going):
                break
            shift(state, splat(sign))
            weight = where(going, weight * (out / rate(state, p, t, u, -sign)), 0.0)
            terms(state, p, t, u, values)
            total += weight
            for row in range(count):
                sums[row] += where(going, weight * values[row], 0.0)
        return where(going, nan, total)

    @device
    def average(s: Rows, p: Shared, t: Lanes, u: Rows, sound: Mask) -> None:
        sums = rows(count)
        terms(s, p, t, u, sums)
        scale = 1.0 / (1.0 + walk(s, p, t, u, 1.0, sound, sums) + walk(s, p, t, u, -1.0, sound, sums))
        for row in range(count):
            u[first + row] = sums[row] * scale

    return average


def make_posterior(size: int, shift: Device, rate: Device, seen: Device, count: int) -> Device:
    """`seen(s, p, t, u, z, out)` writes `count` quantities, and returns the log density.

    The result draws a state given the observation. It writes the quantities' means and then their variances
    to `out`, and returns the log of the mean density.
    """
    start_sums, add_sample, mean_of, _ = make_sums((True,) * count)
    rows_of_sums = HEAD + 3 * count

    @device
    def posterior(
        s: Rows,
        rng: Rows,
        p: Shared,
        t: Lanes,
        u: Rows,
        before: Lanes,
        held: Rows,
        z: Shared,
        sound: Mask,
        out: Rows,
    ) -> Lanes:
        state, values, sums = rows(size), rows(count), rows(rows_of_sums)
        start_sums(sums)
        total = drawn = splat(0.0)
        for side in range(2):
            sign, weight, going = 1.0 - 2.0 * side, splat(1.0), sound
            for row in range(size):
                state[row] = s[row]
            for step in range(LONGEST_WALK):
                share = splat(1.0)
                if step or not side:  # the mode counts once
                    density = seen(state, p, t, u, z, values)
                    for row in range(count):
                        values[row] = where(going, values[row], 0.0)
                    share = add_sample(sums, where(going, log(weight) + density, -inf), values)
                    total += weight
                    replaced = sums[WEIGHT] > sums[THRESHOLD]
                    if any_lane(replaced):
                        sums[THRESHOLD] = where(replaced, sums[WEIGHT] / uniform(rng), sums[THRESHOLD])
                        drawn = where(replaced, sign * step, drawn)
                matters = (weight > NEGLIGIBLE_IF_WEIGHED) | (
                    (share > NEGLIGIBLE * sums[WEIGHT]) & (weight > 1e-280)
                )
                leaving = rate(state, p, before, held, sign)
                going &= matters & (leaving > 0.0)
                if not any_lane(going):
                    break
                shift(state, splat(sign))
                weight = where(going, weight * (leaving / rate(state, p, before, held, -sign)), 0.0)
        shift(s, drawn)
        impossible = sums[WEIGHT] == 0.0
        for row in range(count):
            offset = sums[HEAD + 3 * row + 1] / sums[WEIGHT]
            variance = sums[HEAD + 3 * row + 2] / sums[WEIGHT] - offset * offset
            out[row] = where(impossible, 0.0, mean_of(sums, row))
            out[count + row] = where(impossible | (variance < 0.0), 0.0, variance)
        return where(impossible, -inf, sums[SHIFT] + log(sums[WEIGHT] / total))

    return posterior
