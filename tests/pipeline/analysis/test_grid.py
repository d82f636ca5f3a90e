import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from made_up import made_up
from msfilter.analysis.grid import to_grid
from msfilter.analysis.statistics import ess_ratio
from msfilter.analysis.study import Study
from msfilter.analysis.summary import summarise
from msfilter_core.errors import InputError

FULL = made_up(eps=[1e-2, 1e-3], M=[100, 1000], resampling=["systematic", "residual"], replicate=[0, 1])


def test_keys_that_vary_are_dimensions_and_m_drift_follows_m():
    grid = to_grid(FULL)
    assert grid.ess.dims == ("eps", "M", "replicate", "resampling", "time", "estimator")
    assert (grid.M_drift == grid.M).all()
    assert grid.particles.item() == 1000


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, 15), min_size=1, unique=True))
def test_any_runs_in_any_order_are_found_by_their_keys(runs):
    ds = FULL.isel(run=runs)
    grid = to_grid(ds)
    for run in range(len(runs)):
        cell = grid.sel({key: ds[key].values[run] for key in FULL.attrs["keys"] if key in grid.dims})
        np.testing.assert_array_equal(cell.ess, ds.ess[run])
    assert (grid.status == "done").sum() == ds.status.size == (grid.status != "").sum()


def test_m_drift_is_a_dimension_when_it_is_swept():
    assert {"M", "M_drift"} <= set(to_grid(made_up(M=[100, 1000], M_drift=[10, 20])).dims)


def test_values_picked_by_auto_are_no_dimensions_even_while_some_are_pending():
    ds = made_up(eps=[1e-2, 1e-3], replicate=[0, 1])
    picked = ("run", [640, 640, 800, 0])
    ds = ds.assign_coords(M=picked, M_drift=picked, M_auto=("run", [True] * 4))
    assert to_grid(ds).ess.dims == ("eps", "replicate", "time", "estimator")
    assert ess_ratio(ds).M.sel(eps=1e-3) == 800


def test_an_edited_data_file_is_never_averaged_with_the_old_one():
    old = made_up(simulated=False)
    new = old.assign_coords(data_id=("run", ["edited"]), run_id=("run", ["other"]))
    ds = xr.concat([old, new], "run")
    assert to_grid(ds).sizes["data_id"] == ess_ratio(ds).sizes["data_id"] == 2


def test_runs_scattered_over_a_vast_grid_are_refused_but_still_summarised():
    ds = made_up(params_a=np.arange(100.0), simulated=False)
    ds = ds.assign_coords(params_b=ds.params_a, params_c=ds.params_a)
    ds.attrs["keys"] = [*ds.attrs["keys"], "params_b", "params_c"]
    for function in (to_grid, ess_ratio):
        with pytest.raises(InputError, match="1,000,000 cells"):
            function(ds)
    assert len(summarise(Study(ds))) == 200


def test_a_dataset_without_its_run_dimension_is_refused():
    with pytest.raises(InputError, match="`run` dimension"):
        ess_ratio(FULL.isel(run=0))


@pytest.mark.filterwarnings("error")
def test_whole_numbers_are_nan_where_nothing_was_run():
    ds = made_up(eps=[0.1, 0.2], M=[10, 20])
    np.testing.assert_array_equal(to_grid(ds).M_drift, [[10, 20], [10, 20]])
    np.testing.assert_array_equal(to_grid(ds.isel(run=[0, 1, 2])).M_drift, [[10, 20], [10, np.nan]])
