"""Stores that the first release wrote. They are never made again.

If one of these tests fails, a change has cut users off from their results.
"""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import msfilter
from msfilter.config.composition import from_keywords
from msfilter.studies import data, keys_of
from msfilter.studies.sweep import layout
from msfilter.studies.sweep.study import Sweep

FORMAT_1 = Path(__file__).parent / "format_1"
COUNTS = {
    "model": FORMAT_1 / "counts.yaml",
    "observations": {"file": FORMAT_1 / "dated.csv"},
    "params": {"size": [10, 1e15]},
    "store": "counts.zarr",
}
# It was interrupted: its second run is pending, and has a checkpoint.
AUTO = {
    "model": "linear",
    "particles": 40,
    "observations": {"until": 3},
    "estimators": ["standard", "multiscale"],
    "M": "auto",
    "eps": 0.01,
    "store": "auto.zarr",
}


@pytest.fixture(autouse=True)
def unpacked(folder):
    for name in ("store.zip", "more_stores.zip"):
        with zipfile.ZipFile(FORMAT_1 / name) as archive:
            archive.extractall()


def assert_kept(old, new):
    """All that the old store held, in these runs, is in the new one as it was."""
    shared = new.isel({dim: slice(size) for dim, size in old.sizes.items()})
    for name in old.variables:
        xr.testing.assert_equal(shared[name].variable, old[name].variable)


@pytest.mark.parametrize("name", ["a", "counts", "auto", "paths"])
def test_each_opens_whole_has_a_status_and_leaves_as_netcdf(name, command):
    ds = msfilter.open_store(f"{name}.zarr")
    xr.testing.assert_equal(ds, xr.open_zarr(f"{name}.zarr").load())
    assert command("status", f"{name}.zarr")[0] == 0
    ds.to_netcdf("saved.nc")
    xr.testing.assert_equal(xr.load_dataset("saved.nc"), ds)


def test_the_kept_store_of_format_1_opens_resumes_and_grows(sweep, capsys):
    old = msfilter.open_store("a.zarr")
    assert dict(old.mean_x.sizes) == {"run": 2, "time": 3, "estimator": 1}
    assert (old.status == "done").all()
    for name in ("mean_x", "var_y", "ess", "log_likelihood", "truth_x", "observed_z", "path_y"):
        assert np.isfinite(old[name]).all()
    assert old.attrs["model_text"] == (FORMAT_1 / "model.yaml").read_text()
    assert msfilter.ess_ratio(old).ratio == 1

    keys = {"model": FORMAT_1 / "model.yaml", "replicate": [0, 1], "estimators": "standard"}
    plan = Sweep(from_keywords(keys_of("sweep"), keys)).plan
    for row, run in enumerate(plan.runs):  # A run's id leaves defaults out, so no default may change.
        planned = layout.run_coordinates(plan, run) | {"truth_method": "full"}
        assert all(old[name][row] == value for name, value in planned.items() if name in old.coords)
    sweep(**keys)
    assert "already in the store" in capsys.readouterr().err

    grown = sweep(**keys | {"replicate": [0, 1, 2], "estimators": ["standard", "multiscale"]})
    assert grown.status.values.tolist() == [["done", "done"]] * 3
    np.testing.assert_array_equal(grown.observed_z[2], old.observed_z[0])
    xr.testing.assert_equal(
        grown.isel(run=[0, 1], estimator=[0]).cpu_seconds.variable, old.cpu_seconds.variable
    )


def test_an_interrupted_sweep_resumes_on_its_own_data_and_numbers(sweep, capsys, monkeypatch):
    old = msfilter.open_store("auto.zarr")
    monkeypatch.setattr(data, "simulate", lambda *arguments, **keys: pytest.fail("simulated again"))
    new = sweep(**AUTO | {"estimators": [*AUTO["estimators"], "averaged"]}, replicate=range(3))
    assert (new.status == "done").all()
    assert_kept(old.isel(run=[0]), new)
    assert (new.observed_z == old.observed_z[0]).all()
    assert (new.truth_y == old.truth_y[0]).all()
    assert new.revision.values.tolist() == [[0, 0, 1], [1, 1, 1], [1, 1, 1]]
    err = capsys.readouterr().err
    assert "checkpoints of another release" in err
    assert "may be wrong" not in err
    assert not Path("auto.zarr/.checkpoints").exists()
    numbers = {"M": old.M[0].item(), "M_drift": old.M_drift[0].item(), "estimators": "averaged"}
    explicit = sweep(**AUTO | numbers).sel(estimator="averaged")
    np.testing.assert_array_equal(explicit.mean_x[3], explicit.mean_x[0])


def test_a_result_that_a_fix_could_change_is_kept_named_and_recomputed_on_request(sweep, capsys):
    old = msfilter.open_store("counts.zarr")
    for _ in range(2):
        assert_kept(old, sweep(**COUNTS))
        err = capsys.readouterr().err
        assert "already in the store" in err
        assert "may be wrong: standard in 1 run (1)" in err
        assert "recompute=true" in err

    new = sweep(**COUNTS, recompute=True)
    assert_kept(old.isel(run=[0]), new)
    fresh = sweep(**COUNTS | {"store": "fresh.zarr"})
    np.testing.assert_array_equal(new.log_likelihood[1], fresh.log_likelihood[1])
    assert abs(new.log_likelihood[1, -1] - old.log_likelihood[1, -1]) > 0.5
    capsys.readouterr()
    assert_kept(new, sweep(**COUNTS, recompute=True))
    assert "may be wrong" not in capsys.readouterr().err


def test_widening_copies_a_sound_result_but_not_one_in_doubt(sweep):
    old = msfilter.open_store("counts.zarr")
    wider = sweep(**COUNTS, M=[1000, 5]).squeeze("estimator")
    assert_kept(old.squeeze("estimator"), wider)
    assert dict(zip(wider.params_size.values[2:], wider.revision.values[2:], strict=True)) == {10: 0, 1e15: 1}


def test_further_outputs_leave_the_stored_results_as_they_are(sweep):
    old = msfilter.open_store("counts.zarr")
    new = sweep(**COUNTS, smooth=True, quantiles=[0.5], errors=True, forecast=1)
    assert_kept(old, new)
    for name in ("smoothed_mean_x", "quantile_x", "se_x", "predicted_mean_z", "mean_x"):
        assert new[name].notnull().all()
    np.testing.assert_array_equal(new.log_likelihood[:, -1], old.log_likelihood[:, -1])
    assert str(new.date.values[-1])[:10] == "2024-03-02"
