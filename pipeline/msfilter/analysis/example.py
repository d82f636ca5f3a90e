"""The run that a report draws against time, with its fellows in the other series."""

from functools import cached_property

import numpy as np
import xarray as xr

from msfilter.analysis.grid import REPEATS, plain
from msfilter.analysis.study import Study

_OUTPUTS = ("pit_", "smoothed_mean_", "quantile_", "trajectory_")


class Example:
    """It has the most outputs. Next, it sees the hidden path that the store keeps finely, the first run's.

    Otherwise it is chosen as the main setting is. Its estimator is `exact`, or the one with the greatest ESS.
    """

    def __init__(self, study: Study) -> None:
        self.study, ds, runs = study, study.ds, study.runs
        outputs = study.done.astype(int)
        for prefix in _OUTPUTS:
            if name := next((name for name in map(str, ds.data_vars) if name.startswith(prefix)), None):
                present = ds[name].notnull().any(set(ds[name].dims) - {"run", "estimator"})
                outputs += study.done & present.transpose("run", "estimator").to_numpy()
        has_path = any(str(name).startswith("path_") for name in ds.data_vars)
        on_path = (runs["data_id"] == runs["data_id"].iloc[0]).to_numpy() & has_path
        self.run = study.preferred_run(outputs.max(axis=1), on_path)
        self.on_stored_path = bool(on_path[self.run])

        names = plain(ds["estimator"])
        self.estimators = list(names[study.done[self.run]])
        ess = ds["ess"].isel(run=self.run).mean("time").fillna(0).to_numpy()
        best = np.lexsort((-ess, names != "exact", -outputs[self.run]))[0]
        self.estimator = str(names[best])
        fellows = study.like(self.run, but=["series"]) & (outputs[:, best] == outputs[self.run, best])
        self.runs = np.flatnonzero(fellows)
        """One for each series."""

    @cached_property
    def all_estimators(self) -> xr.Dataset:
        return self.of(self.run)

    @cached_property
    def one(self) -> xr.Dataset:
        return self.all_estimators.sel(estimator=self.estimator)

    def of(self, run: int) -> xr.Dataset:
        """A run at its own times, without the rows that only other series have."""
        one = self.study.ds.isel(run=run)
        if "series" not in one.coords:
            return one
        own = one[f"mean_{self.study.quantities[0]}"].sel(estimator=self.estimator).notnull()
        return one.isel(time=own.to_numpy())

    def at(self, *, series: bool = True) -> str:
        """Its setting, to end a clause."""
        repeats = [key for key in REPEATS if self.study.runs[key].nunique() > 1]
        keys = [key for key in (*self.study.axes, *repeats) if series or key != "series"]
        return self.study.at({key: self.study.runs[key].iloc[self.run] for key in keys})
