"""Standard errors from one run, against the spread of many."""

import numpy as np
import pytest

from exact_filters import LINEAR_SETTINGS, linear_answers
from monte_carlo import column, replicates
from msfilter_core import Observations, load_model, simulate

SIGMA = 0.5
LINEAR = load_model("linear").with_parameters({"sigma": SIGMA})


def study(estimator, gap, rows, count, **keys):
    """The share of 95% intervals that cover, for x and y; and the log-likelihood's se over its spread."""
    times, settings = np.arange(1, rows + 1) * gap, LINEAR_SETTINGS[estimator]
    values = simulate(LINEAR, times, **LINEAR_SETTINGS["standard"]).observations.values["z"]
    values[3::7] = np.nan
    exact = linear_answers(estimator, times, values, SIGMA)
    results = replicates(
        LINEAR, Observations(times, {"z": values}), estimator, count, errors=True, **settings | keys
    )
    covered = [
        np.mean([np.abs(one.mean[name] - exact.mean[:, row]) <= 1.96 * one.se[name] for one in results])
        for row, name in enumerate("xy")
    ]
    errors, logs = column(results, "se_log_likelihood")[:, -1], column(results, "log_likelihood")[:, -1]
    return covered, np.sqrt((errors**2).mean()) / logs.std(ddof=1)


def test_a_short_series():
    covered, ratio = study("standard", 0.2, 12, 150, particles=500)
    assert min(covered) > 0.92 and max(covered) < 0.98
    assert ratio == pytest.approx(1, abs=4 / np.sqrt(2 * 150))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "gap", "rows", "keys"),
    [
        ("standard", 0.2, 50, {}),
        ("standard", 0.02, 50, {"resampling": "multinomial"}),  # the state is remembered for many rows
        ("standard", 0.2, 30, {"resampling": "residual", "resample_below": 0.5}),
        ("multiscale", 0.1, 20, {"resampling": "stratified", "particles": 500}),
    ],
)
def test_four_hundred_replicates(estimator, gap, rows, keys):
    covered, ratio = study(estimator, gap, rows, 400, **keys)
    assert min(covered) > 0.92 and max(covered) < 0.98
    assert ratio == pytest.approx(1, abs=0.2)
