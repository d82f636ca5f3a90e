"""Events in a reaction network."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfilter_core.errors import InputError
from msfilter_core.formulas.tree import TIME, Formula
from msfilter_core.models.timing import timing_of


@dataclass(frozen=True)
class Event:
    """Assignments made when a trigger turns from false to true. Events that fire together run in order."""

    label: str
    trigger: Formula
    assignments: Mapping[str, Formula]
    held_at_start: bool = True  # if false, a trigger that is true at t0 fires there
    values_from_trigger_time: bool = True  # if false, it sees what earlier events at that moment assigned
    persistent: bool = True  # if false, an earlier event that undoes its trigger cancels it

    def check(self, curves: Collection[str]) -> None:
        """Refuse a trigger that could rise at a time which cannot be worked out."""
        if timing_of([self.trigger], curves, ()).smooth:
            raise InputError(
                f"the trigger of {self.label} varies with time in a way that cannot be solved for. Compare "
                "time itself with a value, which the event may then move on, as in time >= next."
            )

    def is_due_before(self, t0: float, values: Mapping[str, Any]) -> bool:
        """Whether time alone would have raised its trigger since time 0, with all else at these values."""
        switches = np.array([one.evaluate(values) for one in timing_of([self.trigger], (), ()).switches])
        moments = np.unique([0.0, *switches[(switches > 0) & (switches <= t0)], t0])
        times = np.unique([*moments, *(0.5 * (moments[1:] + moments[:-1]))])
        times = times if self.held_at_start else times[:-1]  # else it fires at t0, on time
        holds = np.broadcast_to(self.trigger.evaluate({**values, TIME: times}), times.shape)
        return bool((holds[1:] & ~holds[:-1]).any())
