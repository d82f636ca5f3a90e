"""A check's report as a Dataset, which holds all that its table and its figure show."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from msfilter.terminal.wording import as_typed
from msfilter_core.checking.advice import Check, Report
from msfilter_core.checking.statistics import MEAN_TOLERANCE, Shift

_MEANINGS = {
    "setting": "the value that was checked; for averaging, eps",
    "shift": "the final log-likelihood with this approximation, minus that without it",
    "se": "standard error of shift",
    "mean_shift": "RMS change of the filtered mean that moves most, over its filtered sd",
    "mean_shift_se": "standard error of mean_shift",
    "quantity": "the quantity whose mean that is",
    "verdict": "fine, too large or undecided",
    "advice": "overrides that would mend it",
    "advised_seconds": "CPU seconds of one run with that advice",
    "needed_budget": "a budget that should settle it, if it is undecided",
    "method": "how it was measured",
}


def as_line(overrides: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={as_typed(value)}" for key, value in overrides.items())


def _numbers(shift: Shift) -> dict[str, float]:
    likelihood, mean = shift.likelihood, shift.mean
    return {
        "shift": likelihood.value,
        "se": likelihood.se,
        "mean_shift": mean.value,
        "mean_shift_se": mean.se,
    }


def as_dataset(check: Check, report: Report, of_a_fit: bool) -> xr.Dataset:
    model, findings = check.subject.model, report.findings
    rows = [
        {
            "setting": float(one.value),
            **_numbers(one.shift),
            "quantity": model.quantities[one.shift.quantity] if one.shift.quantity >= 0 else "",
            "verdict": one.verdict,
            "advice": as_line(one.advice),
            "advised_seconds": one.advised_seconds,
            "needed_budget": one.needed_budget,
            "method": one.method,
        }
        for one in findings
    ]
    # An attribute, as a second dimension would get in the way of `to_dataframe`.
    curves = [
        {"source": one.source, "key": one.key, "setting": value, **_numbers(shift)}
        for one in findings
        for value, shift in one.curve
    ]
    return xr.Dataset(
        {
            name: ("source", np.array([row[name] for row in rows]), {"long_name": meaning})
            for name, meaning in _MEANINGS.items()
        },
        coords={"source": ("source", [one.source for one in findings], {"long_name": "source of error"})},
        attrs={
            "content": "check",
            "model_name": model.name,
            "estimator": check.point.estimator.name,
            "of_a_fit": int(of_a_fit),
            "tolerance": check.tolerance,
            "mean_tolerance": MEAN_TOLERANCE,
            "overrides": as_line(report.overrides),
            "confirmed": int(report.confirmed),
            "unaffordable": " ".join(report.unaffordable),
            "run_seconds": report.run_seconds[0],
            "advised_seconds": report.run_seconds[1],
            "budget": check.ledger.budget,
            "advised_budget": report.next_budget,
            "counted_seconds": report.spent,
            "cpu_seconds": report.cpu_seconds,
            "by_the_clock": int(report.by_the_clock),
            "curves": json.dumps(curves),
        },
    )
