"""Tables as people save them: each form gives the clean file's result, or a message that settles it."""

import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from msfilter.tables import read_observations, sources, write_observations
from msfilter_core.data import Observations
from msfilter_core.errors import InputError

NAN = np.nan
CLEAN = "time,z\n0.5,1.25\n1,\n2,-3\n4,1200.5\n"
TIMES, VALUES = [0.5, 1, 2, 4], [1.25, NAN, -3, 1200.5]
FILLED = CLEAN.replace("1,\n", "1,NA\n")


def assert_table(table, times, values, name="z"):
    assert_array_equal(table.observations.times, times)
    assert_array_equal(table.observations.values[name], values)


FORMS = {
    "clean": CLEAN,
    "titles": "Run 7, second try\n\nOperator:,A\nSamples,4\n" + CLEAN,
    "a date among the titles": "Plate reader\n2024-03-01\n\n" + CLEAN,
    "long preamble": "".join(f"setting {i}: on\n" for i in range(300)) + CLEAN,
    "footer": CLEAN + "\n(4 rows)\nSource: bench 2, second floor\n",
    "comments": "# made by hand\n" + CLEAN.replace("2,-3", "# lamp changed\n2,-3 # odd"),
    "commented header": "# two columns\n# " + FILLED.replace(",", " ") + "# the end\n",
    "numpy header": "#" + CLEAN,
    "units row": CLEAN.replace("z\n", "z\ns,mV\n"),
    "units row of dashes": CLEAN.replace("z\n", "z\n-,-\n"),
    "a date below": CLEAN + "\n2024-03-01\n",
    "rows labelled like totals": "stat,time,z\nmean,0.5,1.25\nmean,1,\nmean,2,-3\nmean,4,1200.5\n",
    "concentration brackets": "# Time\t[y]\t[z]\t\n0.5\t1\t1.25\t\n1\t1\t\t\n2\t1\t-3\t\n4\t1\t1200.5\t\n",
    "units in names": CLEAN.replace("time,z", "Time (s),Z [mV]"),
    "units in names, spaces": FILLED.replace(",", " ").replace("time z", "Time (s) Z [mV]"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "grouped thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs, decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces, decimal commas": FILLED.replace(",", " ").replace(".", ","),
    "aligned": "time   signal level\n 0.5   1.25\n   1   NA\n   2   -3\n   4   1200.5\n",
    "markdown": "| time | z |\n|---|---|\n| 0.5 | 1.25 |\n| 1 | |\n| 2 | -3 |\n| 4 | 1200.5 |\n",
    "pandas index": ",time,level\n0,0.5,1.25\n1,1,\n2,2,-3\n3,4,1200.5\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": CLEAN.replace("\n", ",\n").replace("z,", "z"),
    "empty rows": CLEAN.replace("2,-3", ",\n\n2,-3") + ",\n,\n",
    "header repeated": CLEAN.replace("2,-3", "time,z\n2,-3"),
    "upper case": CLEAN.upper(),
    "newest first": "time,z\n4,1200.5\n2,-3\n1,\n0.5,1.25\n",
    "columns swapped": "z,time\n1.25,0.5\n,1\n-3,2\n1200.5,4\n",
    "notes": 'time,note,z\n0.5,"a, b\n3,c",1.25\n1,5" pipe,\n2,tube # 3,-3\n4,,1200.5\n',
    "other spellings": "time,z\n.5,+1.25\n1.,\n2,−3\n4,1.2005D+03\n",
    "old line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    **{
        f"missing as {mark}": CLEAN.replace("1,\n", f"1,{mark}\n")
        for mark in (".", "NA", "ND", "N/A", "#N/A")
    },
    **{
        encoding: ("Größe in µm\r\n" + CLEAN).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(read, form):
    table = read(FORMS[form])
    assert_table(table, TIMES, VALUES)
    assert table.warnings == []


@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe (µm)", "cp1252"), ("Температура воды", "cp1251"), ("水の温度", "cp932")]
)
def test_a_column_is_found_by_its_name_in_a_legacy_code_page(read, name, encoding):
    content = f"time,other,{name}\n1,5,2.5\n2,6,3.5\n".encode(encoding)
    assert_table(read(content, columns={"z": name}), [1, 2], [2.5, 3.5])
    assert_table(read(content, columns={"z": name}, encoding=encoding), [1, 2], [2.5, 3.5])


DATES = [datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 15), datetime.datetime(2024, 3, 1)]


