"""Tables of inputs, on the time axis of the observations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from msfilter.tables.inputs import read_inputs
from msfilter.tables.panel import read_panel
from msfilter_core.errors import InputError


@pytest.fixture
def read(save):
    def both(observations, inputs=None, input_keys=(), names=("rain",), **keys):
        input_keys = {**dict(input_keys), "file": inputs and save(inputs, "inputs.csv")}
        return read_panel(save(observations), ["z"], inputs=names, input_keys=input_keys, **keys)

    return both


def rain(panel):
    return {
        label: (times.tolist(), values["rain"].tolist()) for label, (times, values) in panel.inputs.items()
    }


DATED = "date,z\n2024-01-10,1\n2024-01-12,2\n2024-01-16,3\n"
RAIN = "date,rain\n2024-01-08,5\n2024-01-12,6\n2024-01-20,7\n"


@pytest.mark.parametrize(
    ("observations", "inputs", "keys", "times"),
    [
        ("t,z\n1,1\n", "time,rain\n0,5\n1,6\n9,7\n", {}, [0, 1, 9]),
        ("t,z\n1,1\n", "time,0,1,9\nsun,1,1,1\nrain,5,6,7\n", {}, [0, 1, 9]),
        ("t,z\n1,1\n", "time,name,value\n0,rain,5\n0,sun,1\n1,rain,6\n9,rain,7\n", {}, [0, 1, 9]),
        (DATED, RAIN, {}, [-2, 2, 10]),
        (DATED, RAIN, {"start": "2024-01-11", "time_unit": "hours"}, [-96, 0, 192]),
        (DATED, RAIN, {"time": "row"}, [1 - 2 / 3, 2, 3 + 4 / 3]),
        ("day,date,z\n1,2024-01-10,1\n3,2024-01-12,2\n", RAIN, {}, [-1, 3, 11]),
        (
            "day,date,z\n1,2024-01-10,1\n3,2024-01-12,2\n",
            "day,date,rain\n1,2024-01-08,5\n5,2024-01-12,6\n13,2024-01-20,7\n",
            {},
            [-1, 3, 11],
        ),
        (
            "time,z\n1:00:00,1\n",
            "time,rain\n0:00:00,5\n0:30:00,6\n2:00:00,7\n",
            {"time_unit": "hours"},
            [0, 0.5, 2],
        ),
        ("time,level,rain\n0,,5\n1,1,6\n2,1,\n9,,7\n", None, {}, [0, 1, 9]),
        (
            "date,z,rain\n2024-01-08,1,5\n2024-01-12,2,6\n2024-01-20,3,7\n",
            None,
            {"start": "2024-01-12"},
            [-4, 0, 8],
        ),
        ("z,rain\n1,5\n2,6\n3,7\n", None, {"time": "row", "transform": "log_returns"}, [0, 1, 2]),
        ("t,name,value\n0,rain,5\n1,rain,6\n1,z,1\n9,rain,7\n", None, {}, [0, 1, 9]),
        ("t,name,value,rain\n0,z,1,5\n0,y,1,5\n1,z,1,6\n9,y,1,7\n", None, {"name": "name"}, [0, 1, 9]),
    ],
)
def test_inputs_line_up_with_the_observations(read, observations, inputs, keys, times):
    panel = read(observations, inputs, **keys)
    assert_allclose(rain(panel)[""], [times, [5, 6, 7]], atol=1e-12)
    assert panel.warnings == []
    assert "rain: 5 to 7" in panel.summary


CELLS = "cell,t,z\na,1,1\na,2,1\nb,1,1\n"


@pytest.mark.parametrize(
    ("observations", "inputs", "series"),
    [
        (CELLS, "t,Cell,rain\n0,b,7\n0,a,5\n2,a,6\n0,c,9\n", "cell"),
        (CELLS, "t,a,b\n0,5,7\n2,6,\n", "cell"),
        ("cell,t,z,rain\na,0,1,5\na,2,1,6\nb,0,1,7\n", None, 1),
        ("t,a,b\n1,1,1\n", "t,b,a\n0,7,5\n2,,6\n", "columns"),
    ],
)
def test_each_series_has_its_own_inputs(read, observations, inputs, series):
    assert rain(read(observations, inputs, series=series)) == {"a": ([0, 2], [5, 6]), "b": ([0], [7])}


def test_series_share_inputs_that_have_no_labels(read):
    for panel in (
        read(CELLS, "t,rain\n0,5\n2,6\n", series="cell"),
        read("t,a,rain,b\n0,1,5,1\n2,1,6,1\n", series="columns"),
    ):
        assert rain(panel) == {"a": ([0, 2], [5, 6]), "b": ([0, 2], [5, 6])}
        assert panel.inputs["a"] is panel.inputs["b"]


def test_dated_inputs_follow_each_series_own_count_of_days(read):
    text = "id,day,date,z\na,0,2024-01-08,1\na,1,2024-01-09,1\nb,0,2024-01-12,1\nb,2,2024-01-14,1\n"
    assert rain(read(text, RAIN, series="id")) == {"a": ([0, 4, 12], [5, 6, 7]), "b": ([-4, 0, 8], [5, 6, 7])}


@pytest.mark.parametrize(
    ("observations", "inputs", "keys", "message"),
    [
        ("t,z\n1,1\n", None, {}, r"no column for 'rain'.*inputs\.columns\.rain.*inputs\.file"),
        ("t,level\n1,1\n", None, {}, "no column for 'rain'"),
        ("t,z\n1,1\n", "t,rain\n0,1\n", {"names": ["rain", "sun"]}, "no column for 'sun'"),
        ("t,z\n1,1\n", RAIN, {}, "the observations have none"),
        (DATED, "date,rain\n01/02/2024,1\n", {}, r"inputs\.date_order=dmy"),
        (DATED, RAIN.replace("6", "<6"), {}, "line 3.*must be known"),
        (DATED, RAIN + "2024-01-20,8\n", {}, r"line 5.*inputs\.repeats"),
        (DATED, "date,rain,sun\n2024-01-08,,1\n", {}, "no value of the input 'rain'"),
        (DATED, RAIN, {"input_keys": {"transform": "log_returns"}}, "Unknown key 'inputs.transform'"),
        (CELLS, "cell,t,rain\na,0,1\n", {"series": "cell"}, "none for 'b'"),
        (
            DATED,
            "cell,t,rain\na,0,1\n",
            {"input_keys": {"series": "cell"}},
            "the observations are one series",
        ),
    ],
)
def test_bad_inputs_are_refused_by_cause(read, observations, inputs, keys, message):
    with pytest.raises(InputError, match=message):
        read(observations, inputs, **keys)


def test_numbers_beside_dated_observations_are_a_guess(read):
    assert "days since 2024-01-10" in read(DATED, "t,rain\n0,5\n").warnings[0]
    assert read(DATED, "t,rain\n0,5\n", {"time": "t"}).warnings == []


def test_inputs_for_simulated_data(save):
    times, values = read_inputs(["wet"], file=save(RAIN), time_unit="hours").series[""]
    assert_array_equal([times, values["wet"]], [[0, 96, 288], [5, 6, 7]])
    with pytest.raises(InputError, match=r"inputs\.file"):
        read_inputs(["wet"])


def test_the_cholera_inputs(public_data):
    file = public_data("data/dacca/inputs.csv")
    panel = read_panel(
        public_data("data/dacca/deaths.csv"), ["deaths"], inputs=["pop", "seas_6"], input_keys={"file": file}
    )
    times, values = panel.inputs[""]
    assert_array_equal(
        [times, *values.values()], np.loadtxt(file, delimiter=",", skiprows=1, usecols=(0, 1, 8)).T
    )


def test_marks_for_missing_inputs_in_the_observations_table(read):
    text = "time,z,rain\n1,1,-999\n2,2,-1\n3,3,4\n"
    assert "inputs.missing=-999" in read(text).warnings[0]
    assert rain(read(text, input_keys={"missing": -1}, missing=-999)) == {"": ([3], [4])}


@pytest.mark.parametrize(
    ("observations", "inputs", "codes"),
    [
        ("Time (h),z\n1,1\n2,2\n", "time_min,rain\n0,1\n60,2\n", ["mixed units"]),
        ("time,z\n1 h,1\n2 h,2\n", "time,rain\n0 min,1\n60 min,2\n", ["mixed units"]),
        ("time,z\n1,1\n2,2\n", "time,rain\n0:00:00,1\n1:00:00,2\n", ["mixed units"]),
        ("Time (h),z\n1,1\n2,2\n", "hours,rain\n0,1\n1,2\n", []),
        ("time,z\n1,1\n2,2\n", "hours,rain\n0,1\n1,2\n", []),
    ],
)
def test_two_tables_whose_times_have_other_units(read, observations, inputs, codes):
    assert [notice.code for notice in read(observations, inputs).notices] == codes
