"""The log-likelihood of one set of observations, against a parameter."""

import numpy as np
import xarray as xr

from msfilter.analysis.design import Design
from msfilter.analysis.intervals import Measured
from msfilter_core.errors import InputError, did_you_mean

LIKELIHOOD_DROP = 1.92
"""Half the 95% point of chi-squared with one degree of freedom."""


def final_log_likelihood(design: Design) -> Measured:
    return design.mean(design.read("log_likelihood").isel(time=-1, drop=True))


def likelihood_profile(ds: xr.Dataset, parameter: str | None = None) -> xr.Dataset:
    """The final `log_likelihood` against a swept parameter, maximised over any other swept parameters.

    `best` is the swept value with the `maximum`. `best_low` and `best_high` bracket the 95% likelihood-ratio
    interval: they are the nearest swept values beyond all those within 1.92 of the maximum, or NaN where the
    sweep stops short. `parameter` may be left out when only one was swept. Many series share their
    parameters, so their log-likelihoods are summed.
    """
    design = Design(ds)
    swept = [axis for axis in design.axes if axis.startswith("params_")]
    axis = _find_axis(design, swept, parameter)
    others = [name for name in swept if name != axis]
    _require_same_data(design, [axis, *others])

    profile = final_log_likelihood(design)
    if "series" in design.axes:
        profile = profile.total("series").where(profile.value.notnull().all("series"))
    for other in others:
        peak = profile.value.fillna(-np.inf).idxmax(other)
        profile = profile.where(profile.value[other] == peak).total(other)
    curve, values = profile.value, profile.value[axis]
    maximum = curve.max(axis)
    plausible = values.where(curve >= maximum - LIKELIHOOD_DROP)
    measured = values.where(curve.notnull())
    peak_variables = {
        "maximum": (maximum, "greatest log-likelihood"),
        "best": (values.where(curve == maximum).min(axis), f"{axis} with the greatest log-likelihood"),
        "best_low": (measured.where(values < plausible.min(axis)).max(axis), "nearest lower value ruled out"),
        "best_high": (
            measured.where(values > plausible.max(axis)).min(axis),
            "nearest higher value ruled out",
        ),
    }
    variables = profile.interval("log_likelihood", "final log-likelihood") | {
        name: array.assign_attrs(long_name=text) for name, (array, text) in peak_variables.items()
    }
    return design.result(variables, profile, parameter=axis).drop_dims([*others, "series"], errors="ignore")


def _find_axis(design: Design, swept: list[str], parameter: str | None) -> str:
    names = [axis.removeprefix("params_") for axis in swept]
    if parameter is None:
        if len(swept) == 1:
            return swept[0]
        if swept:
            raise InputError(f"Name the parameter to profile: {', '.join(names)}.")
        raise InputError("A likelihood profile needs a swept parameter, as in params.sigma=0.1,0.2,0.4.")
    for axis in (f"params_{parameter}", parameter.replace(".", "_")):
        if axis in swept or (axis == "eps" and axis in design.axes):
            return axis
    raise InputError(f"The parameter {parameter!r} was not swept.{did_you_mean(parameter, names)}")


def _require_same_data(design: Design, parameters: list[str]) -> None:
    finished = design.runs[design.counted.any("estimator").to_numpy()]
    held = [axis for axis in design.axes if axis not in parameters]
    if (finished.groupby([*held, "seed"], dropna=False)["data_id"].nunique() > 1).any():
        raise InputError(
            "Each parameter value was filtered on data of its own, so their log-likelihoods cannot be "
            "compared. Save one data set with `msfilter simulate csv=data.csv`, and sweep with "
            "observations.file=data.csv."
        )
