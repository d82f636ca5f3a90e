"""Smoothing, quantiles, predictions and trajectories against exact answers."""

import numpy as np
import pytest
from scipy import stats

from exact_filters import GENE, GENE_STATES, LINEAR_SETTINGS, gene_answers, linear_answers
from monte_carlo import assert_mean, replicates
from msfilter_core import SDE, Observations, load_model, run_filter, simulate

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

SIGMA, LEVELS = 0.5, np.array([0.1, 0.5, 0.9])
LINEAR = load_model("linear").with_parameters({"sigma": SIGMA})
TIMES = np.array([0, 0.2, 0.4, 0.6, 1, 1.2, 1.4, 1.6, 2.2, 2.4, 2.6, 2.8])
VALUES = np.array([0.4, 1.1, np.nan, 0.2, -0.9, -1.3, -0.1, np.nan, 0.8, 1.5, 0.3, 0.6])
EVERYTHING = {"smooth": True, "quantiles": LEVELS, "errors": True, "forecast": 0.4, "trajectories": 20}


def expectations(estimator):
    """For each output, how to read it from a result, and its exact value."""
    exact = linear_answers(estimator, [*TIMES, 3, 3.2], [*VALUES, np.nan, np.nan], SIGMA)

    def quantiles(mean, var):
        return stats.norm.ppf(LEVELS, mean[:, None], var[:, None] ** 0.5)

    for row, name in enumerate("xy"):
        yield "mean", name, exact.mean[:, row]
        yield "quantiles", name, quantiles(exact.mean[:, row], exact.var[:, row])
        yield "smoothed_mean", name, exact.smoothed_mean[:, row]
        yield "smoothed_var", name, exact.smoothed_var[:, row]
        yield "smoothed_quantiles", name, quantiles(exact.smoothed_mean[:, row], exact.smoothed_var[:, row])
    yield "predicted_mean", "z", exact.predicted_mean
    yield "predicted_var", "z", exact.predicted_var
    yield "predicted_quantiles", "z", quantiles(exact.predicted_mean, exact.predicted_var)
    yield (
        "pit",
        "z",
        stats.norm.cdf([*VALUES, np.nan, np.nan], exact.predicted_mean, exact.predicted_var**0.5),
    )


@pytest.mark.parametrize(
    ("estimator", "keys"),
    [
        ("standard", {}),
        ("standard", {"resampling": "multinomial", "resample_below": 0.5}),
        ("multiscale", {}),
        ("rao_blackwell", {"resampling": "residual"}),
        pytest.param("averaged", {"resampling": "stratified"}, marks=pytest.mark.slow),
        pytest.param("equation_free", {}, marks=pytest.mark.slow),
    ],
)
def test_linear(estimator, keys):
    keys = LINEAR_SETTINGS[estimator] | EVERYTHING | keys
    results = replicates(LINEAR, Observations(TIMES, {"z": VALUES}), estimator, 24, particles=1500, **keys)
    assert results[0].times[-2:].tolist() == [3, 3.2]
    assert results[0].is_forecast.tolist() == [False] * 12 + [True] * 2
    for field, name, exact in expectations(estimator):
        found = np.array([getattr(result, field)[name] for result in results])
        assert np.array_equal(np.isnan(found[0]), np.isnan(exact))
        assert_mean(np.nan_to_num(found), np.nan_to_num(exact), label=f"{field}[{name}]")
    exact = linear_answers(estimator, [*TIMES, 3, 3.2], [*VALUES, np.nan, np.nan], SIGMA)
    x, y = (np.array([one.trajectories[name] for one in results]) for name in "xy")
    x, y = x - exact.smoothed_mean[:, 0], y - exact.smoothed_mean[:, 1]
    assert_mean(x.mean(axis=1), 0.0)
    assert_mean((y**2).mean(axis=1), exact.smoothed_var[:, 1])
    assert_mean((x[..., 1:] * x[..., :-1]).mean(axis=1), exact.lagged_covariance)


@pytest.mark.slow
def test_the_grid_filter():
    keys = EVERYTHING | {"trajectories": 64}
    result = run_filter(LINEAR, Observations(TIMES, {"z": VALUES}), "exact", **keys)
    for field, name, exact in expectations("exact"):
        # The fast variable is drawn at each node: some 5,000 draws count, so a decile has an sd under 0.03.
        drawn = name == "z" or (name == "y" and "quantiles" in field)
        tolerance = 0.1 if drawn else 0.035 if "quantiles" in field else 3e-4  # the widest spacing is 0.032
        np.testing.assert_allclose(getattr(result, field)[name], exact, atol=tolerance, err_msg=field)
    assert not result.se_log_likelihood.any() and not result.se["x"].any()
    exact = linear_answers("exact", result.times, [*VALUES, np.nan, np.nan], SIGMA)
    np.testing.assert_allclose(result.log_likelihood, exact.log_likelihood, atol=1e-3)
    x = result.trajectories["x"] - exact.smoothed_mean[:, 0]
    assert_mean(x, 0.0)
    assert_mean(x[:, 1:] * x[:, :-1], exact.lagged_covariance)