@pytest.mark.parametrize(
    "style",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y"),
        *('"%b %d, %Y"', "%d %B %Y", "%Y-%m-%dT01:00:00+01:00", "%Y-%m-%d 00:00:00Z", "%m/%d/%Y 12:00 AM"),
    ],
)
def test_dates_become_days_since_the_first_row(read, style):
    table = read("date,z\n" + "".join(f"{date:{style}},{i}\n" for i, date in enumerate(DATES)))
    assert_table(table, [0, 13, 59], [0, 1, 2])
    assert table.dates.tolist() == DATES


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("time,z\n0:00:30,1\n0:10:00,2\n25:00:00.5,3\n", {}, [30, 600, 90000.5]),
        ("time,z\n0:30:00,1\n1:00:00,2\n2:15:00,3\n", {"time_unit": "hours"}, [0.5, 1, 2.25]),
        ("time,z\n0:30,1\n1:00,2\n2:15,3\n", {}, [30, 60, 135]),
        ("Date Time z\n2024-01-31 18:00 1\n2024-02-01 00:00 2\n2024-02-01 12:00 3\n", {}, [0, 0.25, 0.75]),
        (
            "when z\n2024-01-31T18:00 1\n2024-02-01T00:00 2\n2024-02-01T12:00 3\n",
            {"time_unit": "hours"},
            [0, 6, 18],
        ),
        ("year,month,day,z\n2023,12,30,1\n2023,12,31,2\n2024,1,2,3\n", {}, [0, 1, 3]),
        ("day,date,z\n30,2023-12-30,1\n31,2023-12-31,2\n2,2024-01-02,3\n", {}, [0, 1, 3]),
        ("month,z\n2023-12,1\n2024-01,2\n2024-03,3\n", {}, [0, 31, 91]),
        ("date,z\n202312,1\n202401,2\n202403,3\n", {}, [0, 31, 91]),
        ("date,hour,z\n2024-01-01,12,1\n2024-01-01,18,2\n2024-01-02,6,3\n", {}, [0, 0.25, 0.75]),
        (
            "time z\n2024-01-01 12:00:00 1\n2024-01-01 18:00:00 2\n2024-01-02 06:00:00 3\n",
            {},
            [0, 0.25, 0.75],
        ),
        ("time,z\n0 h,1\n0.5 h,2\n2 h,3\n", {}, [0, 0.5, 2]),
        ("time,z\nDay 1,1\nDay 2,2\nDay 10,3\n", {}, [1, 2, 10]),
        ("quarter,z\n2023Q4,1\n2024Q1,2\n2024Q2,3\n", {}, [0, 92, 183]),
        ("date,z\n45293,1\n45306,2\n45306.5,3\n", {}, [0, 13, 13.5]),
        ("T,t,z\n20,1,1\n21,2,2\n22,4,3\n", {}, [1, 2, 4]),
        ("z\n1\n2\n3\n", {"time": "row"}, [1, 2, 3]),
        ("1\n2\n3\n", {"time": "row"}, [1, 2, 3]),
        ("z\n1,0\n2,0\n3,0\n", {"time": "row"}, [1, 2, 3]),
        ("7,9,1\n8,9,2\n9,9,3\n", {"time": 1, "columns": {"z": 3}}, [7, 8, 9]),
        ("time,450,600\n1,9,1\n2,9,2\n3,9,3\n", {"columns": {"z": 600}}, [1, 2, 3]),
    ],
)
def test_other_kinds_of_time(read, text, options, times):
    assert_table(read(text, **options), times, [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "message", "key", "times", "values"),
    [
        (
            "date,z\n01/02/2024,1\n01/03/2024,2\n",
            "line 2.*date_order=dmy",
            {"date_order": "dmy"},
            [0, 29],
            [1, 2],
        ),
        (
            "date,z\n01/02/2024,1\n01/03/2024,2\n",
            "line 2.*date_order=mdy",
            {"date_order": "mdy"},
            [0, 1],
            [1, 2],
        ),
        (
            "t,z\n1,1\n2,2\n1,4\n",
            "line 4.*line 2.*observations.repeats",
            {"repeats": "mean"},
            [1, 2],
            [2.5, 2],
        ),
        ("t,z\n1,\n1,4\n1,5\n", "line 3.*observations.repeats", {"repeats": "first"}, [1], [4]),
        (
            "t,z\n1,lost\n2,2\n3,4\n",
            "line 2.*'lost'.*observations.missing",
            {"missing": "lost"},
            [1, 2, 3],
            [NAN, 2, 4],
        ),
        (
            't,z\n1,"1,120"\n2,963\n',
            "line 2.*observations.decimal",
            {"decimal": "point"},
            [1, 2],
            [1120, 963],
        ),
        ("t;z\n1;1.120\n2;963\n", "line 2.*observations.decimal", {"decimal": "comma"}, [1, 2], [1120, 963]),
        (
            "t\tz\n1\t1.120\n2\t963\n",
            "line 2.*observations.decimal",
            {"decimal": "comma"},
            [1, 2],
            [1120, 963],
        ),
        ("t,a,b\n1,2,3\n2,4,6\n", "observations.columns.z=", {"columns": {"z": "B"}}, [1, 2], [3, 6]),
        ("t,z,z\n1,2,3\n2,4,6\n", "columns 2 and 3", {"columns": {"z": 3}}, [1, 2], [3, 6]),
        ("z,b\n5,2\n3,4\n", "observations.time=row", {"time": "row"}, [1, 2], [5, 3]),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_key_that_settles_it(read, text, message, key, times, values):
    with pytest.raises(InputError, match=message):
        read(text)
    assert_table(read(text, **key), times, values)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of numbers"),
        ("time,z\n", {}, "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", {}, "not a text file"),
        (b"PK\x03\x04 cut short", {}, "Excel workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "Excel workbook"),
        ('{"time": [1, 2]}', {}, "JSON"),
        ("time,z\n1,1\n2,inf\n", {}, "line 3"),
        ("time,z\n1,1\n2,1_0\n", {}, "line 3"),
        ("time,z\n1,1\n2,2\n3O,3\n", {}, "line 4.*not a time"),
        ("time,z\n1,1\n,2\n3,3\n", {}, "line 3.*without a time"),
        ("time,z\n1,1,5\n2,2,5\n3,3,5\n", {}, "line 2"),
        ("time a z\n1 2 3\n2 3\n3 4 5\n", {}, "line 3.*Write NA"),
        ("time;z\n1;1,5\n2;2.5\n", {}, "line 3.*decimal comma"),
        ("date,z\n2023-02-27,1\n2023-02-28,1\n2023-02-30,2\n", {}, "line 4.*not a date"),
        ("date,z\n13/01/2024,1\n01/14/2024,2\n", {}, "line 3.*not a date"),
        ("date,z\n31/12/68,1\n01/01/69,2\n", {}, "line 3.*century"),
        ("day,hour,z\n1,6,1\n1,18,2\n2,6,3\n", {}, "line 4.*starts again"),
        ("time,z\n30 min,1\n1 h,2\n", {}, "line 3.*not a time"),
        ("time,z\n23:58:00,1\n23:59:00,2\n00:00:00,3\n", {}, "line 4.*next day"),
        (CLEAN, {"transform": "log_returns"}, "line 4.*no logarithm"),
        (CLEAN, {"transform": "logreturns"}, "log_returns"),
        (CLEAN, {"columns": {"zz": "z"}}, "Did you mean 'z'"),
        (CLEAN, {"time": "tiem"}, "Did you mean 'time'"),
        (CLEAN, {"decimals": "comma"}, "Did you mean 'decimal'"),
        (CLEAN, {"start": 5}, "keeps no row.*0.5 to 4"),
        (CLEAN, {"start": "2024-01-01"}, "is a date"),
        (CLEAN, {"until": "soon"}, "a number or a date"),
        (CLEAN, {"encoding": "klingon"}, "not a text encoding"),
        (CLEAN, {"time_unit": "hours"}, "plain numbers"),
        ("date,z\n1990-01-01,1\n2000-01-01,2\n", {"until": 1999}, "a year or a count"),
    ],
)
def test_bad_tables_are_refused_by_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("text", "warning", "values"),
    [
        ("time,z\n1,1\n3,3\n2,2\n4,4\n", "line 4.*out of order", [1, 2, 3, 4]),
        ("time,z\n1,1\n2,2\nTotal,3\n", "line 4.*not read as data", [1, 2]),
        ("time,z\n1,1\n2,-999\n", "observations.missing=-999", [1, -999]),
        ("time z\n1 0.5 7\n2 1 8\n", "row names", [7, 8]),
        ("time,z\nh,1\n1,5\n2,6\n", "line 2.*not read as data", [5, 6]),
        ("x,z\n1,1\n2,2\n", "no column named time", [1, 2]),
        ("time,a,z\n1,1,1\n2,2\n3,3,3\n", "line 3: fewer cells", [1, NAN, 3]),
    ],
)
def test_a_guess_comes_with_a_warning(read, text, warning, values):
    table = read(text)
    assert_array_equal(table.observations.values["z"], values)
    assert pd.Series(table.warnings).str.contains(warning).tolist() == [True]


