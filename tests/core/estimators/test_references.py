"""Each estimator against exact filters. Allowances cover the bias of time steps of 0.01: about 1%."""

import numpy as np
import pandas as pd
import pytest

from monte_carlo import assert_likelihood, assert_mean, column, read_observations, reference, replicates
from msfilter_core import SDE, load_model, run_filter

LINEAR, DOUBLE_WELL = load_model("linear"), load_model("double_well")


def check(results, expected, names, share=0.01):
    for name in names:
        scale = expected[name] if name.startswith("var") else np.maximum(expected[name].abs(), 0.3)
        assert_mean(column(results, name), expected[name], share * scale.to_numpy(), name)
    assert_likelihood(results, expected.log_likelihood, 3 * share)


@pytest.mark.parametrize(
    ("estimator", "table", "settings"),
    [
        ("standard", "expected_eps_0.1", {"eps": 0.1}),
        ("standard", "expected_eps_0.01", {"eps": 0.01}),
        # With 512 particles, an observation in the tail leaves so few that the variance of x is 8% too low.
        pytest.param(
            "averaged", "expected_limit", {"M_drift": 500, "particles": 2048}, marks=pytest.mark.slow
        ),
        ("multiscale", "expected_limit", {"M_drift": 500}),
        pytest.param(
            "multiscale", "expected_limit", {"M_drift": 500, "increments": "gaussian"}, marks=pytest.mark.slow
        ),
        ("rao_blackwell", "expected_limit", {}),
        ("equation_free", "expected_limit", {"eps": 1e-6, "projective": True, "M_drift": 300}),
    ],
)
def test_linear(estimator, table, settings):
    observations, expected = reference("linear", table)
    count = 16 if estimator == "equation_free" else 32
    results = replicates(LINEAR, observations, estimator, count, **{"particles": 512, **settings})
    check(results, expected, ["mean_x", "var_x", "mean_y", "var_y"])


@pytest.mark.parametrize(
    ("estimator", "limit", "settings"),
    [
        ("rao_blackwell", "ess_rao_blackwell", {"particles": 2048}),
        pytest.param("standard", "ess_averaged", {"particles": 512, "eps": 3e-4}, marks=pytest.mark.slow),
        ("averaged", "ess_averaged", {"particles": 512, "M_drift": 1500}),
        pytest.param(
            "multiscale", None, {"particles": 256, "M_drift": 2000, "M": 40_000}, marks=pytest.mark.slow
        ),
    ],
)
def test_double_well(estimator, limit, settings):
    observations, expected = reference("double_well")
    results = replicates(DOUBLE_WELL, observations, estimator, 16, **settings)
    check(results, expected, ["mean_x", "var_x", "mean_x2", "mean_y", "var_y"])
    ess = column(results, "ess") / settings["particles"]
    if limit:
        assert_mean(ess, expected[limit], 0.02 * expected[limit].to_numpy(), "ess")
    else:  # a finite burst adds some noise to the weights
        assert 0.9 < ess.mean() / expected.ess_rao_blackwell.mean() < 1.01


@pytest.mark.parametrize(("name", "table"), [("linear", "expected_limit"), ("double_well", "expected")])
def test_the_grid_filter(name, table):
    observations, expected = reference(name, table)
    result = run_filter(load_model(name), observations, "exact")
    for key in expected.columns[1:]:
        if not key.startswith("ess"):
            np.testing.assert_allclose(
                column([result], key)[0], expected[key], rtol=2e-4, atol=2e-4, err_msg=key
            )


def test_error_falls_as_the_root_of_n():
    observations, _ = reference("linear", "expected_limit")
    truth = run_filter(LINEAR, observations, "exact").mean["x"]
    sizes, logs, variances = [32, 128, 512], [], []
    for size in sizes:
        means = column(replicates(LINEAR, observations, "rao_blackwell", 64, particles=size), "mean_x")
        squares = ((means - truth) ** 2).mean(axis=1)
        logs.append(0.5 * np.log(squares.mean()))
        variances.append(0.25 * squares.var(ddof=1) / 64 / squares.mean() ** 2)
    (slope, _), covariance = np.polyfit(np.log(sizes), logs, 1, w=np.array(variances) ** -0.5, cov="unscaled")
    assert abs(slope + 0.5) < 4 * np.sqrt(covariance[0, 0]) < 0.15


@pytest.mark.parametrize(
    ("resampling", "below"), [("systematic", 1), ("multinomial", 1), ("stratified", 0.3), ("residual", 0.3)]
)
def test_the_likelihood_of_the_standard_filter_is_unbiased(resampling, below):
    """With so few particles the mean of the log is far too low, while the mean of the likelihood is right."""
    first, expected = reference("linear", "expected_eps_0.1", times=3)
    settings = {"particles": 16, "eps": 0.1, "resampling": resampling, "resample_below": below}
    logs = column(replicates(LINEAR, first, "standard", 1000, **settings), "log_likelihood")[:, -1]
    assert_mean(np.exp(logs - expected.log_likelihood[2]), 1.0, allowance=0.01)
    assert logs.mean() < expected.log_likelihood[2] - 0.5


def test_averaged_weights_lower_the_variance():
    observations, _ = reference("double_well")
    one_draw, averaged = (
        column(
            replicates(DOUBLE_WELL, observations, estimator, 24, particles=128, M=1000, M_drift=200), "mean_y"
        )
        for estimator in ("averaged", "multiscale")
    )
    assert np.median(one_draw.var(axis=0) / averaged.var(axis=0)) > 10


def test_nile(public_data):
    model = SDE(
        slow={"level": {"diffusion": "sqrt(1469.1)", "initial": "normal(1000, sqrt(1e5))"}},
        observe={"volume": "normal(level, sqrt(15099))"},
        settings={"t0": "first", "macro_step": 1},
    )
    observations = read_observations(public_data("data/nile/nile.csv"), "year")
    results = replicates(model, observations, "standard", 16, particles=2000)
    assert_likelihood(results, [-639.3007])
    assert_mean(column(results, "mean_level")[:, -1], 798.3703)
    assert_mean(column(results, "var_level")[:, -1], 4032.158)
    assert run_filter(model, observations, "exact").log_likelihood[-1] == pytest.approx(-639.3007, abs=0.005)


@pytest.mark.slow
def test_volatility_on_exchange_rates(public_data):
    model, folder = load_model("volatility"), public_data("reference/volatility")
    observations, expected = (
        read_observations(folder / "observations.csv"),
        pd.read_csv(folder / "expected.csv"),
    )
    results = replicates(model, observations, "multiscale", 12, particles=256, M=600)
    assert_likelihood(results, [expected.log_likelihood.iloc[-1]], 0.1)
    for name in ("mean_x", "var_x", "mean_y"):
        assert_mean(column(results, name), expected[name], 0.005, name)
    for nu, log_likelihood in pd.read_csv(folder / "profile.csv").to_numpy()[::3]:
        results = replicates(
            model.with_parameters({"nu": nu}), observations, "rao_blackwell", 6, particles=256
        )
        assert_likelihood(results, [log_likelihood], 0.1)
