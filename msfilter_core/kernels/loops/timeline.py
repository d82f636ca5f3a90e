"""Takes each lane of a network through time, and lands it on every switch time.

A lane has the time `left` until `end`, counted down so that a late start costs no precision, and the time
`when` that its formulas see. At a switch that is first the moment itself and then just after it, so that
`t >= 5` acts at 5 and `t > 5` does not.

Inputs are read into the rows `u` once for each stretch over which they are straight lines: first the time at
which they were read, then the value and slope of each.
"""

from typing import TYPE_CHECKING

from msfilter_core.kernels import FAULTY, SOUND, STATUS, WORK
from msfilter_core.kernels.simd.lanes import Lanes, Mask, Rows, Shared, any_lane, device, fabs, where
from msfilter_core.kernels.simd.maths import inf
from msfilter_core.kernels.simd.timetable import (
    Numbers,
    input_row,
    input_slope,
    input_table,
    input_value,
    next_input_time,
)

if TYPE_CHECKING:
    from msfilter_core.kernels.loops.generated_networks import (
        EVENTS,
        INPUTS,
        IS_STEP,
        LINES,
        next_switch,
        settle,
    )

ROUNDING = 2.0**-50  # of a time, as a share of it


@device
def just_after(t: Lanes) -> Lanes:
    return t + (4 * ROUNDING * fabs(t) + 1e-200)


@device
def just_before(t: Lanes) -> Lanes:
    return t - (4 * ROUNDING * fabs(t) + 1e-200)


@device
def require(tally: Rows, sound: Mask) -> None:
    tally[STATUS] = where(sound | (tally[STATUS] != SOUND), tally[STATUS], FAULTY)


@device
def may_go_on(tally: Rows, limit: int) -> Mask:
    return (tally[STATUS] == SOUND) & (tally[WORK] <= limit)


@device
def run_events(s: Rows, tally: Rows, p: Shared, when: Lanes, u: Rows) -> None:
    if EVENTS:
        require(tally, settle(s, p, when, u))


@device
def _copy_lines(table: Numbers, row: int, t: float, u: Rows) -> None:
    u[0] = t
    for which in range(LINES):
        u[1 + 2 * which] = input_value(table, which, row, t)
        u[2 + 2 * which] = input_slope(table, which, row)


@device
def read_lines(p: Shared, t: float, u: Rows, until: float, jumps_only: bool) -> float:
    """Returns the time of the next row, or of the next before `until` at which a step input changes."""
    if not LINES:
        return inf
    table = input_table(p, INPUTS)
    row = input_row(table, t)
    _copy_lines(table, row, t, u)
    while jumps_only and next_input_time(table, row) < until:
        for which in range(LINES):
            if IS_STEP[which] and input_value(table, which, row + 1, t) != input_value(table, which, row, t):
                return next_input_time(table, row)
        row += 1
    return next_input_time(table, row)


@device
def read_lines_before(p: Shared, t: float, u: Rows) -> None:
    """As they were just before t."""
    if LINES:
        table = input_table(p, INPUTS)
        row = input_row(table, t)
        if row and next_input_time(table, row - 1) > t - 4 * ROUNDING * abs(t) - 1e-200:
            row -= 1
        _copy_lines(table, row, t, u)


@device
def stretch_from(p: Shared, start: float, left: float, u: Rows, jumps_only: bool) -> float:
    """How much of the time left lies before the inputs' next row, or jump. Fills `u` for that stretch."""
    slack = ROUNDING * max(abs(start), abs(start + left))
    until = read_lines(p, start + 4 * slack, u, start + left, jumps_only) - start
    return until if until < left - 4 * slack else left


@device
def next_stop(
    s: Rows, p: Shared, when: Lanes, u: Rows, left: Lanes, start: float, end: float, horizon: Lanes
) -> tuple[Lanes, Lanes]:
    """The first of a lane's next switch time, `horizon` and `end`; and the time until then."""
    slack, switch = ROUNDING * max(abs(start), abs(end)), next_switch(s, p, when, u, horizon)
    span = where(switch < end - slack, left - (end - switch), left)
    return where(switch <= end + slack, switch, end), where(span > 0.0, span, 0.0)


@device
def pass_time(
    s: Rows, tally: Rows, p: Shared, u: Rows, when: Lanes, left: Lanes, stop: Lanes, rest: Lanes
) -> Lanes:
    """The new `when` of lanes that have come to within `rest` of their stop. Runs the events due by then."""
    arrived = rest == 0.0
    reached = where(arrived, stop, just_before(stop - rest))
    when = where(reached > when, reached, when)
    if any_lane(arrived):
        run_events(s, tally, p, when, u)
    return where(arrived & (left > 0.0), just_after(when), when)
