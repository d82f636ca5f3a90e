import numpy as np
import pytest
import xarray as xr
from scipy import stats

from made_up import made_up, unfinish
from msfilter.analysis.statistics import (
    cost_scaling,
    equal_error_gain,
    error_scaling,
    ess_ratio,
    likelihood_profile,
    variance_ratio,
)
from msfilter_core.errors import InputError

WITH_EXACT = ("standard", "multiscale", "exact")
MULTISCALE = {"estimator": "multiscale"}


def test_the_headline_is_the_ratio_of_means_without_t0_and_unobserved_times():
    ds = made_up(times=[0, 1, 2, 3])
    ds.ess[0] = [[500, 500], [10, 400], [1000, 1000], [90, 200]]
    ds.observed_z[0, 2] = np.nan
    result = ess_ratio(ds).sel(MULTISCALE)
    assert (result.ratio, result.ess) == pytest.approx((6, 300))
    assert result.ratio_low.isnull() and result.replicates == 1
    assert ess_ratio(ds, by_time=True).ratio.sel(MULTISCALE).values == pytest.approx([1, 40, 1, 200 / 90])


def test_the_baseline_is_averaged_only_where_standard_did_not_finish():
    ds = made_up(("standard", "averaged", "multiscale"), eps=[1e-2, 1e-4], noise=0)
    result = ess_ratio(unfinish(ds, ds.eps == 1e-4, "standard", "skipped"))
    assert result.baseline.values.tolist() == ["averaged", "standard"]
    assert result.ratio.sel(MULTISCALE).values == pytest.approx([0.6 / 0.11, 6])
    assert result.ess.sel(eps=1e-4, estimator="standard").isnull()
    assert ess_ratio(ds, baseline="multiscale").ratio.sel(eps=1e-2, estimator="standard") == pytest.approx(
        1 / 6
    )


def test_without_a_baseline_there_are_sizes_but_no_ratios():
    result = ess_ratio(made_up(("multiscale",), noise=0))
    assert result.ess.item() == pytest.approx(600)
    assert result.ratio.isnull().all() and result.baseline == ""


@pytest.mark.parametrize("status", ["failed", "pending", "skipped"])
def test_unfinished_results_change_nothing(status):
    ds = made_up(WITH_EXACT, replicate=range(4))
    without = ds.isel(run=[0, 1, 2]).copy(deep=True)
    unfinish(ds, [3], "multiscale", status)
    for statistic, name in (
        (ess_ratio, "ess_high"),
        (variance_ratio, "variance_high"),
        (error_scaling, "error"),
    ):
        xr.testing.assert_allclose(
            statistic(ds)[name].sel(MULTISCALE), statistic(without)[name].sel(MULTISCALE)
        )


def test_a_shared_computation_is_one_sample():
    result = cost_scaling(made_up(WITH_EXACT, M=[100, 1000], replicate=range(3)))
    assert (result.replicates == xr.DataArray([3, 3, 1], dims="estimator")).all()
    assert result.cost_low.sel(estimator="exact").isnull().all()


@pytest.mark.parametrize(("simulated", "samples"), [(True, 2), (False, 6)])
def test_replicates_on_one_data_set_are_one_sample_where_seeds_change_the_data(simulated, samples):
    assert (
        ess_ratio(made_up(seed=[0, 1], replicate=range(3), simulated=simulated)).replicates == samples
    ).all()


def test_cost_slopes_and_crossover_ignore_projected_costs():
    ds = made_up(eps=[1e-1, 1e-2, 1e-3, 1e-6], M=[100, 10_000], noise=0)
    result = cost_scaling(unfinish(ds, ds.eps == 1e-6, "standard", "skipped", projected=7.0))
    np.testing.assert_allclose(result.slope - xr.DataArray([-1, 0], dims="estimator"), 0, atol=1e-9)
    np.testing.assert_allclose(result.crossover_eps.sel(MULTISCALE) * result.M, 1)
    skipped = result.sel(eps=1e-6, estimator="standard")
    assert skipped.cost.isnull().all() and (skipped.projected_seconds == 7).all()
    assert result.cost.sel(eps=0.1, M=100, measure="steps", estimator="standard") == pytest.approx(1e7)


def test_one_eps_has_a_cost_but_no_slope_and_parallel_lines_never_cross():
    result = cost_scaling(made_up())
    assert result.cost.notnull().all() and result.slope.isnull().all()
    ds = made_up(eps=[1e-1, 1e-2])
    ds.cpu_seconds[..., 1] = ds.cpu_seconds[..., 0] * (1 + ds.eps)
    assert cost_scaling(ds).crossover_eps.sel(measure="cpu_seconds").isnull().all()


