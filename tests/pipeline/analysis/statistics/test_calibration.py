"""The verdict on a model is quiet when the model is true, and names the fault when it is not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

from msfilter.analysis.statistics.calibration import FALSE_ALARMS, fit_tests, predictions, verdict
from msfilter_core import SDE, run_filter, simulate


def judged(scores):
    table = pd.DataFrame({"name": "z", "run": 0, "score": scores, "pit": stats.norm.cdf(scores)})
    return verdict(fit_tests(table))


@pytest.mark.parametrize("length", [3, 30, 300])
def test_a_true_model_is_seldom_blamed(length):
    rng = np.random.default_rng(length)
    alarms = sum(not judged(rng.standard_normal(length)).fits for _ in range(150))
    assert alarms <= stats.binom(150, FALSE_ALARMS).ppf(0.999)


@pytest.mark.parametrize(
    ("distort", "words"),
    [
        (lambda z: z + 0.5, "are too low"),
        (lambda z: z - 0.5, "are too high"),
        (lambda z: z * 1.5, "too narrow"),
        (lambda z: z / 1.5, "too wide"),
        (lambda z: signal.lfilter([0.75**0.5], [1, -0.5], z), "come in runs"),
        (lambda z: signal.lfilter([0.75**0.5], [1, 0.5], z), "alternate in sign"),
        (lambda z: np.append(z, 6), "all but impossible"),
        (lambda z: np.sign(z), "wrong shape"),
    ],
)
def test_each_fault_is_named(distort, words):
    found = judged(distort(np.random.default_rng(0).standard_normal(300)))
    assert not found.fits and words in found.headline


def one_run(particles=1000, **variables):
    arrays = {f"{key}_z": (("run", "time"), [values]) for key, values in variables.items()}
    times = np.arange(len(variables["pit"]))
    return xr.Dataset(arrays, {"time": times, "estimator": "standard", "particles": ("run", [particles])})


def test_a_likely_count_or_limit_is_no_surprise_whatever_pit_it_drew():
    table = predictions(
        one_run(
            observed=[0, 5, 4, 9],
            censored=[0, -1, 0, 1],
            predicted_mean=[0.1, 0, 1, 0],
            predicted_var=[0.1, 1, 1, 1],
            pit=[1e-5, 1e-5, 0.99, 1.0],
        )
    )
    np.testing.assert_allclose(table["surprise"], [0.1**0.5, 0, stats.norm.ppf(0.99), 9])


def test_a_value_past_the_last_of_a_few_particles_convicts_no_model():
    pit = np.append(np.random.default_rng(0).random(50), 1e-40)
    ones = np.ones(len(pit))
    ds = one_run(100, observed=ones, predicted_mean=ones, predicted_var=ones, pit=pit)
    assert verdict(fit_tests(predictions(ds))).fits
    assert not verdict(fit_tests(predictions(ds.assign_coords(estimator="exact")))).fits


@pytest.mark.parametrize(
    ("law", "wrong", "words"),
    [
        ("normal(x, s)", {"s": 1.5}, "too narrow"),
        ("poisson(s*exp(x))", {"s": 2.0}, "too low"),  # most counts are 0 under the true model
    ],
)
@pytest.mark.slow
def test_the_verdict_on_a_real_filter(law, wrong, words):
    def model(s):
        slow = {"x": {"drift": "-x", "diffusion": "0.7", "initial": "normal(0, 0.5)"}}
        return SDE(slow=slow, parameters={"s": s}, observe={"z": law})

    def judge(source, seed):
        data = simulate(source, np.arange(1.0, 201), seed=seed, macro_step=0.1).observations
        result = run_filter(
            model(0.4), data, "standard", particles=500, macro_step=0.1, predict=True, seed=seed
        )
        fields = {key: getattr(result, key)["z"] for key in ("predicted_mean", "predicted_var", "pit")}
        return verdict(fit_tests(predictions(one_run(500, observed=data.values["z"], **fields))))

    assert sum(not judge(model(0.4), seed).fits for seed in range(10)) <= stats.binom(10, FALSE_ALARMS).ppf(
        0.999
    )
    assert words in judge(model(**wrong), 0).headline
