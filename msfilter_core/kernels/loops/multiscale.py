"""The multiscale integrator of an SDE: a burst of the fast variables for each step of the slow ones."""

from typing import TYPE_CHECKING, Any

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.convention import kernel
from msfilter_core.kernels.simd.lanes import (
    load_rows,
    rows,
    shared,
    splat,
    sqrt,
    store_rows,
    word_rows,
)
from msfilter_core.kernels.simd.randomness import GENERATOR_WORDS

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated import (
        EXTENDED,
        MACRO_MOTIONS,
        MOTIONS,
        PAGE_ROWS,
        ROWS,
        TERMS,
        at_step,
        fill_page,
        macro_noise,
        macro_reject,
        macro_step,
        noise,
        restart,
        step,
        terms,
    )


@kernel(t=float, duration=float, steps=int, micro_step=float, discarded=int, averaged=int, warm_start=int)
def multiscale(states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any) -> None:
    """Before each of `steps` macro steps, take `discarded` micro steps, then average over `averaged`."""
    t, steps, discarded, averaged = call.t, call.steps, call.discarded, call.averaged
    s, rng, tally, p = rows(EXTENDED), word_rows(GENERATOR_WORDS), rows(2), shared(values)
    w, spare, macro_w, macro_spare = rows(MOTIONS), word_rows(MOTIONS), rows(MACRO_MOTIONS), word_rows(1)
    sample, page, h = rows(TERMS), rows(PAGE_ROWS), call.duration / steps
    fill_page(p, page, t, h, 0, steps)
    micro, macro = splat(call.micro_step), splat(h)
    micro_root, macro_root = sqrt(micro), sqrt(macro)
    for start in range(0, states.shape[1], LANES):
        load_rows(s, ROWS, states, 0, start)
        load_rows(rng, GENERATOR_WORDS, seeds, 0, start)
        load_rows(tally, 2, tallies, 0, start)
        macro_reject(s, tally)
        for index in range(steps):
            now = at_step(p, page, t, h, steps, index)
            if not call.warm_start:
                restart(s)
            for length in (discarded, averaged):  # the sums of the first pass are dropped
                for term in range(TERMS):
                    s[ROWS + term] = 0.0
                for micro_index in range(length):
                    noise(rng, spare, micro_index, w)
                    step(s, p, now, micro, micro_root, w)
                    terms(s, p, now, sample)
                    for term in range(TERMS):
                        s[ROWS + term] += sample[term]
            for term in range(TERMS):
                s[ROWS + term] *= 1.0 / averaged
            macro_noise(rng, macro_spare, index, macro_w)
            macro_step(s, p, now, macro, macro_root, macro_w)
            macro_reject(s, tally)
        store_rows(s, ROWS, states, 0, start)
        tally[0] += steps * (discarded + averaged + 1.0)
        store_rows(tally, 2, tallies, 0, start)
