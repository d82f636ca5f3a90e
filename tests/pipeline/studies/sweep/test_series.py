"""Many series in one sweep, and values beyond a detection limit."""

from pathlib import Path

import numpy as np
import pytest

import msfilter
from msfilter_core.errors import InputError
from sweeping import assert_same_results

CELLS = "cell,time,z\nb,1,0.3\nb,2,0.1\nb,4,1.1\na,2,-0.4\na,3,\n"
PANEL = {"model": "box.py:model", "observations": {"file": "cells.csv", "series": "cell"}}


@pytest.fixture(autouse=True)
def cells(folder):
    Path("cells.csv").write_text(CELLS)


def test_each_series_is_a_run_on_its_own_rows_from_its_own_first_time(sweep):
    ds = sweep(**PANEL, t0="first", particles=20_000).squeeze("estimator")
    assert (ds.series.values.tolist(), ds.t0.values.tolist()) == (["b", "a"], [1, 2])
    assert ds.time.values.tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(ds.observed_z, [[0.3, 0.1, np.nan, 1.1], [np.nan, -0.4, np.nan, np.nan]])
    assert ds.mean_x.notnull().values.tolist() == [[True, True, False, True], [False, True, True, False]]
    # At its first row, a series is a N(0, 1) prior seen with unit noise.
    assert [ds.mean_x[0, 0], ds.mean_x[1, 1]] == pytest.approx([0.15, -0.2], abs=4 * 20_000**-0.5)
    total = -0.5 * np.log(4 * np.pi) - 0.4**2 / 4
    assert ds.log_likelihood[1].values == pytest.approx([0, total, total, total], abs=0.02)
    assert ds.log_likelihood[0, 2] == ds.log_likelihood[0, 1]
    assert msfilter.to_grid(msfilter.open_store("a.zarr")).series.values.tolist() == ["a", "b"]


def test_series_with_equal_data_have_streams_of_their_own(sweep):
    Path("cells.csv").write_text("cell,time,z\na,1,0.3\nb,1,0.3\n")
    ds = sweep(**PANEL)
    assert ds.mean_x[0] != ds.mean_x[1]


def test_a_panel_resumes_whatever_the_order_of_its_series_and_refuses_other_data(sweep):
    whole = sweep(**PANEL, replicate=[0, 1], checkpoint_seconds=1e-9, store="b.zarr")
    sweep(**PANEL)
    header, *rows = CELLS.splitlines()
    Path("cells.csv").write_text("\n".join([header, *rows[3:], *rows[:3]]))
    assert_same_results(sweep(**PANEL, replicate=[0, 1]), whole)
    Path("cells.csv").write_text(CELLS.replace("a,", "c,"))
    with pytest.raises(InputError, match="other values"):
        sweep(**PANEL)
    with pytest.raises(InputError, match="many series"):
        sweep(model="box.py:model", observations={"file": "z.csv"})


def test_a_refusal_names_its_series(sweep):
    with pytest.raises(InputError, match=r"series 'b'.*before the prior's time"):
        sweep(**PANEL, t0=1.5)
