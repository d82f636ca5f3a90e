"""How a check spends its budget and what it advises, on black boxes, which need no compiling."""

import dataclasses
import math

import numpy as np
import pytest

from msfilter_core import BlackBox, FilterError, Observations
from msfilter_core.checking.advice import Check, carry_out
from msfilter_core.checking.ladders import rounded

DATA = Observations([1, 2, 3, 4], {"z": [0.9, -0.4, 0.5, 1.1]})


def decay(state, t, dt, rng, p):
    moved = state - p["rate"] * state * dt + dt**0.5 * rng.normal(size=state.shape)
    return np.where(p["rate"] * dt > 2, np.nan, moved)


def box(rate=1.5, observe="normal(x, 0.5)"):
    prior = {"x": "normal(2, 0.5)"}
    return BlackBox(
        decay, variables=["x"], slow=["x"], prior=prior, observe={"z": observe}, parameters={"rate": rate}
    )


def report_of(model=None, data=DATA, budget=10, tolerance=0.5, estimator="standard", copies=1, **keys):
    check = Check([(model or box(), data)] * copies, estimator, tolerance, budget, clock=False, **keys)
    report = carry_out(check.conduct())
    assert report.spent <= 1.01 * budget
    return report, {one.source: one for one in report.findings}


def euler_likelihood(step, rate=1.5):
    """By the Kalman filter of the box as it is stepped."""
    mean, variance, total, count = 2.0, 0.25, 0.0, round(1 / step)
    for z in DATA.values["z"]:
        kept = (1 - rate * step) ** count
        mean, variance = kept * mean, kept**2 * variance + step * (1 - kept**2) / (1 - (1 - rate * step) ** 2)
        total -= 0.5 * math.log(2 * math.pi * (variance + 0.25)) + 0.5 * (z - mean) ** 2 / (variance + 0.25)
        gain = variance / (variance + 0.25)
        mean, variance = mean + gain * (z - mean), variance * (1 - gain)
    return total


def test_a_long_step_is_measured_mended_and_then_found_fine():
    report, found = report_of(macro_step=1)
    step = found["macro_step"]
    assert step.verdict == "too large"
    assert (
        abs(step.shift.likelihood.value - euler_likelihood(1) + euler_likelihood(1e-6))
        < 4 * step.shift.likelihood.se
    )
    assert report.confirmed
    assert abs(euler_likelihood(report.overrides["macro_step"]) - euler_likelihood(1e-6)) < 0.5
    assert {one.verdict for one in report_of(**report.overrides)[0].findings} == {"fine"}


def test_a_step_longer_than_the_gaps_is_not_compared_with_itself():
    assert report_of(macro_step=1000, budget=3)[1]["macro_step"].verdict == "too large"


@pytest.mark.slow
def test_series_add_up():
    shift = report_of(macro_step=1, copies=3, budget=3)[1]["macro_step"].shift.likelihood
    single = euler_likelihood(1) - euler_likelihood(1e-6)
    assert abs(shift.value - 3 * single) < 4 * shift.se < abs(shift.value - single)


@pytest.mark.slow
def test_a_step_that_blows_up_is_too_large():
    report, found = report_of(box(rate=10), macro_step=0.5, budget=3)
    assert (found["macro_step"].verdict, found["particles"].verdict) == ("too large", "undecided")
    assert "became infinite" in found["macro_step"].method
    assert report.overrides["macro_step"] <= 0.125


def test_a_failure_that_no_step_mends_is_raised():
    with pytest.raises(FilterError, match="with shorter steps too: x became infinite"):
        report_of(box(rate=1e9), macro_step=0.5)


@pytest.mark.slow
def test_too_few_particles_are_mended():
    report, found = report_of(macro_step=0.1, particles=10, budget=5)
    assert found["particles"].verdict == "too large"
    assert report.confirmed
    assert 100 <= report.overrides["particles"] <= 2000


