"""Workbooks other than .xlsx, Parquet and netCDF."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from msfilter.tables import frames, read_observations
from msfilter.tables.panel import read_panel
from msfilter_core.errors import InputError

FILES = Path(__file__).parent / "files"
FRAME = pd.DataFrame(
    {"z": [1.125, np.nan, 30]}, index=pd.to_datetime(["2024-01-02", "2024-01-15", "2024-03-01"])
)


def assert_frame(table):
    assert_array_equal(table.observations.times, [0, 13, 59])
    assert_array_equal(table.observations.values["z"], FRAME["z"])
    assert_array_equal(table.dates, FRAME.index)


@pytest.mark.parametrize("name", ["readings.xls", "readings.ods"])
def test_other_workbooks(name):
    with pytest.raises(InputError, match=r"data, plate.*observations\.sheet"):
        read_observations(FILES / name, ["z"])
    table = read_observations(FILES / name, ["z"], sheet="data")
    assert_frame(table)
    assert table.observations.censored["z"].tolist() == [0, 0, -1]
    plate = read_panel(FILES / name, ["z"], sheet=3, series="columns")
    assert plate.times.tolist() == [0, 300, 600]
    assert plate.series["A2"].values["z"].tolist() == [1, 2, 3]


def test_a_small_file_that_repeats_a_cell_past_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(FILES / "readings.ods") as source, zipfile.ZipFile(tmp_path / "a.ods", "w") as copy:
        for name in source.namelist():
            content = source.read(name).replace(
                b"<table:table-row", b'<table:table-row table:number-rows-repeated="900000"'
            )
            copy.writestr(name, content)
    with pytest.raises(InputError, match="limit of 5,000,000 cells"):
        read_observations(tmp_path / "a.ods", ["z"])


def save_as(kind, frame, path):
    if kind == "parquet":
        pytest.importorskip("pyarrow")
        frame.to_parquet(path)
    else:
        pytest.importorskip(kind)
        dataset = frame.rename_axis("time").to_xarray()
        dataset.assign(bounds=(("time", "end"), np.zeros((len(frame), 2)))).to_netcdf(path, engine=kind)
    return path


@pytest.mark.parametrize("kind", ["parquet", "scipy", "h5netcdf"])
def test_parquet_and_netcdf(kind, tmp_path, monkeypatch):
    path = save_as(kind, FRAME, tmp_path / "readings")
    assert_frame(read_observations(path, ["z"]))
    monkeypatch.setattr(frames, "LIMIT_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read_observations(path, ["z"])
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match="cannot be read as"):
        read_observations(path, ["z"])


def test_a_missing_library_is_named(save, monkeypatch):
    monkeypatch.setattr(frames.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_observations(save(b"PAR1\0\0PAR1"), ["z"])


def test_a_dataset_of_many_series_with_limits():
    variables = {
        "observed_z": [[1.0, 2], [3, 4]],
        "censored_z": [[0, 0], [-1, 0]],
        "mean_z": [[0, 0], [0, 0]],
    }
    dataset = xr.Dataset(
        {name: (("run", "time"), values) for name, values in variables.items()},
        {"time": [1, 3], "series": ("run", ["a", "b"])},
    )
    panel = read_panel(dataset, ["z"], series="series")
    assert {label: each.values["z"].tolist() for label, each in panel.series.items()} == {
        "a": [1, 2],
        "b": [3, 4],
    }
    assert panel.series["b"].censored["z"].tolist() == [-1, 0]
