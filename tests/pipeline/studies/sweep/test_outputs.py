"""Smoothing, quantiles, errors, predictions, forecasts and trajectories in a sweep's store."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import msfilter
import msfilter_core
from msfilter.studies.sweep import layout
from msfilter_core import SDE
from msfilter_core.errors import InputError
from sweeping import WALK, WALK_ARGUMENTS, assert_same_results, calls

ALL = {
    "smooth": True,
    "quantiles": [0.1, 0.9],
    "errors": True,
    "predict": True,
    "forecast": 2,
    "trajectories": 3,
}
FILTERED = ["mean_x", "var_x", "ess", "log_likelihood", "run_id", "computation_id"]


@pytest.mark.filterwarnings("ignore::msfilter_core.errors.FilterWarning")
def test_the_store_holds_what_run_filter_gives(sweep):
    sweep(**WALK, **ALL)
    ds = xr.open_zarr("a.zarr").load()
    assert ds.quantile_x.dims == ("run", "time", "estimator", "quantile")
    assert (ds["quantile"].values.tolist(), ds.draw.values.tolist()) == ([0.1, 0.9], [0, 1, 2])
    assert ds.time.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert ds.is_forecast.values.tolist() == [False] * 4 + [True] * 2
    one, model = ds.squeeze(["run", "estimator"]), msfilter_core.load_model("box.py:model")
    data = msfilter_core.Observations([1, 2, 3, 4], {"z": one.observed_z[:4]})
    alone = msfilter_core.run_filter(model, data, "standard", **ALL)
    for name, expected in {
        "mean_x": alone.mean["x"],
        "log_likelihood": alone.log_likelihood,
        "smoothed_var_x": alone.smoothed_var["x"],
        "quantile_x": alone.quantiles["x"],
        "se_x": alone.se["x"],
        "se_log_likelihood": alone.se_log_likelihood,
        "predicted_mean_z": alone.predicted_mean["z"],
        "pit_z": alone.pit["z"],
        "trajectory_x": alone.trajectories["x"].T,
    }.items():
        np.testing.assert_array_equal(one[name], expected, err_msg=name)
    assert one.predicted_quantile_z.notnull().all()
    assert one.log_likelihood[-1] == one.log_likelihood[3]


def test_asking_changes_no_filtered_result_and_chunks_and_checkpoints_change_no_output(sweep):
    keys = WALK | {"particles": 3000}
    plain, asked = sweep(**keys), sweep(**keys, **ALL, store="b.zarr")
    xr.testing.assert_equal(plain[FILTERED], asked[FILTERED].isel(time=slice(4)).drop_vars("is_forecast"))
    assert_same_results(asked, sweep(**keys, **ALL, chunk_size=1024, checkpoint_seconds=1e-9, store="c.zarr"))


def test_asking_later_and_bit_by_bit_gives_the_same_store_and_computes_only_what_lacks(sweep, monkeypatch):
    monkeypatch.setattr(layout, "RUNS_PER_CHUNK", 2)
    keys = {"model": "box.py:model", "replicate": range(2)}
    first = sweep(**keys)
    sweep(**keys, quantiles=0.9, trajectories=2, forecast=1)
    sweep(**keys | {"replicate": 0}, **ALL | {"quantiles": 0.1})
    before = len(calls())
    wider = keys | {"M": [1000, 5]}  # The estimator ignores M, so these are copies.
    grown = sweep(**wider, **ALL)
    assert len(calls()) == before + 6
    np.testing.assert_array_equal(grown.cpu_seconds[:2, :4], first.cpu_seconds)
    assert_same_results(grown, sweep(**wider, **ALL, store="b.zarr"))
    before = len(calls())
    xr.testing.assert_identical(sweep(**wider, smooth=True), grown)
    assert len(calls()) == before


def test_runs_that_did_not_ask_hold_nan_and_still_end_on_their_total(sweep, monkeypatch):
    monkeypatch.setattr(layout, "RUNS_PER_CHUNK", 1)
    sweep(**WALK, replicate=0)
    sweep(**WALK, replicate=1, **ALL)
    ds = sweep(**WALK, replicate=2).squeeze("estimator")
    assert ds.smoothed_mean_x.notnull().any("time").values.tolist() == [False, True, False]
    assert ds.mean_x[:, -1].notnull().values.tolist() == [False, True, False]
    np.testing.assert_array_equal(ds.log_likelihood[:, -1], ds.log_likelihood[:, 3])
    assert ds.log_likelihood.notnull().all()


def test_a_failure_in_adding_outputs_keeps_the_result(command):
    Path("mended").touch()
    words = ["sweep", *WALK_ARGUMENTS, "params.trouble=1", "store=a.zarr", "--no-figures"]
    assert command(*words)[0] == 0
    before = msfilter.open_store("a.zarr")
    Path("mended").unlink()
    status, _, err = command(*words, "smooth=true")
    assert (status, "filtered results are kept" in err) == (1, True)
    xr.testing.assert_equal(msfilter.open_store("a.zarr")[list(before)], before)


def test_commas_list_levels_and_make_no_axis(command):
    assert command("sweep", *WALK_ARGUMENTS, "quantiles=0.9,0.1", "store=a.zarr", "--no-figures")[0] == 0
    assert dict(msfilter.open_store("a.zarr").quantile_x.sizes) == {
        "run": 1,
        "time": 4,
        "estimator": 1,
        "quantile": 2,
    }
    assert command("sweep", *WALK_ARGUMENTS, "forecast=1,2")[0] == 2


@pytest.mark.parametrize(("step", "keys"), [("7D", {}), ("MS", {"time": "row"})])
def test_forecasts_have_dates(sweep, step, keys):
    dates = pd.date_range("2024-01-01", periods=6, freq=step)
    table = {"file": pd.read_csv("z.csv").assign(time=dates[:4]), **keys}
    ds = sweep(model="box.py:model", observations=table, forecast=2 if keys else 14)
    np.testing.assert_array_equal(ds.date, dates)


def test_the_series_of_a_panel_forecast_on_the_same_rows(sweep):
    table = pd.DataFrame({"cell": list("aaab"), "time": [1, 2, 3, 1], "z": 0.0})
    keys = {"model": "box.py:model", "observations": {"file": table, "series": "cell"}, "particles": 20_000}
    ds = sweep(**keys, forecast=1).squeeze("estimator")
    assert ds.mean_x[1].notnull().values.tolist() == [True, False, False, True]
    # Seen once, at t = 1, with a variance of 1.25 before that. Each step adds 0.25.
    assert ds.var_x[1, -1] == pytest.approx(1.25 / 2.25 + 3 * 0.25, rel=4 * (3 / 20_000) ** 0.5)


def test_a_series_that_ends_early_forecasts_the_count_of_one_gap(sweep):
    clock = SDE(
        slow={"count": {"drift": 3, "initial": 0}}, reset=["count"], observe={"z": "normal(count, 1)"}
    )
    table = {"file": pd.DataFrame({"cell": list("aaab"), "time": [1, 2, 3, 1], "z": 3.0}), "series": "cell"}
    ds = sweep(model=clock, observations=table, estimators="standard", forecast=1).squeeze("estimator")
    np.testing.assert_allclose(ds.predicted_mean_z, [[3, 3, 3, 3], [3, np.nan, np.nan, 3]])


def test_too_much_is_refused_at_once(sweep):
    with pytest.raises(InputError, match="past the limit"):
        sweep(**WALK, trajectories=100_000, forecast=50_000)
    assert not Path("a.zarr").exists()
