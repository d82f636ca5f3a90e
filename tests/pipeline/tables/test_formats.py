"""Workbooks other than .xlsx, Parquet and netCDF."""

import io
import zipfile
from decimal import Decimal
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


def values(table, name="z"):
    return [table.observations.times, table.observations.values[name]]


def test_an_ods_duration_of_over_a_day_and_a_row_of_spaces(tmp_path):
    def row(*cells):
        return (
            f"<table:table-row>{''.join(f'<table:table-cell {cell}/>' for cell in cells)}</table:table-row>"
        )

    text = 'office:value-type="string" office:string-value="{}"'.format
    rows = [row(text("time"), text("z")), row(text(" "))]
    for hours in (12, 36):
        time = f'office:value-type="time" office:time-value="PT{hours}H30M00S"'
        rows.insert(-1 if hours == 12 else 3, row(time, f'office:value-type="float" office:value="{hours}"'))
    with zipfile.ZipFile(FILES / "readings.ods") as source, zipfile.ZipFile(tmp_path / "a.ods", "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            if name == "content.xml":
                before, after = content.split(b"<table:table ")[0], content.split(b"</table:table>")[-1]
                content = (
                    before + f'<table:table table:name="S">{"".join(rows)}</table:table>'.encode() + after
                )
            copy.writestr(name, content)
    table = read_observations(tmp_path / "a.ods", ["z"], time_unit="hours")
    assert_array_equal(values(table), [[12.5, 36.5], [12, 36]])


def test_single_precision_meets_the_marks_and_bounds_that_were_written():
    frame = pd.DataFrame({"time": [0.1, 0.2, 0.3, 0.4], "z": [1, -999.9, 2, 3]}, dtype="float32")
    assert "missing=-999.9" in read_observations(frame, ["z"]).warnings[0]
    assert_array_equal(values(read_observations(frame, ["z"], missing=-999.9, until=0.3))[1], [1, np.nan, 2])


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (pd.DataFrame({"t": [1, 2], "z": [Decimal("1.120"), None], "a": "1,5"}), [[1, 2], [1.12, np.nan]]),
        (pd.DataFrame({"t": [1, 2], "z": [5, 6]}, index=[0.5, 0.7]), [[1, 2], [5, 6]]),
        (pd.read_csv(io.StringIO("t,z\n1,5\n,\n2,6\n,\n")), [[1, 2], [5, 6]]),
        (pd.DataFrame({"date": [20240131.0, 20240201], "z": [5, 6]}), [[0, 1], [5, 6]]),
        (pd.DataFrame({"week": [202452.0, 202501], "z": [5, 6]}), [[0, 7], [5, 6]]),
        (pd.DataFrame({"year": 2024.0, "month": [1.0, 2], "day": [1.0, 2], "z": [5, 6]}), [[0, 32], [5, 6]]),
        (xr.Dataset({"z": ("time", [5, 6]), "t": ("time", [3, 9])}), [[3, 9], [5, 6]]),
        (xr.Dataset({"signal": ("obs", [5, 6]), "time": ("obs", [3, 9])}), [[3, 9], [5, 6]]),
        (xr.Dataset({"z": ("t", [5])}, {"t": [3]}), [[3], [5]]),
    ],
)
def test_typed_cells_and_indexes(frame, expected):
    table = read_observations(frame, ["z"])
    assert_array_equal(values(table), expected)
    assert table.warnings == []


def test_times_that_xarray_makes_up_come_with_a_warning():
    dataset = xr.Dataset({"z": ("time", [5, 6])})
    assert "0, 1, 2" in read_observations(dataset, ["z"]).warnings[0]
    assert read_observations(dataset, ["z"], time="time").warnings == []


@pytest.fixture
def netcdf(tmp_path):
    def to_file(variables, coordinates):
        encoding = {name: {"_FillValue": None} for name in variables}
        xr.Dataset(variables, coordinates).to_netcdf(tmp_path / "a.nc", engine="scipy", encoding=encoding)
        return tmp_path / "a.nc"

    return to_file


def test_netcdf_with_a_dimension_of_series_or_of_names(netcdf):
    file = netcdf({"c": (("time", "of"), [[1.0, 2], [3, 4]])}, {"time": [5, 9], "of": np.array([b"x", b"y"])})
    panel = read_panel(file, ["c"], series="of")
    assert (list(panel.series), panel.times.tolist()) == (["x", "y"], [5, 9])
    assert panel.series["y"].values["c"].tolist() == [2, 4]
    assert_array_equal(values(read_observations(file, ["x", "y"], name="of"), "y"), [[5, 9], [2, 4]])


@pytest.mark.parametrize(
    ("stored", "attributes", "warned"),
    [
        (np.float32([1, 9.96921e36, 3]), {}, False),
        (np.int16([2, -32767, 6]), {"scale_factor": 0.5}, False),
        (np.float64([1, -5, 3]), {"valid_min": 0.0}, True),
        (np.int16([2, 7, 6]), {"scale_factor": 0.5, "valid_range": np.int16([2, 6])}, True),
        (np.int16([2, 7, 6]), {"scale_factor": 0.5, "valid_range": np.float32([1, 3])}, True),
    ],
)
def test_netcdfs_own_marks_for_missing_values(netcdf, stored, attributes, warned):
    table = read_observations(netcdf({"z": ("time", stored, attributes)}, {"time": [1, 2, 4]}), ["z"])
    assert_array_equal(values(table)[1], [1, np.nan, 3])
    assert bool(table.warnings) == warned


def test_another_calendar_keeps_its_own_count_of_days(netcdf):
    units = {"units": "days since 2000-02-27", "calendar": "noleap"}
    table = read_observations(netcdf({"z": ("time", [5.0, 6])}, {"time": ("time", [1, 2], units)}), ["z"])
    assert_array_equal(values(table), [[1, 2], [5, 6]])
    assert "in 'days since 2000-02-27', without dates" in table.summary