def test_a_slope_is_never_fitted_across_settings_that_differ():
    ds = made_up(eps=[1e-1, 1e-2], particles=[10, 1000]).isel(run=[0, 3])
    assert cost_scaling(ds).slope.isnull().all()


def test_variance_is_taken_within_a_data_set():
    ds = made_up(seed=[0, 1], replicate=range(3))
    expected = ds.mean_x.groupby("seed").var(ddof=1).mean(["seed", "time"]).values
    assert variance_ratio(ds).variance.sel(quantity="x").values == pytest.approx(expected)
    assert variance_ratio(made_up(seed=range(4))).variance.isnull().all()


def test_two_replicates_give_a_variance_but_no_interval():
    result = variance_ratio(made_up(replicate=[0, 1]))
    assert result.ratio.notnull().all() and result.ratio_low.isnull().all()


@pytest.mark.parametrize(
    ("estimators", "simulated", "reference"),
    [(WITH_EXACT, True, "exact"), (WITH_EXACT[:2], True, "truth"), (WITH_EXACT[:2], False, "replicates")],
)
def test_errors_are_from_the_best_reference_there_is(estimators, simulated, reference):
    ds = made_up(estimators, simulated=simulated, replicate=range(3))
    means = ds.mean_x.sel(MULTISCALE)
    square = {
        "exact": lambda: (means - ds.mean_x.sel(estimator="exact")) ** 2,
        "truth": lambda: (means - ds.truth_x) ** 2,
        "replicates": lambda: means.var("run", ddof=1),
    }[reference]()
    result = error_scaling(ds, quantities=["x"])
    assert result.attrs["reference"] == reference
    assert result.error.sel(MULTISCALE).item() == pytest.approx(square.mean().item() ** 0.5)


def test_bias_counts_against_the_gain_when_there_is_an_exact_filter():
    ds = made_up(WITH_EXACT, M=10, noise=0)  # a tenth of standard's cost
    ds.mean_x[:] = [0.1, 0.2, 0.0]
    assert equal_error_gain(ds).gain.sel(MULTISCALE).sel(quantity="x") == pytest.approx(10 / 4)


def test_the_gain_is_not_measured_from_the_hidden_path():
    ds = made_up(replicate=range(3), noise=0)  # equal costs
    expected = variance_ratio(ds).ratio.sel(quantity=["x", "y"])
    xr.testing.assert_allclose(equal_error_gain(ds).gain, expected)


def test_a_profile_maximises_over_the_other_parameters():
    ds = made_up(params_k=[0.5, 1, 1.5, 2, 2.5, 3], params_c=[1.0, 2.0, 4.0], simulated=False, noise=0)
    result = likelihood_profile(ds, "k").sel(MULTISCALE)
    np.testing.assert_allclose(result.log_likelihood, -50 - 2 * (result.params_k - 2) ** 2)
    assert (result.maximum, result.best, result.best_low, result.best_high) == (-50, 2, 1, 3)


def test_a_profile_that_still_rises_at_the_end_has_no_upper_bound():
    result = likelihood_profile(made_up(params_k=[0.0, 1.0, 1.5], simulated=False, noise=0)).sel(MULTISCALE)
    assert (result.best, result.best_low) == (1.5, 0) and result.best_high.isnull()


def test_the_interval_of_a_mean_is_students():
    ds = made_up(params_k=[1.0, 2.0], replicate=range(5), simulated=False)
    expected = stats.ttest_1samp(ds.log_likelihood.values[ds.params_k == 1, -1, 0], 0).confidence_interval()
    result = likelihood_profile(ds).sel(params_k=1, estimator="standard")
    assert (result.log_likelihood_low, result.log_likelihood_high) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: likelihood_profile(made_up(params_k=[1.0, 2.0])), "data of its own"),
        (lambda: likelihood_profile(made_up()), "needs a swept parameter"),
        (lambda: likelihood_profile(made_up(params_k=[1, 2], params_c=[1, 2])), "Name the parameter"),
        (lambda: likelihood_profile(made_up(params_rate=[1, 2]), "rat"), "Did you mean 'rate'"),
        (lambda: ess_ratio(made_up(), baseline="standrd"), "Did you mean 'standard'"),
        (lambda: variance_ratio(made_up(), quantities=["w"]), "has no 'w'"),
        (lambda: error_scaling(made_up(), reference="exact"), "has no 'exact'"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
