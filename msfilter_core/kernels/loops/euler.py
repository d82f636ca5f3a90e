"""Moves an SDE by steps of a fixed size."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import kernel
from msfilter_core.kernels.simd.lanes import (
    Rows,
    Shared,
    device,
    load_rows,
    rows,
    shared,
    splat,
    sqrt,
    store_rows,
    word_rows,
)
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS
from msfilter_core.kernels.simd.timetable import Moment

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import (
        CLOCK,
        MOTIONS,
        PAGE_ROWS,
        PAGE_STEPS,
        ROWS,
        at_step,
        fill_page,
        noise,
        on_page,
        reject,
        step,
    )


@kernel(t=float, duration=float, steps=int, records=int)
def evolve(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Take `steps` steps. Where time stands still, it can do so `records` times, writing each state to `out`.

    All blocks go through one page of the timetable before the next, so each is worked out once.
    """
    s, rng, tally, p = rows(ROWS), word_rows(GENERATOR_WORDS), rows(2), shared(values)
    w, spare, page = rows(MOTIONS), word_rows(MOTIONS), rows(PAGE_ROWS)
    h, length = call.duration / call.steps, PAGE_STEPS if CLOCK else call.steps
    root = sqrt(splat(h))
    for first in range(0, call.steps, length):
        fill_page(p, page, call.t, CLOCK * h, first, call.steps if CLOCK else 1)
        count = min(length, call.steps - first)
        for start in range(0, states.shape[1], LANES):
            load_rows(s, ROWS, states, 0, start)
            load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
            load_rows(tally, 2, tallies, 0, start)
            reject(s, tally)
            for record in range(max(call.records, 1)):
                for index in range(count):
                    noise(rng, spare, index, w)
                    step(s, p, on_page(page, index if CLOCK else 0), splat(h), root, w)
                    reject(s, tally)
                tally[0] += count
                if call.records:
                    store_rows(s, ROWS, out, record * ROWS, start)
            store_rows(s, ROWS, states, 0, start)
            store_rows(rng, GENERATOR_WORDS, seeds, 0, start)
            store_rows(tally, 2, tallies, 0, start)


@device
def start_samples(p: Shared, page: Rows, t: float, spacing: float, samples: int) -> None:
    fill_page(p, page, t - CLOCK * samples * spacing, CLOCK * spacing, 0, samples if CLOCK else 1)


@device
def sample_time(p: Shared, page: Rows, t: float, spacing: float, samples: int, index: int) -> Moment:
    return at_step(p, page, t - samples * spacing, spacing, samples, index) if CLOCK else on_page(page, 0)


@device
def next_sample(s: Rows, rng: Rows, tally: Rows, p: Shared, now: Moment, h: float, steps: int) -> None:
    w = rows(MOTIONS)
    noise(rng, word_rows(MOTIONS), 0, w)
    step(s, p, now, splat(h), sqrt(splat(h)), w)
    reject(s, tally)
    tally[0] += 1.0
