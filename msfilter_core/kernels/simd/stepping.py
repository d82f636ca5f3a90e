"""One time step of an SDE, for the full system, the fast variables alone, or the averaged slow ones."""

from collections.abc import Callable
from typing import Any

from msfilter_core.kernels.simd.lanes import Lanes, Rows, Shared, as_single, device, rows, single_bits, widen
from msfilter_core.kernels.simd.randomness import WEAK_PER_WORD, next_word, normal_pair, weak_increment

Device = Callable[..., Any]

_RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_RK4_NODES = (0.0, 0.5, 0.5, 1.0, 0.0)


def make_noise(motions: int, weak: bool) -> Device:
    """`noise(rng, spare, step, w)` fills `w` with a unit increment for each Brownian motion.

    `spare` holds a word for each motion, with what an earlier step drew and did not use. Steps count from 0.
    """

    @device
    def weak_noise(rng: Rows, spare: Rows, step: int, w: Rows) -> None:
        if step % WEAK_PER_WORD == 0:
            for motion in range(motions):
                spare[motion] = next_word(rng)
        for motion in range(motions):
            w[motion] = weak_increment(spare[motion])
            spare[motion] = spare[motion] << 3

    @device
    def gaussian_noise(rng: Rows, spare: Rows, step: int, w: Rows) -> None:
        for pair in range(motions // 2):
            first, second = normal_pair(rng)
            w[2 * pair], w[2 * pair + 1] = widen(first), widen(second)
        if motions % 2:
            if step % 2 == 0:
                first, second = normal_pair(rng)
                w[motions - 1], spare[0] = widen(first), single_bits(second)
            else:
                w[motions - 1] = widen(as_single(spare[0]))

    return weak_noise if weak else gaussian_noise


def make_step(
    drift: Device, shock: Device, confine: Device, size: int, first: int, last: int, clock: float, rk4: bool
) -> Device:
    """`step(s, p, t, h, root, w)` moves rows `first` to `last - 1` of `s` by a step `h`; `root` is its root.

    `drift` and `shock` write h times the drift and the noise term; `confine` keeps a state in its support.
    `clock` is 1, or 0 where time stands still.
    """

    @device
    def euler_step(s: Rows, p: Shared, t: Lanes, h: Lanes, root: Lanes, w: Rows) -> None:
        pull, push = rows(size), rows(size)
        drift(s, p, t, h, pull)
        shock(s, p, t, root, w, push)
        for row in range(first, last):
            s[row] = s[row] + push[row] + pull[row]
        confine(s)

    @device
    def runge_kutta_step(s: Rows, p: Shared, t: Lanes, h: Lanes, root: Lanes, w: Rows) -> None:
        trial, pull, change = rows(size), rows(size), rows(size)
        shock(s, p, t, root, w, change)
        for row in range(size):
            trial[row] = s[row]
        for stage in range(4):
            drift(trial, p, t + clock * _RK4_NODES[stage] * h, h, pull)
            for row in range(first, last):
                change[row] += _RK4_WEIGHTS[stage] * pull[row]
                trial[row] = s[row] + _RK4_NODES[stage + 1] * pull[row]
            confine(trial)
        for row in range(first, last):
            s[row] += change[row]
        confine(s)

    return runge_kutta_step if rk4 else euler_step
