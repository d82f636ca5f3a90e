"""Effective sample size, against a baseline's."""

import xarray as xr

from msfilter.analysis.design import Design
from msfilter.analysis.grid import observed_names


def ess_ratio(ds: xr.Dataset, *, baseline: str | None = None, by_time: bool = False) -> xr.Dataset:
    """Each estimator's mean `ess`, and its `ratio` to the mean ESS of the `baseline`.

    The baseline is `standard`, or `averaged` in settings where that did not finish. The means leave out an
    observation at t0 and times with no observation, where all estimators are alike. `by_time` keeps every
    time apart instead.
    """
    design = Design(ds)
    ess = design.read("ess")
    if not by_time:
        ess = ess.where(_weighed_after_moving(design)).mean("time")
    log_ess = design.mean(ess).log()
    names = design.baseline(baseline)
    log_ratio = log_ess - log_ess.of_estimator(names)
    variables = {
        **log_ratio.interval("ratio", "mean ESS over the baseline's", from_log=True),
        **log_ess.interval("ess", "mean effective sample size", from_log=True),
        "baseline": names,
    }
    return design.result(variables, log_ess)


def _weighed_after_moving(design: Design) -> xr.DataArray:
    names = [f"observed_{name}" for name in observed_names(design.ds)]
    observed = design.read(names[0]).notnull()
    for name in names[1:]:
        observed |= design.read(name).notnull()
    return observed & (observed["time"] > design.read("t0"))
