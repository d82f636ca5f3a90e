"""Inputs, and whatever else all particles share at a moment, worked out once ahead of the particles.

A program's `timed` function computes such values, with a moment in each lane. A page keeps them for a run of
steps, and a particle's step reads them through a `Moment`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.lanes import (
    Lanes,
    LanesType,
    Rows,
    Shared,
    SharedType,
    device,
    intrinsic,
    rows,
    subroutine,
)

Moment = Any  # `now[k]` is the k-th of the values that all particles share, in every lane
Numbers = Any  # a pointer to doubles

STAGES = 3  # a step has a moment at its start, its middle and its end
INSIDE = 2e-3
"""A step reads what jumps in time this share of itself from its ends, so rounding cannot pick the side."""

_HAIR = 1e-14  # relative to a time: more than its roundoff

_LANE_BITS = LANES.bit_length() - 1
_DOUBLES = types.CPointer(types.float64)
_POINTER = ir.DoubleType().as_pointer()


class MomentType(types.Type):
    pass


_MOMENT = MomentType("Moment")


@register_model(MomentType)
class _MomentModel(models.PrimitiveModel):
    def __init__(self, manager: Any, described: Any) -> None:
        super().__init__(manager, described, _POINTER)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda now, index: LanesType(types.float64) if isinstance(now, MomentType) else None


@lower_builtin(operator.getitem, MomentType, types.Integer)
def _get_shared_value(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    read = LanesType(types.float64)(SharedType("Shared"), types.intp)
    index = builder.mul(args[1], args[1].type(STAGES * LANES))
    return context.get_function(operator.getitem, read)(builder, [args[0], index])


def _view(kind: Any) -> Callable[..., Any]:
    @intrinsic
    def view(typing: Any, source: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.gep(builder.bitcast(args[0], _POINTER), [args[1]])

        return kind(source, types.intp), emit

    return view


# (Rows, Shared or Moment; an offset in doubles): the same memory, as something else.
numbers, _moment = _view(_DOUBLES), _view(_MOMENT)


@device
def later(now: Moment, half_steps: int) -> Moment:
    """From the start of a step, its middle (1) or its end (2)."""
    return _moment(now, half_steps * LANES)


# A table of inputs is laid out by `InputTable.packed`. Its address is among a kernel's values.


@intrinsic
def _at_address(typing: Any, address: Any) -> Any:
    return _DOUBLES(types.int64), lambda context, builder, _, args: builder.inttoptr(args[0], _POINTER)


@device
def input_table(p: Shared, place: int) -> Numbers:
    return _at_address(int(numbers(p, 0)[place]))


@device
def _cell(table: Numbers, row: int, column: int) -> float:
    """A row is its edge and its time, then each input's value and slope."""
    count = int(table[1])
    return table[2 + count + row * (2 + 2 * count) + column]


@device
def input_row(table: Numbers, t: float) -> int:
    """The row that holds at t; the first, before it."""
    low, high = 0, int(table[0])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if _cell(table, middle, 0) <= t else (low, middle)
    return low


@device
def next_input_time(table: Numbers, row: int) -> float:
    return _cell(table, row + 1, 1) if row + 1 < table[0] else math.inf


@device
def input_slope(table: Numbers, which: int, row: int) -> float:
    return _cell(table, row, 3 + 2 * which)


@device
def input_value(table: Numbers, which: int, row: int, t: float) -> float:
    since = max(t - _cell(table, row, 1), 0.0)
    return _cell(table, row, 2 + 2 * which) + input_slope(table, which, row) * since


@device
def _walk_on(table: Numbers, row: int, t: float) -> int:
    while row + 1 < table[0] and _cell(table, row + 1, 0) <= t:
        row += 1
    return row


@device
def read_inputs(table: Numbers, t: Lanes, inside: Lanes, out: Rows) -> None:
    """Each input at times that rise along the lanes: a linear one at `t`, and a step at `inside`."""
    both = rows(2)
    both[0], both[1] = t, inside
    times, values = numbers(both, 0), numbers(out, 0)
    row = step_row = input_row(table, min(times[0], times[LANES]))
    for lane in range(LANES):
        row, step_row = _walk_on(table, row, times[lane]), _walk_on(table, step_row, times[LANES + lane])
        for which in range(int(table[1])):
            is_step = table[2 + which] != 0
            values[which * LANES + lane] = input_value(
                table, which, step_row if is_step else row, times[lane]
            )


def just_after(t: float) -> float:
    """A time at which a burst sees what holds from t on."""
    return t + 2 * (_HAIR * abs(t) + 1e-300)


def page_steps(count: int) -> int:
    """How many steps of `count` values a page holds: about 100 kB of the stack, or all if there are none."""
    return LANES * max(1, 256 // count) if count else 2**62


def page_rows(count: int) -> int:
    return 1 + STAGES * count * page_steps(count) // LANES


@device
def single_moment(values: Rows, count: int, page: Rows) -> Moment:
    """From values that are the same in all lanes. The page needs STAGES rows for each."""
    for index in range(count):
        for stage in range(STAGES):
            page[index * STAGES + stage] = values[index]
    return _moment(page, 0)


def make_timetable(timed: Callable[..., None], count: int, stages: int) -> tuple[Callable[..., Any], ...]:
    """The functions on a page, for a `timed(p, t, inside, out)` that writes `count` values.

    `stages` is STAGES for a scheme that calls `later`, else 1. The page's first number is its first step.
    """
    length, tile = page_steps(count), STAGES * count

    @subroutine
    def fill(p: Shared, page: Rows, t: float, h: float, first: int, steps: int) -> None:
        values, index = rows(count), rows(1)
        # Where time stands still, the fast variables have settled to what held just before.
        lean = INSIDE * h if h else -_HAIR * abs(t) - 1e-300
        for start in range(0, min(steps - first, length), LANES):
            for lane in range(LANES):
                numbers(index, 0)[lane] = first + start + lane
            for stage in range(stages):
                time = t + (index[0] + 0.5 * stage) * h
                timed(p, time, time + (lean * (1 - stage) if h else lean), values)
                for k in range(count):
                    page[1 + start // LANES * tile + k * STAGES + stage] = values[k]
        numbers(page, 0)[0] = first

    @device
    def fill_page(p: Shared, page: Rows, t: float, h: float, first: int, steps: int) -> None:
        """Of `steps` steps of h from t, those that fit from `first` on. With h = 0, time stands still."""
        if count:
            fill(p, page, float(t), float(h), int(first), int(steps))

    @device
    def on_page(page: Rows, index: int) -> Moment:
        """The moment at which a step starts, counted from the first on the page."""
        return _moment(page, LANES * (1 + (index >> _LANE_BITS) * tile) + (index & (LANES - 1)))

    @device
    def at_step(p: Shared, page: Rows, t: float, h: float, steps: int, index: int) -> Moment:
        """Turns the page if it must. Steps that fit on one page are worked out once for all blocks."""
        first = index - index % length
        if count and numbers(page, 0)[0] != first:
            fill_page(p, page, t, h, first, steps)
        return on_page(page, index - first)

    return fill_page, on_page, at_step
