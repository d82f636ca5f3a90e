"""Whatever is passed for times and values is understood as it is meant, or refused."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from msfilter_core import InputError, Observations, Settings
from msfilter_core.data import snap_to_whole

TIMES = [1.0, 2.0, 3.0]
DATES = pd.date_range("2024-01-01", periods=3)


@pytest.mark.parametrize(
    "values",
    [
        np.ma.array([4, 0, 6], mask=[0, 1, 0]),
        np.ma.array([4, np.inf, 6], mask=[0, 1, 0]),
        pytest.param([4, np.ma.masked, 6], id="list with masked"),
        [4, None, 6],
        [4, pd.NA, 6],
        ["4", "nan", "6"],
        pd.Series([4, None, 6], dtype="Int64"),
        pd.Series([4, None, 6], dtype="Float32", index=TIMES),
        pd.Series([4, None, 6], dtype="category"),
        pd.DataFrame({"z": [4, None, 6]}),
        np.array([[4], [np.nan], [6]]),
        xr.DataArray([4, np.nan, 6], coords={"time": TIMES}),
    ],
    ids=lambda values: type(values).__name__,
)
@pytest.mark.filterwarnings("ignore:.*converting a masked element")
def test_missing_values_stay_missing(values):
    np.testing.assert_array_equal(Observations(TIMES, {"z": values}).values["z"], [4, np.nan, 6])


def test_frames_and_datasets_are_mappings():
    frame = pd.DataFrame({"z": [4, 5, 6]}, index=pd.Index(TIMES, name="time"))
    for times, values in ((frame.index, frame), (frame.to_xarray().time, frame.to_xarray())):
        assert Observations(times, values).at(1) == {"z": 5}


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        (DATES, [1, 2, 3], "dates or durations"),
        (DATES.tz_localize("UTC"), [1, 2, 3], "dates or durations"),
        (DATES.to_period("D"), [1, 2, 3], "dates or durations"),
        (DATES - DATES[0], [1, 2, 3], "dates or durations"),
        (DATES.to_numpy(), [1, 2, 3], "dates or durations"),
        (xr.DataArray(DATES), [1, 2, 3], "dates or durations"),
        ([datetime.date(2024, 1, day) for day in (1, 2, 3)], [1, 2, 3], "dates or durations"),
        (TIMES, DATES - DATES[0], "dates or durations"),
        (np.ma.array(TIMES, mask=[0, 1, 0]), [1, 2, 3], "none missing"),
        (TIMES, np.array([1, 2, 3j]), "complex"),
        (TIMES, ["1", "<0.1", "3"], "list of numbers"),
        (TIMES, np.ones((3, 2)), r"shape \(3, 2\)"),
        (TIMES, pd.Series([1, 2, 3], index=TIMES[::-1]), "another order"),
        (pd.Series(TIMES, index=[2, 0, 1]), pd.Series([1, 2, 3]), "another order"),
        ([1, 3, 2], [1, 2, 3], "2 follows 3. Sort them"),
        ([1, 2, 2], [1, 2, 3], "2 is repeated. Keep one row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused(times, values, message):
    with pytest.raises(InputError, match=message):
        Observations(times, {"z": values})


def test_censoring_marks():
    values = {"a": [0.1, 2, np.nan], "b": [1, 2, 3]}
    observations = Observations(TIMES, values, censored={"a": [-1, 0, 1], "b": [0, 0, 0]})
    assert {key: side.tolist() for key, side in observations.censored.items()} == {"a": [-1, 0, 0]}
    assert [len(observations.at(row)) for row in range(3)] == [3, 2, 2]
    for marks in ({"a": [2, 0, 0]}, {"a": [True, False, False]}, {"c": [1, 0, 0]}):
        with pytest.raises(InputError, match="censored"):
            Observations(TIMES, values, censored=marks)


def test_roundoff_is_forgiven_and_nothing_more():
    shares = np.arange(1000) / 1000
    for total in (1e3, 1e6, 1e9, 1e12):
        assert (snap_to_whole(total * shares) == total / 1000 * np.arange(1000)).all()
    kept = [28.9999, 1e-9, 1e9 + 0.01, 1e14 + 0.5, np.inf]
    assert snap_to_whole(np.array(kept)).tolist() == kept
    assert Settings(particles=100 * 0.29).particles == 29


def test_steps_may_be_fractions():
    assert Settings(macro_step="1/7", micro_step=" 0.5 / 20").macro_step == 1 / 7
    for wrong in ("1/0", "1/2/3", "1/"):
        with pytest.raises(InputError, match="macro_step must be"):
            Settings(macro_step=wrong)