def test_missing_values_count_as_rows_and_empty_lines_do_not(read):
    assert_table(read('z\nNA\n1\n""\n2\n', time="row"), [1, 2, 3, 4], [NAN, 1, NAN, 2])
    assert_table(read("y,z\nNA,NA\n1,2\n", time="row"), [1, 2], [NAN, 2])
    table = read("z\n1\n\n2\n", time="row")
    assert_table(table, [1, 2], [1, 2])
    assert "line 3 is empty" in table.warnings[0]


def test_names_that_the_table_lacks_are_never_observed(read):
    table = read("time,Prey,wolves\n1,5,1\n2,,2\n", ["prey", "predator"])
    assert_table(table, [1, 2], [5, NAN], "prey")
    assert_table(table, [1, 2], [NAN, NAN], "predator")
    assert "predator: not in the table" in table.summary
    assert "column 'Prey', 1 missing" in table.summary
    assert "'wolves'" in table.warnings[0]


PRICES = "date,price\n2023-12-28,100\n2023-12-29,110\n2024-01-01,.\n"
PRICES += "2024-01-02,121\n2024-01-31,100\n2024-02-01,90\n"


@pytest.mark.parametrize(
    "window", [("2024-01-01", "2024-01-31"), ("2024-01", "2024-01"), (2024, "31 Jan 2024")]
)
def test_the_transform_comes_before_the_window_and_that_before_counting(read, window):
    keys = {"transform": "log_returns", "start": window[0], "until": window[1]}
    table = read(PRICES, time="row", **keys)
    assert_array_equal(table.observations.times, [1, 2])
    assert_allclose(table.observations.values["z"], 100 * np.log([121 / 110, 100 / 121]), rtol=1e-12)
    assert table.dates.astype("datetime64[D]").astype(str).tolist() == ["2024-01-02", "2024-01-31"]
    assert_array_equal(read(PRICES, **keys).observations.times, [0, 29])


