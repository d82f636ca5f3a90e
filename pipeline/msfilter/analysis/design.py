"""Sorts a sweep's runs into settings and independent samples, and averages within a setting."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from msfilter.analysis.grid import (
    REPEATS,
    check_cells,
    group_numbers,
    plain,
    run_table,
    varying_keys,
    without_forecast,
)
from msfilter.analysis.intervals import Measured
from msfilter_core.errors import InputError, did_you_mean

BASELINES = ("standard", "averaged")


def group_mean(values: np.ndarray, groups: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the count of the finite values in each group of rows."""
    present = np.isfinite(values)
    total, count = np.zeros((2, size, *values.shape[1:]))
    np.add.at(total, groups, np.where(present, values, 0))
    np.add.at(count, groups, present)
    return total / np.where(count > 0, count, np.nan), count


class Design:
    """A setting is a combination of the keys that vary, but for `replicate` and `seed`.

    Its independent samples are its runs; or its seeds, where those drew different data.
    Forecast rows are left out. `along` names keys that become dimensions even if they have one value.
    """

    def __init__(self, ds: xr.Dataset, along: Sequence[str] = ()) -> None:
        self.ds = ds = without_forecast(ds)
        self.runs = runs = run_table(ds)
        axes, self.followers = varying_keys(runs)
        self.axes = [key for key in runs if (key in axes and key not in REPEATS) or key in along]
        self.estimators = plain(ds["estimator"])
        self.status = plain(ds["status"].transpose("run", "estimator"))

        rank = group_numbers(runs, self.axes)
        finished = (self.status == "done").any(axis=1)
        self._data_differ = runs["data_id"].where(finished).groupby(rank).transform("nunique").to_numpy() > 1
        self._sample = group_numbers(runs.assign(replicate=runs["replicate"] * ~self._data_differ), REPEATS)

        factors = {
            axis: pd.factorize(plain(ds[axis]), sort=True, use_na_sentinel=False) for axis in self.axes
        }
        self._levels = {axis: levels for axis, (_, levels) in factors.items()}
        self._shape = tuple(len(levels) for levels in self._levels.values())
        self._samples = int(self._sample.max()) + 1
        check_cells(dict(zip(self.axes, self._shape, strict=True)) | {"replicates": self._samples})
        self.setting = (
            np.ravel_multi_index([codes for codes, _ in factors.values()], self._shape) if factors else rank
        )

        # `exact` ignores `replicate`: it is stored under every one, but it is a single sample.
        ids = plain(ds["computation_id"].transpose("run", "estimator"))
        repeated = [pd.DataFrame({"setting": rank, "id": column}).duplicated() for column in ids.T]
        self.counted = self.per_run((self.status == "done") & ~np.transpose(repeated))

    def per_run(self, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, dims=("run", "estimator"), coords={"estimator": self.estimators})

    def read(self, name: str) -> xr.DataArray:
        """A variable in memory, without the coordinates that would slow all arithmetic on it."""
        variable = self.ds[name].variable
        labels = {dim: plain(self.ds[dim]) for dim in ("time", "estimator") if dim in variable.dims}
        return xr.DataArray(variable.to_numpy(), dims=variable.dims, coords=labels)

    def on_grid(self, cells: np.ndarray, like: xr.DataArray, *inner: str) -> xr.DataArray:
        """Labels an array with a row for each setting, then the dimensions `inner`, then those of `like`."""
        rest = like.dims[1:]
        coords = self._levels | {str(dim): like[dim].to_numpy() for dim in rest}
        return xr.DataArray(cells.reshape(self._shape + cells.shape[1:]), coords, (*self.axes, *inner, *rest))

    def plain_mean(self, values: xr.DataArray) -> xr.DataArray:
        """The mean over a setting's runs, whatever their status."""
        values = values.transpose("run", ...)
        return self.on_grid(group_mean(values.to_numpy(), self.setting, math.prod(self._shape))[0], values)

    def mean(self, values: xr.DataArray) -> Measured:
        """The mean over each setting's finished computations."""
        values = values.where(self.counted).transpose("run", ...)
        settings = math.prod(self._shape)
        cell = self.setting * self._samples + self._sample
        samples, _ = group_mean(values.to_numpy(), cell, settings * self._samples)
        mean, count = group_mean(samples, np.arange(settings).repeat(self._samples), settings)
        deviations = samples.reshape(settings, self._samples, *mean.shape[1:]) - mean[:, None]
        influence = np.nan_to_num(deviations / np.sqrt(np.maximum(count * (count - 1), 1))[:, None])
        return Measured(
            self.on_grid(mean, values), self.on_grid(influence, values, "sample"), self.on_grid(count, values)
        )

    def squared_deviations(self, values: xr.DataArray) -> xr.DataArray:
        """Each run's share of the unbiased variance among the runs with its setting and its data."""
        values = values.where(self.counted).transpose("run", ...)
        groups = group_numbers(self.runs.assign(setting=self.setting), ["setting", "data_id"])
        array = values.to_numpy()
        mean, count = (part[groups] for part in group_mean(array, groups, groups.max() + 1))
        return values.copy(data=(array - mean) ** 2 * count / np.where(count > 1, count - 1, np.nan))

    def variance(self, squared_deviations: xr.DataArray) -> Measured:
        """The mean of `squared_deviations`, with the jackknife's error: replicates share a centre."""
        mean = self.mean(squared_deviations)
        by_seed = self.plain_mean(xr.DataArray(self._data_differ, dims="run")) > 0
        widening = ((mean.samples - 1) / (mean.samples - 2).where(mean.samples > 2)).where(~by_seed, 1)
        return Measured(mean.value, mean.influence * widening, mean.samples)

    def standard_error(self, mean: Measured, errors: xr.DataArray | None) -> xr.DataArray:
        """Of a setting's mean: from its runs' own `errors` if all have them and share their data."""
        across = ((mean.influence**2).sum("sample", skipna=False) ** 0.5).where(mean.samples > 1)
        if errors is None:
            return across
        squares = self.mean(errors**2)
        by_seed = self.plain_mean(xr.DataArray(self._data_differ, dims="run")) > 0
        return ((squares.value / mean.samples) ** 0.5).where(
            ~by_seed & (squares.samples == mean.samples), across
        )

    def baseline(self, wanted: str | None) -> xr.DataArray:
        """What each setting is compared with: `standard`, or `averaged` where that did not finish."""
        if wanted is not None and wanted not in self.estimators:
            raise InputError(f"baseline: no estimator {wanted!r}.{did_you_mean(wanted, self.estimators)}")
        finished = self.plain_mean(self.counted) > 0
        names = xr.full_like(finished.any("estimator"), "", dtype=object)
        for name in reversed([wanted] if wanted else BASELINES):
            if name in self.estimators:
                names = names.where(~finished.sel(estimator=name, drop=True), name)
        return names.assign_attrs(long_name="the estimator compared with")

    def result(self, variables: Mapping[str, xr.DataArray], main: Measured, **attrs: str) -> xr.Dataset:
        """A statistic, with its count of samples, and every key that is not a dimension as a coordinate."""
        replicates = main.samples.fillna(0).astype(int).assign_attrs(long_name="independent samples")
        fixed = [key for key in self.ds.attrs["keys"] if self.runs[key].nunique(dropna=False) == 1]
        coords = {key: self.runs[key].iloc[0] for key in fixed if key not in self.axes}
        for key in set(self.followers) - {"M_auto"}:
            if self.runs[key].dtype.kind in "iuf":
                used = xr.DataArray(self.runs[key].to_numpy(float), dims="run")
                coords[key] = self.plain_mean(used if key == "t0" else used.where(used > 0)).variable
        result = xr.Dataset({**variables, "replicates": replicates}, attrs=attrs).assign_coords(coords)
        return result.transpose(*self.axes, ..., "estimator", missing_dims="ignore")
