import numpy as np
import pytest

from monte_carlo import assert_mean, column, reference, replicates
from msfilter_core import SDE, Observations, load_model, run_filter, simulate
from msfilter_core.dynamics.mixing import pilot_settings, prior_mixing
from msfilter_core.tuning.pilots import describe
from msfilter_core.tuning.settling import tune

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

LINEAR, DOUBLE_WELL = load_model("linear"), load_model("double_well")


def labels(model, observations, estimator="multiscale", **settings):
    result = run_filter(model, observations, estimator, **{"particles": 128, **settings})
    return sorted(warning.partition(":")[0] for warning in result.warnings)


@pytest.mark.parametrize("micro_step", [0.002, 0.05])
def test_the_pilot_measures_the_relaxation_time(micro_step):
    """It is 1 for the linear model. The median of skewed estimates falls short of that by up to 10%."""
    mixing = prior_mixing(LINEAR, pilot_settings(LINEAR.configure(micro_step=micro_step)))
    assert mixing.relaxation * micro_step == pytest.approx(1, rel=0.25)


def test_effective_fast_samples_are_the_burst_over_twice_the_relaxation_time():
    results = replicates(
        LINEAR, Observations([0.1], {"z": [0]}), "multiscale", 8, M=20_000, M_drift=100, particles=256
    )
    assert_mean(column(results, "fast_samples"), 100, allowance=3)  # the parts of a burst are finite


def test_each_warning_fires_on_its_bad_case():
    observations, _ = reference("double_well")
    assert labels(DOUBLE_WELL, observations, M=100, M_drift=2000) == ["bursts do not mix"]
    assert labels(DOUBLE_WELL, observations, M_drift=20) == ["drift bursts do not mix"]
    assert labels(DOUBLE_WELL, observations, M_drift=1000, eps=0.1) == ["scales are not separated"]
    assert labels(LINEAR, Observations([1, 1.02], {"z": [0, 0]})) == ["scales are not separated"]
    assert labels(LINEAR, Observations([1], {"z": [0]}), "equation_free") == ["long bursts"]
    assert labels(LINEAR, Observations([1, 1.02], {"z": [0, 0]}), "standard") == []


@pytest.mark.parametrize("name", ["double_well", "linear", "enzyme", "volatility"])
@pytest.mark.parametrize("M", [None, "auto"])
def test_good_cases_draw_no_warning(name, M):
    model = load_model(name)
    observations = simulate(model, [1, 2, 3], method="averaged").observations
    assert labels(model, observations, **{"M": M} if M else {}) == []


def test_auto_is_repeatable_follows_the_time_scale_and_respects_a_given_length():
    observations, _ = reference("linear", "expected_limit")

    def chosen(**settings):
        return tune(LINEAR, LINEAR.configure(M="auto", **settings), observations)

    usual = chosen()
    assert f"M = {usual.settings.M}" in usual.notices[0].text
    assert chosen(replicate=3, seed=4).settings.M == usual.settings.M > usual.settings.M_drift
    assert 2 < chosen(micro_step=0.0025).settings.M / usual.settings.M < 8
    assert chosen(M_drift=777).settings.M_drift == 777


def test_auto_lengthens_drift_bursts_as_noise_falls():
    observations, expected = reference("double_well")
    few, many = (
        tune(DOUBLE_WELL, DOUBLE_WELL.configure(M="auto", particles=n), observations) for n in (100, 10**5)
    )
    assert many.settings.M_drift > 4 * few.settings.M_drift
    means = column(
        replicates(DOUBLE_WELL, observations, "multiscale", 16, M="auto", particles=256), "mean_x2"
    )
    assert np.mean((means.mean(axis=0) - expected.mean_x2) ** 2) < means.var(axis=0).mean()


def test_the_structure_of_a_network_is_derived():
    model = load_model("binding")
    lines, warnings = describe(model, model.configure(), 10)
    assert "conserved totals: S1 + S3; S2 + S3; S4 + 2 S5" in lines
    assert "independent fast groups: S1, S2, S3; S4, S5" in lines
    assert 2e7 < float(lines[-1].rpartition(" ")[2]) < 8e7
    assert not warnings
    enzyme = load_model("enzyme")
    lines, warnings = describe(enzyme, enzyme.configure(eps=2), 10)
    assert "totals that only slow reactions change: S + C" in lines
    assert "fast events to a slow one" in warnings[0].text


def test_noise_in_an_accumulators_drift_is_judged_against_its_spread_and_not_its_size():
    model = SDE(
        slow={"x": {"diffusion": 0.1, "initial": "normal(5, 0.3)"}, "total": {"drift": "y", "initial": 0}},
        fast={"y": {"drift": "x - y", "diffusion": 2, "initial": 5}},
        reset=["total"],
        observe={"z": "normal(total, 0.1)"},
        settings={"eps": 1e-6, "macro_step": 0.25, "micro_step": 0.1, "M": 100},
    )
    # Bursts of 5 relaxation times give the total a variance of about 0.1, where its own is 0.09.
    assert labels(model, Observations([1], {"z": [5]}), M_drift=50) == ["drift bursts do not mix"]
    assert labels(model, Observations([1], {"z": [5]}), M_drift=5000) == []
