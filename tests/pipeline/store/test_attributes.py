"""Results leave as easily as data come in."""

import json

import pandas as pd
import pytest
import xarray as xr

import msfilter


def test_what_the_commands_return_survives_netcdf(sweep):
    dated = pd.read_csv("z.csv").assign(time=pd.date_range("2024-02-27", periods=4))
    swept = sweep(model="box.py:model", observations=dated, replicate=[0, 1])
    simulated = msfilter.simulate(model="box.py:model", paths=2, store="paths.zarr")
    lazy = msfilter.open_store("a.zarr", load=False)
    for ds in (swept, lazy, swept.isel(run=1), simulated, msfilter.open_store("paths.zarr")):
        ds.to_netcdf("saved.nc")
        saved = xr.load_dataset("saved.nc")
        xr.testing.assert_equal(saved, ds)
        assert saved.attrs["model_text"] == ds.attrs["model_text"]
        assert json.loads(saved.attrs["versions"]) == ds.attrs["versions"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_attributes_with_entries_are_still_looked_up_by_name_and_so_are_those_of_a_copy(folder):
    simulated = msfilter.simulate(model="box.py:model", seed=3)
    simulated.to_zarr("copy.zarr")
    for ds in (simulated, simulated.copy(deep=True), msfilter.open_store("copy.zarr")):
        assert ds.attrs["settings"]["seed"] == 3
        assert ds.attrs["observed_quantity"] == dict(ds.attrs["observed_quantity"]) == {"z": "x"}
        assert isinstance(ds.attrs["versions"], dict) and "numpy" in list(ds.attrs["versions"])
