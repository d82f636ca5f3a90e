import numpy as np
import pandas as pd
import pytest
import xarray as xr

from made_up import made_up
from msfilter.analysis.paths import draw_simulation

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("paths", [1, 201])
def test_a_simulation_is_drawn_with_its_mean_and_band(tmp_path, paths):
    values = (("path", "time"), np.outer(np.arange(paths), [0.0, 1.0]))
    ds = xr.Dataset(
        {"x": values, "observed_z": values}, {"time": [0.0, 1.0]}, made_up(quantities=["x"]).attrs
    )
    assert [path.name for path in draw_simulation(ds, tmp_path)] == ["paths.png", "paths.pdf", "paths.csv"]
    numbers = pd.read_csv(tmp_path / "paths.csv")
    if paths == 1:
        assert set(numbers["series"]) == {"path 0", "observed"}
    else:
        assert numbers[["value", "low", "high"]].iloc[-1].tolist() == [100, 10, 190]


def test_a_simulation_shows_its_inputs_and_the_paths_that_are_left(tmp_path):
    variables = {
        "x": (("path", "time"), [[1, 2], [3, np.nan], [5, 4]]),
        "input_u": ("input_time", [0.0, 8.0]),
    }
    attrs = made_up(quantities=["x"]).attrs | {"inputs": {"u": "linear"}}
    draw_simulation(xr.Dataset(variables, {"time": [1.0, 2.0], "input_time": [0.0, 4.0]}, attrs), tmp_path)
    assert pd.read_csv(tmp_path / "paths.csv").query("series == 'mean'")["value"].tolist() == [3, 3]
    assert pd.read_csv(tmp_path / "inputs.csv")["value"].tolist() == [2, 4]
