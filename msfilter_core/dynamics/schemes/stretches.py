"""How an SDE's interval is cut into steps."""

import itertools
from collections.abc import Iterator

import numpy as np

from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.schemes.base import ROUNDED, count_steps
from msfilter_core.models.sde import SDE


def stretches(
    model: SDE, chunk: Chunk, start: float, end: float, longest: float
) -> Iterator[dict[str, float]]:
    """The `t`, `duration` and `steps` of each stretch between jumps of step inputs and of comparisons with t.

    Landing on those keeps a short pulse from being missed, or from lasting a whole step.
    """
    switches = [float(switch.evaluate(model.parameters)) for switch in model.switches]
    chunk.depends_on([key for switch in model.switches for key in switch.names])
    if model.inputs:
        jumps = model.needed_inputs().jumps
        switches += jumps[np.searchsorted(jumps, start) : np.searchsorted(jumps, end)].tolist()
    ends = [start, *sorted({time for time in switches if start < time < end}), end]
    # A lone switch at the very start or end is that time, rounded otherwise.
    near = ROUNDED * min(longest, end - start)
    if len(ends) > 2 and ends[1] - start < min(near, ROUNDED * (ends[2] - start)):
        del ends[1]
    if len(ends) > 2 and end - ends[-2] < min(near, ROUNDED * (end - ends[-3])):
        del ends[-2]
    for low, high in itertools.pairwise(ends):
        yield {"t": low, "duration": high - low, "steps": count_steps(high - low, longest)}