def test_numbers_in_a_window_mean_the_times_that_are_shown(read):
    assert_table(read(CLEAN, start="1", until=2), [1, 2], [NAN, -3])
    assert_table(read(CLEAN, start=2, time="row"), [1, 2], [-3, 1200.5])
    assert_table(read(PRICES, start=1, until=5), [1, 4, 5], [110, NAN, 121])
    assert_table(read(PRICES, until=2, time="row"), [1, 2], [100, 110])


def test_a_window_takes_in_the_whole_of_its_last_day(read):
    text = "time,z\n2024-01-01 12:00,1\n2024-01-02 18:00,2\n2024-01-03 00:00,3\n"
    assert_table(read(text, until=datetime.date(2024, 1, 2)), [0, 1.25], [1, 2])
    assert_table(read(text, until="2024-01-02T18:00"), [0, 1.25], [1, 2])


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [
        ["Trial 3"],
        [],
        [None, "Date", "z"],
        *([None, d, v] for d, v in zip(DATES, [1.125, None, 30], strict=True)),
    ]
    assert_table(
        read_observations(save_workbook(tmp_path / "a.xlsx", data=rows), ["z"]), [0, 13, 59], [1.125, NAN, 30]
    )

    clock = [["time", "z"], *([datetime.timedelta(hours=hours), hours] for hours in (1, 12, 30))]
    both = save_workbook(tmp_path / "b.xlsx", data=rows, clock=clock)
    with pytest.raises(InputError, match=r"data, clock.*observations\.sheet"):
        read_observations(both, ["z"])
    for sheet in ("Clock", 3):
        assert_table(read_observations(both, ["z"], sheet=sheet, time_unit="hours"), [1, 12, 30], [1, 12, 30])

    uncalculated = save_workbook(tmp_path / "c.xlsx", data=[["time", "z"], [1, 1], [2, "=B2+1"], [3, 3]])
    with pytest.raises(InputError, match=r"row 3.*=B2\+1"):
        read_observations(uncalculated, ["z"])


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"time": TIMES, "z": VALUES}, index=[7, 3, 5, 1]),
        pd.DataFrame({"z": pd.array(VALUES, dtype="Float64")}, index=TIMES),
        pd.Series(VALUES, index=pd.Index(TIMES, name="t")),
        pd.DataFrame({"z": VALUES}, index=pd.to_timedelta(TIMES, unit="s")),
        xr.Dataset({"z": ("time", VALUES)}, {"time": TIMES, "station": 4}),
        xr.Dataset({"z": ("time", TIMES), "observed_z": (("path", "time"), [VALUES])}, {"time": TIMES}),
    ],
)
def test_frames_and_datasets(source):
    assert_table(read_observations(source, ["z"]), TIMES, VALUES)


