"""What the rows of the data must be like, for a model that counts from each row to the next."""

from collections.abc import Sequence

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import InputError, Notice
from msfilter_core.models.sections import abridged

FAR = 3.0  # usual gaps
UNEVEN = 0.2  # as a share of the usual gap: months differ by less


def check_rows(accumulators: Sequence[str], times: Array, t0: float, seen: np.ndarray | None) -> list[Notice]:
    """`seen` says which rows hold a value. It is None for times that are to be simulated, not explained."""
    listed, gaps = abridged(accumulators), np.diff(times, prepend=t0)
    usual = float(np.median(gaps[1:])) if len(gaps) > 1 else gaps[0]
    earlier = f"t0={times[0] - usual:.10g}" if usual else "an earlier t0"
    if seen is not None and seen[0] and gaps[0] <= 1e-3 * usual:
        raise InputError(
            f"The first row is at t0={t0:.10g}, so {listed} would have counted over no time at all. "
            f"Set {earlier}, or leave that row's values empty."
        )
    if seen is not None and seen[0] and gaps[0] > FAR * usual:
        raise InputError(
            f"The first row, at t={times[0]:.10g}, would hold all of {listed} since t0={t0:.10g}, over "
            f"{gaps[0] / usual:.3g} times the usual gap. Set {earlier}, or add an empty row at that time."
        )
    uneven = (np.abs(gaps - usual) > UNEVEN * usual) & (gaps > 0 if seen is None else seen)
    if not uneven.any():
        return []
    row = int(uneven.argmax())
    text = (
        f"{listed} counts from each row to the next, and {uneven.sum()} of {len(gaps)} gaps are not the "
        f"usual {usual:.4g}, such as {gaps[row]:.4g} before t={times[row]:.10g}. If a report is missing, add "
        "an empty row for it."
    )
    return [Notice("uneven gaps", text)]
