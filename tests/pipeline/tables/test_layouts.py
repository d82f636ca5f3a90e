"""Whole layouts: row names, metadata, times along a row, long tables, weeks, percentages and limits."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from msfilter.tables import read_observations, write_observations
from msfilter_core.errors import InputError

NAN = np.nan
FILES = Path(__file__).parent / "files"


def series(table, name="z"):
    return np.array([table.observations.times, table.observations.values[name]])


LAYOUTS = {
    "write.table": '"time" "z"\n"1" 1 5.5\n"2" 2 NA\n"3" 4 7\n',
    "write.table, commas": '"time","z"\n"1",1,5.5\n"2",2,NA\n"3",4,7\n',
    "write.table, chosen rows": '"z"\t"time"\n"7"\t5,5\t1\n"3"\tNA\t2\n"12"\t7\t4\n',
    "write.csv, chosen rows": '"","time","level"\n"7",1,5.5\n"3",2,NA\n"12",4,7\n',
    "write.csv2": '"";"time";"z"\n"a";1;5,5\n"b";2;NA\n"c";4;7\n',
    "metadata": "time,y,z\nunit,m,s\nsource,ECB,BIS\n1,0,5.5\n2,0,\n4,0,7\n",
    "metadata with numbers": "time,z\nMultiplier:,1\nlast update,2024-01-31\n1,5.5\n2,\n4,7\n",
    "metadata, time unnamed": ",y,z\n,first,second\nunit,m,s\ndecimals,1,1\nday,,\n1,0,5.5\n2,0,\n4,0,7\n",
    "metadata, names above": "Title,y,z\nUnits,m,s\nTime,A1,B7\n1,0,5.5\n2,0,\n4,0,7\n",
    "two rows of names": "Price,y,z\nTicker,AB,AB\nDay,,\n1,0,5.5\n2,0,\n4,0,7\n",
    "along a row": "time,1,2,4\nz,5.5,,7\n",
    "along a row, falling": "Report 7\n\nday;4;2;1\ny;0;0;0\nz;7;:;5,5\nSource: made up\n",
    "along a row, units": "Well\t1 h\t2 h\t4 h\nA1\t5.5\t\t7\n",
    "along a row, empty corner": ",1,2,4\ny,0,0,0\nz,5.5,,7\n",
    "along a row, no corner": "1 2 4\ny 0 0 0\nz 5.5 NA 7\n",
    "along a row, by R": '"1" "2" "4"\n"y" 0 0 0\n"z" 5.5 NA 7\n',
    "along a row, cycles": "Gain,80\n\nCycle Nr.,1,2,3\nTime [s],1,2,4\n"
    "Temp. [°C],30,30,31\nz,5.5,,7\n\nEnd:,9:30\n",
    "along a row, two labels": "name,code,t,1,2,4\nlevel,z,,5.5,,7\nother,y,,0,0,0\n",
    "along a row, a total": "time,1,2,4,Total\nz,5.5,,7,12.5\n",
    "long": "time,variable,value\n1,y,0\n1,z,5.5\n2,y,0\n2,z,\n4,z,7\n",
    "long, stacked": "name;t;value;sd\ny;1;high;1\ny;3;low;1\nZ;1;5,5;1\nZ;2;NA;1\nZ;4;7;1\n",
    "long, other headings": "day,analyte,conc\n4,z,7\n4,y,0\n2,z,NA\n1,y,0\n1,z,5.5\n",
    "percentages": "time,z\n1,5.5%\n2,\n4,7 %\n",
    "percentages, commas": "time;z\n1;5,5 %\n2;\n4;7 %\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_like_the_clean_file(read, layout):
    table = read(LAYOUTS[layout])
    assert_array_equal(series(table), [[1, 2, 4], [5.5, NAN, 7]])
    assert table.warnings == []


def test_files_from_r_and_a_plate_reader():
    table = read_observations(FILES / "r_row_names.txt", ["sick"])
    assert_array_equal(series(table, "sick"), [[1, 2, 3, 4], [2, 9, 31, 18]])
    assert (table.dates[0], table.warnings) == (np.datetime64("2001-03-05"), [])

    plate, well = FILES / "times_along_row.asc", [0.09, 0.1, 0.14, 0.19]
    for keys in ({}, {"layout": "columns"}):
        assert_array_equal(
            series(read_observations(plate, ["z"], columns={"z": "A2"}, **keys)), [[0, 300, 600, 901], well]
        )
    assert_array_equal(series(read_observations(plate, ["A2"], time="row"), "A2"), [[1, 2, 3, 4], well])
    with pytest.raises(InputError, match=r"'A1', 'A2', 'A3'.*series=columns.*columns\.z=ROW"):
        read_observations(plate, ["z"])


def test_the_top_row_of_metadata_is_the_header(read):
    with pytest.raises(InputError, match="'Euro', 'Pound'"):
        read("Rates,daily,close\n\nSeries,Euro,Pound\nBasis,spot,mid\nDesk,north,south\n2024-01-02,1,2\n")


OFFICE = '"Source","Made up",\n\n"Country","Code","Indicator","1990","1991","1993",\n'
OFFICE += '"Aruba","ABW","births","1","2","3",\n"Chad","TCD","deaths","4","","6",\n'


@pytest.mark.parametrize("label", ["Chad", "TCD", "deaths"])
def test_a_row_is_named_by_any_of_its_labels(read, label):
    assert_array_equal(series(read(OFFICE, columns={"z": label})), [[1990, 1991, 1993], [4, NAN, 6]])


def test_dates_along_a_row_after_labels_that_are_numbers(read):
    text = "Country,Lat,Long,1/22/20,1/23/20,1/25/20\nChad,15.4,18.7,1,2,3\nPeru,-9.1,-75,4,5,6\n"
    assert_array_equal(series(read(text, columns={"z": "Peru"})), [[0, 1, 3], [4, 5, 6]])
    frame = pd.DataFrame([[1, 2], [3, 4]], index=["y", "z"], columns=pd.date_range("2024-01-01", periods=2))
    assert_array_equal(series(read_observations(frame, ["z"])), [[0, 1], [3, 4]])


@pytest.mark.parametrize(
    ("text", "given", "message", "keys", "times", "values"),
    [
        (
            "time,0,30\n1,5,6\n2,7,8\n",
            {},
            "layout=columns",
            {"layout": "columns", "columns": {"z": "2"}},
            [0, 30],
            [7, 8],
        ),
        (
            "well,0,5,9\nz,5,6,7\n",
            {"time": "row"},
            "line 1.*layout=columns",
            {"layout": "columns"},
            [1, 2, 3],
            [5, 6, 7],
        ),
        (
            "z,5,3,7\ny,1,1,1\n",
            {},
            "layout=columns",
            {"layout": "columns", "time": "row"},
            [1, 2, 3],
            [5, 3, 7],
        ),
        ("well,t1,t2\nz,5,6\n", {}, "layout=columns", {"layout": "columns"}, [1, 2], [5, 6]),
        (
            "t,what,v\n1,a,5\n1,b,6\n2,a,7\n2,b,8\n",
            {},
            "line 3.*'what'.*series.*name",
            {"name": "what", "columns": {"z": "b"}},
            [1, 2],
            [6, 8],
        ),
        ("t,name,a,b\n1,z,5,6\n2,z,7,8\n", {}, r"observations\.value", {"value": "b"}, [1, 2], [6, 8]),
        ("t,a,b,v\n1,z,y,5\n2,y,z,6\n", {}, r"'a', 'b'.*observations\.name", {"name": "b"}, [2], [6]),
        ("t,name,value\n1,z,5\n1,y,0\n1,z,7\n", {}, "line 4.*line 2.*repeats", {"repeats": "mean"}, [1], [6]),
        ("t,z\n1,<1\n1,5\n", {"repeats": "mean"}, "line 2.*only a limit", {"repeats": "last"}, [1], [5]),
    ],
)
def test_following_the_advice_gives_the_right_reading(read, text, given, message, keys, times, values):
    with pytest.raises(InputError, match=message):
        read(text, **given)
    assert_array_equal(series(read(text, **given | keys)), [times, values])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,0,1,2\nz,5,lost,7\n", "column 3, row 'z': 'lost'"),
        ("time,0,1\nz,5,6,7\n", "line 2.*no time above it"),
        ("time 0 1 2\nz 5 7\ny 1 2 3\n", "line 2.*Write NA"),
        ("time,0,1,2\ny,5,6,7\ntime,0,2,4\nz,1,2,3\n", "line 3 starts a second table"),
        ("time z\n3 0.5 7\n5 1 8\n", "row names"),
        ("t,name,value\n1,z,5\n2,,6\n", "line 3.*without a label"),
        ("t,name,value\n1,y,5\n1,z,lost\n2,z,1\n3,z,1\n", "line 3, column 'value': 'lost'"),
        ("t,z\n1,5%\n2,0.07\n", "line 3.*among percentages"),
        ("t,z\n1,5\n2,<LOD\n3,1\n", "line 3.*what the limit is"),
        ("t,z\n1,5\n<2,1\n3,1\n", "line 3.*not a time"),
        ("year,week,z\n2014,52,1\n2014,53,2\n2015,1,3\n", "line 3.*ISO calendar"),
    ],
)
def test_faults_in_the_new_layouts_are_refused_by_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "week,z\n2020-W52,1\n2020-W53,2\n2021-W02,3\n",
        "when;z\n2020W52;1\n2020W53;2\n2021W2;3\n",
        "year,week,z\n2020,52,1\n2020,53,2\n2021,2,3\n",
        "Week,ISO year,z\nW52,2020,1\nW53,2020,2\nW02,2021,3\n",
        "year_week,z\n2020-52,1\n2020-53,2\n2021-02,3\n",
        "week,z\n202052,1\n202053,2\n202102,3\n",
        "region,2020-W52,2020-W53,2021-W02\nz,1,2,3\n",
    ],
)
def test_a_week_is_its_monday(read, text):
    table = read(text)
    assert_array_equal(series(table), [[0, 7, 21], [1, 2, 3]])
    assert table.dates[0] == np.datetime64(datetime.date.fromisocalendar(2020, 52, 1))
    assert_array_equal(read(text, until="2020-W53", time_unit="weeks").observations.times, [0, 1])


def test_the_weeks_of_one_year_stay_the_times(read):
    table = read("year,week,z\n2024,5,1\n2024,6,2\n")
    assert_array_equal(table.observations.times, [5, 6])
    assert table.dates[0] == np.datetime64("2024-01-29")


def test_limits_are_kept_with_their_side(read, tmp_path):
    table = read("t;y;z\n5;1;≥4\n4;1;\n3;1;2\n2;1;< 0,1\n1;1;<=0,5\n", ["y", "z"])
    write_observations(tmp_path / "again.csv", table.observations)
    for each in (table, read_observations(tmp_path / "again.csv", ["y", "z"])):
        assert_array_equal(series(each), [[1, 2, 3, 4, 5], [0.5, 0.1, 2, NAN, 4]])
        assert {name: sides.tolist() for name, sides in each.observations.censored.items()} == {
            "z": [-1, -1, 0, 0, 1]
        }
    assert "2 under a limit, 1 over a limit" in table.summary

    ignored = read("t,z\n1,1\n2,<0.1\n", missing="<0.1").observations
    assert np.isnan(ignored.values["z"][1])
    assert ignored.censored == {}
    with pytest.raises(InputError, match=r"line 3.*only a limit"):
        read("t,z\n1,1\n2,<0.1\n", transform="log_returns")


def test_a_label_that_may_be_a_name_by_chance_is_warned_of(read):
    text = "time,site,level\n1,a,5\n2,z,6\n"
    assert "observations.columns.NAME=COLUMN" in read(text).warnings[0]
    assert read(text, name="site").warnings == []
    assert_array_equal(series(read(text, columns={"z": "level"})), [[1, 2], [5, 6]])


def test_a_column_s_number_is_not_looked_for_among_the_titles(read):
    table = read("Run,1,2\n\nx,level\n1,5\n3,6\n", time=1, columns={"z": 2})
    assert_array_equal(series(table), [[1, 3], [5, 6]])