def test_a_frame_with_dates_in_a_zone():
    frame = pd.DataFrame({"z": [1, 2, 3]}, index=pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Asia/Kolkata"))
    assert read_observations(frame, ["z"]).dates.tolist() == DATES


def test_sources_that_cannot_be_read(tmp_path, read, monkeypatch):
    for source, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "is a folder"),
        ([1, 2], "must be a path"),
        (pd.DataFrame(), "empty"),
        (xr.Dataset({"z": (("run", "time"), np.ones((2, 2)))}), "Select one series"),
    ]:
        with pytest.raises(InputError, match=message):
            read_observations(source, ["z"])
    monkeypatch.setattr(sources, "LIMIT_BYTES", 1000)
    for content in (CLEAN * 100, gzip.compress(CLEAN.encode() * 100)):
        with pytest.raises(InputError, match=r"limit of 0\.001 MB"):
            read(content)


finite = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(
    st.lists(
        st.sampled_from(["z", "Z", "t", "T", "time", "day", "date", "NA", "none", "row", "é"]),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    st.lists(
        st.floats(-1e300, 1e300) | st.integers(0, 30_000_000).map(float), min_size=1, max_size=6, unique=True
    ),
    st.data(),
)
def test_written_observations_read_back_exactly(tmp_path_factory, names, times, data):
    column = st.lists(finite | st.sampled_from([NAN, 1.125, 963.0]), min_size=len(times), max_size=len(times))
    written = Observations(sorted(times), {name: data.draw(column) for name in names})
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_observations(path, written)
    for name in names:
        assert_table(read_observations(path, names), written.times, written.values[name], name)


PIECES = [
    "time",
    "z",
    "date",
    "1",
    "2.5",
    "1,234",
    "2024-01-02",
    "1/2/24",
    "0:30",
    "NA",
    "x",
    "#",
    '"',
    "-",
    "1e999",
]


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.lists(st.lists(st.sampled_from([*PIECES, ""]), max_size=4), max_size=6),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from([{}, {"time": "row"}, {"time": 1}, {"transform": "log_returns"}, {"until": "2024"}]),
)
def test_any_text_gives_a_table_or_an_input_error(tmp_path_factory, rows, delimiter, options):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(map(delimiter.join, rows)))
    try:
        table = read_observations(path, ["z"], **options)
    except InputError as error:
        assert "any.csv" in str(error) or "observations." in str(error)
    else:
        assert len(table.observations.times) <= len(rows)


def test_public_data_sets_load_as_they_are(public_data):
    nile = read_observations(public_data("data/nile/nile.csv"), ["flow"]).observations
    assert_array_equal(nile.times, np.arange(1871, 1971))
    assert nile.values["flow"].sum() == 91935

    flu = read_observations(public_data("data/bsflu/bsflu.csv"), ["B"])
    assert_array_equal(flu.observations.times, np.arange(1, 15))
    assert flu.dates[0] == np.datetime64("1978-01-22")

    files = sorted(public_data("data/lotka_volterra").glob("*.csv"))
    assert files
    for file in files:
        expected = np.loadtxt(file, delimiter=",", skiprows=1)
        assert_table(read_observations(file, ["Prey", "Predator"]), expected[:, 0], expected[:, 1], "Prey")

    file = public_data("data/gbp_usd/GBP_vs_USD_9798.txt")
    day, rate = np.loadtxt(file, skiprows=2, usecols=(0, 3), comments="(C)").T
    assert_table(read_observations(file, ["z"]), day - day[0], rate)

    fred = read_observations(public_data("data/gbp_usd/DEXUSUK.csv"), ["z"]).observations
    assert (len(fred.times), np.isnan(fred.values["z"]).sum()) == (13750, 531)


def test_a_fred_download_gives_the_reference_returns(public_data):
    times, returns = np.loadtxt(
        public_data("reference/volatility/observations.csv"), delimiter=",", skiprows=1
    ).T
    keys = {"time": "row", "transform": "log_returns", "start": "1997-01-01", "until": "1999-01-01"}
    found = read_observations(public_data("data/gbp_usd/DEXUSUK.csv"), ["z"], **keys).observations
    assert_array_equal(found.times, times)
    assert_allclose(found.values["z"], returns, atol=0.5e-5)  # the reference has five decimals