@pytest.mark.parametrize(
    ("estimator", "eps"), [("standard", 0.3), ("multiscale", 1e-6), ("rao_blackwell", 1e-6)]
)
def test_a_network_against_its_lattice(estimator, eps):
    times, values = np.arange(1, 9) / 2, np.array([9, 15, np.nan, 6, 4, 12, 18, 7])
    keys = {"smooth": True, "predict": True, "quantiles": 0.5, "particles": 1000, "eps": eps}
    results = replicates(GENE, Observations(times, {"z": values}), estimator, 16, **keys)
    predicted, _, smoothed = gene_answers(times, values, eps)
    slack = 1e-6  # the lattice is at eps = 1e-6, and the averaged estimators at 0
    for name, states in GENE_STATES.items():
        assert_mean([one.smoothed_mean[name] for one in results], mean := smoothed @ states, slack, name)
        assert_mean([one.smoothed_var[name] for one in results], smoothed @ states**2 - mean**2, slack, name)
    rates = 0.5 + 2 * GENE_STATES["P"] + 6 * GENE_STATES["On"]
    assert_mean([one.predicted_mean["z"] for one in results], mean := predicted @ rates)
    assert_mean([one.predicted_var["z"] for one in results], mean + predicted @ rates**2 - mean**2)
    medians = (smoothed.reshape(-1, 2, 40).sum(axis=1).cumsum(axis=1) < 0.5).sum(axis=1)
    found = np.array([one.smoothed_quantiles["P"][:, 0] for one in results])
    assert np.array_equal(found, found.round()) and np.abs(found - medians).max() <= 1


@pytest.mark.parametrize("estimator", ["multiscale", "rao_blackwell"])
def test_quantiles_of_a_law_with_two_peaks(estimator):
    """With x held at 1.2 and nothing seen, y has the density exp(-(x^2 - y^2)^2)."""
    model = SDE(
        slow={"x": {"initial": 1.2}},
        fast={"y": {"drift": "2*(x**2 - y**2)*y", "diffusion": 1, "initial": "normal(0, 1)"}},
        observe={"z": "normal(y, 0.1)"},
        settings={"M": 2000, "M_drift": 1, "macro_step": 1, "micro_step": 0.002, "eps": 1e-6},
    )
    levels, y = [0.05, 0.25, 0.45, 0.55, 0.75, 0.95], np.linspace(-3, 3, 6001)
    sums = np.exp(-((1.44 - y**2) ** 2)).cumsum()
    results = replicates(model, Observations([1], {}), estimator, 16, quantiles=levels, particles=2000)
    found = np.interp([one.quantiles["y"][0] for one in results], y, sums / sums[-1])
    assert_mean(found, levels)


def test_smoothing_the_double_well_matches_the_grid():
    model = load_model("double_well")
    observations = Observations(np.arange(1, 7) / 10, {"z": [0.3, -0.6, 1.4, -1.5, 1.7, 0.1]})
    exact = run_filter(model, observations, "exact", smooth=True)
    results = replicates(model, observations, "rao_blackwell", 16, smooth=True, macro_step=0.002)
    for name in ("x2", "y"):
        assert_mean([one.smoothed_mean[name] for one in results], exact.smoothed_mean[name], 0.002, name)
    assert np.abs(exact.smoothed_mean["x2"] - exact.mean["x2"]).max() > 0.02


@pytest.mark.parametrize("counts", [False, True])
def test_pit_values_are_uniform_under_the_true_model_only(counts):
    model, keys = (GENE, {"eps": 0.3}) if counts else (LINEAR, LINEAR_SETTINGS["standard"])
    data = simulate(model, np.arange(1, 601) * 0.4, method="full", **keys).observations

    def p_value(values):
        result = run_filter(model, Observations(data.times, {"z": values}), "standard", predict=True, **keys)
        return stats.kstest(result.pit["z"], "uniform").pvalue

    assert p_value(data.values["z"]) > 1e-3
    assert p_value(2 * data.values["z"]) < 1e-6


@pytest.mark.slow
def test_smoothing_is_as_good_at_the_start_of_a_long_series():
    keys, times = LINEAR_SETTINGS["standard"], np.arange(1, 2001) * 0.2
    data = simulate(LINEAR, times, method="full", **keys).observations
    exact = linear_answers("standard", times, data.values["z"], SIGMA)
    results = replicates(LINEAR, data, "standard", 8, smooth=True, particles=2000, **keys)
    scores = np.array([one.smoothed_mean["x"] - exact.smoothed_mean[:, 0] for one in results])
    scores /= exact.smoothed_var[:, 0] ** 0.5
    assert_mean(scores[:, :20], 0.0)
    assert_mean(
        [np.mean(one.smoothed_var["x"][:100] / exact.smoothed_var[:100, 0]) for one in results], 1, 0.01
    )
    # A whole path would have one ancestor left at the start, and so an error of a whole standard deviation.
    errors = np.sqrt((scores**2).mean(axis=0))
    assert np.median(errors[:100]) < 1.5 * np.median(errors[-500:]) < 0.25
