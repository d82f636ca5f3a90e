"""Runs one kernel on some particles: seeds their generators first, and looks for faults afterwards."""

import math
from typing import Any

import numpy as np

from msfilter_core.kernels import FAULTY, LANES, LOST, SOUND, STATUS, STILL, WORK
from msfilter_core.kernels.simd.convention import call_kernel
from msfilter_core.kernels.simd.lanes import any_lane, device, entry, fabs, load, store, where
from msfilter_core.streams import CHILD_STEP, MULTIPLIERS, POSITION_STEP

_POSITION, _CHILD = np.uint64(POSITION_STEP), np.uint64(CHILD_STEP)
_FIRST, _SECOND = np.uint64(MULTIPLIERS[0]), np.uint64(MULTIPLIERS[1])
_SAVED = 2  # a row of the tallies that kernels do not see


@device
def mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@device
def descend(parent: Any, number: int, child: Any) -> None:
    """`Stream.child`, on keys."""
    first = mix(parent[0] + np.uint64(number + 1) * _CHILD)
    child[1] = mix(parent[1] + first)
    child[0] = first ^ (child[1] >> np.uint64(1))


@device
def word_at(key: Any, position: int) -> Any:
    return mix(key + np.uint64(position) * _POSITION)


@entry
def run_call(
    address: int,
    call: Any,
    limit: float,
    key: Any,
    first: int,
    states: Any,
    seeds: Any,
    tallies: Any,
    values: Any,
    out: Any,
) -> bool:
    """Whether all went without a fault. A particle whose work has passed `limit` is lost, and stays put."""
    if limit == STILL:
        call_kernel(address, states, seeds, tallies, values, call, out)
        return True
    size, one_key, other_key = states.shape[1], key[0], key[1]
    for index in range(size):
        one, other = word_at(one_key, first + index), word_at(other_key, first + index)
        seeds[0, index], seeds[2, index] = np.uint32(one), np.uint32(one >> np.uint64(32))
        seeds[1, index], seeds[3, index] = np.uint32(other), np.uint32(other >> np.uint64(32))
    for start in range(0, size, LANES):
        work = load(tallies, WORK, start)
        store(tallies, _SAVED, start, work)
        store(tallies, WORK, start, where(load(tallies, STATUS, start) == LOST, math.inf, work))
    call_kernel(address, states, seeds, tallies, values, call, out)
    for start in range(0, size, LANES):
        work, status = load(tallies, WORK, start), load(tallies, STATUS, start)
        store(tallies, WORK, start, where(work == math.inf, load(tallies, _SAVED, start), work))
        store(
            tallies,
            STATUS,
            start,
            where((work > limit) & (work < math.inf) & (status == SOUND), LOST, status),
        )
    for start in range(0, size, LANES):
        faulty = load(tallies, STATUS, start) == FAULTY
        for row in range(len(states)):
            faulty |= ~(fabs(load(states, row, start)) < math.inf)
        if any_lane(faulty):
            return False
    return True
