"""Many series in one table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from msfilter.tables.panel import read_panel
from msfilter_core.errors import InputError


def contents(panel, name="z"):
    return {label: (each.times.tolist(), each.values[name].tolist()) for label, each in panel.series.items()}


@pytest.mark.parametrize(
    ("text", "series"),
    [
        ("cell,time,z\nb,1,5\nb,3,6\nNA,2,7\nNA,3,8\nNA,4,9\n", "cell"),
        ("time,Cell,level\n1,b,5\n2,NA,7\n3,b,6\n3,NA,8\n4,NA,9\n", "cell"),
        ("cell,time,z\nb,3,6\nb,1,5\nNA,2,7\nNA,3,8\nNA,4,9\n", 1),
        ("cell,time,name,value\nb,1,z,5\nb,1,y,0\nb,3,z,6\nNA,2,z,7\nNA,3,z,8\nNA,4,z,9\nNA,9,y,0\n", "cell"),
    ],
)
def test_each_series_has_its_own_times(save, text, series):
    panel = read_panel(save(text), ["z"], series=series)
    assert list(contents(panel).items()) == [("b", ([1, 3], [5, 6])), ("NA", ([2, 3, 4], [7, 8, 9]))]
    assert (panel.times.tolist(), panel.warnings) == ([1, 2, 3, 4], [])
    assert "2 series of 2 to 3 times: 'b', 'NA'" in panel.summary


@pytest.mark.parametrize(
    ("text", "series"),
    [
        ("time,A1,A2\n0,1,3\n5,2,4\n", "columns"),
        (",Time,T° 600,A1,A2,Mean,note,A3\n0,0,30,1,3,2,ok,\n1,5,30,2,4,3,ok,\n", "columns"),
        ("time,name,A1,A2\n0,z,1,3\n0,y,0,0\n5,z,2,4\n", "columns"),
        ("Cycle Nr.,1,2\nTime [s],0,5\nTemp. [°C],30,30\nA1,1,2\nA2,3,4\n", "columns"),
        ("well,0 s,5 s\nA1,1,2\nA2,3,4\n", "rows"),
        ("well,strain,0 s,5 s\nA1,wt,1,2\nA2,mutant,3,4\n", "well"),
        ("well,channel,0 s,5 s\nA1,z,1,2\nA1,y,0,0\nA2,y,0,0\nA2,z,3,4\n", "well"),
    ],
)
def test_series_side_by_side(save, text, series):
    assert contents(read_panel(save(text), ["z"], series=series)) == {
        "A1": ([0, 5], [1, 2]),
        "A2": ([0, 5], [3, 4]),
    }


DATED = (
    "town,date,z\n7,2024-01-03,100\n7,2024-01-05,110\n7,2024-01-06,121\n9,2024-01-01,50\n9,2024-01-03,25\n"
)


def test_series_share_the_origin_of_their_dates_and_nothing_else(save):
    panel = read_panel(save(DATED), ["z"], series="town")
    assert contents(panel) == {"7": ([2, 4, 5], [100, 110, 121]), "9": ([0, 2], [50, 25])}
    assert_array_equal(panel.dates, np.datetime64("2024-01-01") + np.array([0, 2, 4, 5]))

    returns = read_panel(save(DATED), ["z"], series="town", transform="log_returns", time="row")
    assert [each.times.tolist() for each in returns.series.values()] == [[1, 2], [1]]
    assert_allclose(returns.series["9"].values["z"], 100 * np.log(0.5))
    assert returns.dates is None  # the first row of each is on another day

    late = read_panel(save(DATED), ["z"], series="town", start="2024-01-04")
    assert contents(late) == {"7": ([0, 1], [110, 121])}
    assert "no row is left of the series '9'" in late.warnings[0]


@pytest.mark.parametrize(
    ("text", "names", "keys", "message"),
    [
        (DATED, "z", {}, r"line 6.*'town' tells such rows apart.*observations\.series"),
        ("cell,day,hour,z\na,1,6,1\na,1,9,1\nb,1,6,1\nb,1,9,1\n", "z", {}, r"starts again.*'cell'.*\.series"),
        ("cell,time,z\na,1,5\na,1,6\nb,1,7\n", "z", {"series": "cell"}, "line 3.*repeats the time of line 2"),
        ("cell,time,z\na,1,5\n,2,6\n", "z", {"series": "cell"}, "line 3.*without a label"),
        (DATED, "z", {"series": "towns"}, "Did you mean 'town'"),
        ("time,a,b\n1,2,3\n", ["y", "z"], {"series": "columns"}, "cannot give y, z"),
        ("time,a,a\n1,2,3\n", "z", {"series": "columns"}, "two columns.*'a'"),
        ("time,a,b\n1,2,3\n2,2,lost\n3,2,lost\n", "z", {"series": "columns"}, "line 3.*'lost'"),
    ],
)
def test_tables_of_series_are_refused_by_cause(save, text, names, keys, message):
    with pytest.raises(InputError, match=message):
        read_panel(save(text), names, **keys)


def test_series_that_happen_to_share_no_time_are_not_merged_in_silence(save):
    (warning,) = read_panel(save("cell,time,z\na,1,5\na,3,6\nb,2,7\nb,4,8\n"), ["z"]).warnings
    assert "observations.series" in warning


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from("abc"), st.integers(0, 9), st.sampled_from("yz")),
        st.integers(-99, 99),
        min_size=1,
    )
)
def test_a_long_table_in_any_order_reads_as_pandas_pivots_it(values):
    long = pd.DataFrame(
        [(*key, value) for key, value in values.items()], columns=["cell", "t", "name", "value"]
    )
    wide = long.pivot(index=["cell", "t"], columns="name", values="value").reindex(columns=["y", "z"])
    panel = read_panel(long, ["y", "z"], series="cell")
    assert set(panel.series) == set(long["cell"])
    for label, each in panel.series.items():
        assert_array_equal(each.times, wide.loc[label].index)
        assert_array_equal(list(each.values.values()), wide.loc[label].T)
