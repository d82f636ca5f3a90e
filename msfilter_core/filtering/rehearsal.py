"""Finds the kernels that a run will need, so that they can be compiled side by side before it starts."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from msfilter_core.dynamics.chunk import Chunk, Explain
from msfilter_core.dynamics.tape import NeedsPython, Tape
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.chunks import Move
from msfilter_core.filtering.compiled import compile_the_loop
from msfilter_core.kernels.cache import Program, off_the_clock
from msfilter_core.kernels.calls import Call, filter_program
from msfilter_core.kernels.side_by_side import side_by_side
from msfilter_core.streams import Stream


class _Rehearsal(Tape):
    def __init__(self) -> None:
        super().__init__()
        self.kernels: dict[tuple[Program, str], None] = {}

    def run(self, call: Call, explain: Explain) -> None:
        self.kernels[call.program, call.kernel] = None


def compile_ahead(estimator: Estimator) -> None:
    """Its settings need not be the final ones: steps and bursts are arguments, and change no kernel."""
    if not estimator.compiles:
        return
    if undecided := estimator.settings.undecided:  # a leap has no usual length
        stand_ins: dict[str, Any] = dict.fromkeys(undecided, 1)
        estimator = type(estimator)(estimator.model, replace(estimator.settings, **stand_ins))
    rehearsal, t0 = _Rehearsal(), estimator.settings.t0
    move = Move(estimator, Stream(()), t0, t0 + 1, {})
    with contextlib.suppress(NeedsPython, FilterError, UnsupportedError):  # the run will meet these itself
        move.move(cast(Chunk, rehearsal))
        move.weigh(cast(Chunk, rehearsal))
    # The longest come first: the loop, once for each machine, and then weighing.
    tasks: list[Callable[[], Any]] = [compile_the_loop] * (not filter_program().has_compiled("run_series"))
    for program, name in reversed(rehearsal.kernels):
        tasks += [functools.partial(program.kernel, name)] * (not program.has_compiled(name))
    with off_the_clock():
        side_by_side(tasks)