@pytest.mark.slow
def test_particles_that_all_die_are_too_few():
    report, found = report_of(
        box(observe={"log_density": "log(where(abs(z - x) < 0.02, 25, 0))"}),
        macro_step=0.25,
        particles=20,
        budget=2,
    )
    assert (found["particles"].verdict, found["particles"].shift.likelihood.value) == ("too large", -math.inf)
    assert report.overrides["particles"] > 300


@pytest.mark.slow
def test_a_vast_number_of_particles_is_judged_from_fewer_and_loosened():
    report, found = report_of(macro_step=0.05, particles=10**8, budget=5)
    assert found["particles"].verdict == "fine"
    assert found["particles"].method.startswith("scaled from")
    assert report.overrides["particles"] < 10_000


@pytest.mark.slow
def test_the_budget_that_is_named_settles_what_was_undecided():
    step = report_of(macro_step=0.01, tolerance=0.025, budget=0.2)[1]["macro_step"]
    assert step.verdict == "undecided"
    assert step.needed_budget < 30
    assert (
        report_of(macro_step=0.01, tolerance=0.025, budget=step.needed_budget)[1]["macro_step"].verdict
        != "undecided"
    )


def test_a_budget_too_small_for_one_run_starts_none():
    report, found = report_of(macro_step=1e-9, budget=1)
    assert report.spent == 0
    assert {one.verdict for one in found.values()} == {"undecided"}
    assert found["macro_step"].needed_budget > 1e6


@pytest.mark.slow
def test_a_mend_that_passes_the_budget_is_left_out_of_the_line():
    report, found = report_of(macro_step=1, particles=10**7, budget=5)
    assert report.unaffordable == ["macro_step"]
    assert not report.confirmed
    assert "macro_step" not in report.overrides
    assert found["macro_step"].advised_seconds > 5


@pytest.mark.parametrize(("slowness", "by_the_clock"), [(0.1, False), (1.9, False), (30, True)])
def test_the_clock_matters_only_when_runs_are_far_slower_than_counted(slowness, by_the_clock):
    check = Check([(box(), DATA)], "standard", 0.02, 0.4, macro_step=0.25)

    def perform(batches):
        return [
            [
                dataclasses.replace(
                    one, cpu_seconds=slowness * check.ledger.counted(batch.point, batch.particles)
                )
                for one in dataclasses.replace(batch, most_seconds=math.inf).perform()
            ]
            for batch in batches
        ]

    report = carry_out(check.conduct(), perform)
    assert report.by_the_clock == by_the_clock
    if by_the_clock:
        assert report.cpu_seconds < 0.5
    else:
        assert report.findings == report_of(macro_step=0.25, tolerance=0.02, budget=0.4)[0].findings


@pytest.mark.slow
def test_weights_that_lag_are_mended_by_a_shorter_burst():
    def advance(state, t, dt, rng, p):
        x, y = state
        h = dt / p["eps"]
        return np.array([x + 3 * dt, y + h * (x - y) + h**0.5 * rng.normal(size=y.shape)])

    prior, observe = {"x": "normal(0, 1)", "y": 0}, {"z": "normal(y, 0.5)"}
    model = BlackBox(advance, variables=["x", "y"], slow=["x"], prior=prior, observe=observe)
    keys = {"estimator": "equation_free", "eps": 0.1, "micro_step": 0.25, "M": 30, "budget": 4}
    found = report_of(model, Observations([1, 2], {"z": [3.1, 5.8]}), **keys)[1]
    assert list(found) == ["micro_step", "M", "particles"]
    assert found["M"].verdict == "too large"
    assert found["M"].advice["M"] < 10


def test_advice_is_in_round_numbers_on_the_safe_side():
    for value in 10 ** np.random.default_rng(0).uniform(-9, 9, 200):
        assert 0.74 * value < rounded(value, up=False) <= value <= rounded(value, up=True) < 1.34 * value
    assert rounded(0.1 / 4, up=False) == 0.025
