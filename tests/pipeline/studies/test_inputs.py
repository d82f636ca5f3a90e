"""Inputs and detection limits on their way from a table, through a sweep or a simulation, to a store."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msfilter
from msfilter_core import load_model
from msfilter_core.errors import InputError

# The level is the integral of the rain, with no noise: every particle is right.
TANK = """\
kind: sde
inputs: {rain: step}
slow: {x: {drift: rain, diffusion: 0, initial: 0}}
observe: {z: "normal(x, 1)"}
settings: {particles: 16, macro_step: 0.5, estimators: standard, observations: {until: 3}}
"""
RAIN = pd.DataFrame({"time": [0, 1, 2], "rain": [1.0, 0.0, 4.0]})


@pytest.fixture(autouse=True)
def tank(folder):
    Path("tank.yaml").write_text(TANK)
    RAIN.to_csv("rain.csv", index=False)


def test_a_file_a_frame_and_a_models_own_table_give_one_run(sweep):
    ds = sweep(model="tank.yaml", inputs={"file": "rain.csv"})
    np.testing.assert_allclose([ds.mean_x.squeeze(), ds.truth_x.squeeze()], [[1, 1, 5]] * 2, atol=1e-12)
    assert (ds.input_time.values.tolist(), ds.input_rain.values.tolist()) == ([0, 1, 2], [1, 0, 4])
    assert ds.attrs["inputs"] == {"rain": "step"}
    for keys in (
        {"model": "tank.yaml", "inputs": RAIN},
        {"model": load_model("tank.yaml").with_inputs(RAIN)},
    ):
        assert sweep(**keys).identical(ds)
    with pytest.raises(InputError, match="its inputs have other values"):
        sweep(model="tank.yaml", inputs=RAIN.assign(rain=2.0))
    assert sweep(model="tank.yaml", inputs=RAIN.assign(rain=2.0), store="b.zarr").run_id != ds.run_id


def test_simulate_uses_and_stores_them():
    ds = msfilter.simulate(model="tank.yaml", inputs=RAIN, paths=2, store="paths.zarr")
    np.testing.assert_allclose(ds.x, [[1, 1, 5]] * 2, atol=1e-12)
    assert msfilter.open_store("paths.zarr").input_rain.identical(ds.input_rain)


def test_dated_inputs_line_up_with_dated_observations(sweep):
    rain = pd.DataFrame({"date": pd.date_range("2024-02-27", periods=4), "rain": [9, 1, 0, 4]})
    seen = pd.DataFrame({"date": pd.date_range("2024-02-28", periods=4), "z": 0.0})
    ds = sweep(model="tank.yaml", observations=seen, inputs=rain)
    assert ds.input_time.values.tolist() == [-1, 0, 1, 2]
    np.testing.assert_allclose(ds.mean_x.squeeze(), [0, 1, 1, 5], atol=1e-12)


def test_each_series_may_have_its_own_and_censored_values_are_weighed_and_marked(sweep):
    Path("towns.csv").write_text("town,time,z,rain\na,0,,1\na,1,<0.5,1\nb,0,,2\nb,2,3,2\n")
    ds = sweep(model="tank.yaml", observations={"file": "towns.csv", "series": "town"}).squeeze("estimator")
    np.testing.assert_array_equal(ds.input_rain.sel(input_series="b"), [2, np.nan, 2])
    assert (ds.observed_z[0, 1], ds.censored_z.values.tolist()) == (0.5, [[0, -1, 0], [0, 0, 0]])
    expected = [stats.norm.logcdf(0.5, 1), stats.norm.logpdf(3, 4)]
    np.testing.assert_allclose(ds.log_likelihood[:, -1], expected)
    Path("towns.csv").write_text(Path("towns.csv").read_text().replace("<", ""))
    with pytest.raises(InputError, match="other values"):
        sweep(model="tank.yaml", observations={"file": "towns.csv", "series": "town"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "inputs.file"),
        ({"inputs": RAIN[1:]}, "starts at t=1"),
        ({"inputs": RAIN, "model": "linear.yaml"}, "ends at t=2"),
        (
            {"inputs": RAIN, "model": "linear.yaml", "observations": {"until": 2}, "forecast": 1},
            "ends at t=2",
        ),
        ({"inputs": RAIN, "model": "box.py:model"}, "has no `inputs`"),
    ],
)
def test_inputs_that_do_not_cover_the_run_are_refused_before_any_work(sweep, keys, message):
    Path("linear.yaml").write_text(TANK.replace("rain: step", "rain: linear"))
    with pytest.raises(InputError, match=message):
        sweep(**{"model": "tank.yaml"} | keys)
    assert not Path("a.zarr").exists()
