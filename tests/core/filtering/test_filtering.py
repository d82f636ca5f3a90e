import io
import math
from dataclasses import replace

import numpy as np
import pytest

from chunking import Pieces
from monte_carlo import assert_likelihood, assert_mean, column, kalman, replicates
from msfilter_core import (
    SDE,
    Filter,
    FilterError,
    FilterWarning,
    InputError,
    Observations,
    UnsupportedError,
    load_model,
    run_filter,
)
from msfilter_core.filtering.problem import Problem
from msfilter_core.tuning.costs import expected_steps

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

LINEAR = load_model("linear")
ESTIMATORS = ["standard", "averaged", "rao_blackwell", "multiscale", "equation_free"]
DATA = Observations([0.2, 0.5, 0.6], {"z": [0.3, math.nan, -0.2]})
SMALL = {"particles": 101, "M": 50}


def outcome(estimate):
    return repr(replace(estimate, cpu_seconds=0))


@pytest.mark.parametrize(
    ("name", "estimator"),
    [*(("linear", one) for one in [*ESTIMATORS, "exact"]), *(("enzyme", one) for one in ESTIMATORS)],
)
def test_chunking_and_resuming_change_no_bit(name, estimator):
    model = load_model(name)
    settings = (
        {**SMALL, "eps": 1e-4, "projective": True}
        if name == "linear" and estimator == "equation_free"
        else SMALL
    )

    def run(size, restart):
        running, found = Filter(model, estimator, **settings), []
        for time, z in zip(DATA.times, DATA.values["z"], strict=True):
            found.append(outcome(running.update(time, {model.observed[0]: z}, Pieces(size))))
            if restart:
                np.savez(file := io.BytesIO(), **running.snapshot())
                running = Filter(model, estimator, **settings)
                running.restore(np.load(io.BytesIO(file.getvalue())))
        return found

    assert run(10**6, False) == run(1, False) == run(40, True)


def test_replicates_seeds_and_times_have_their_own_streams():
    runs = [{"replicate": r} for r in range(4)] + [{"seed": 1}]
    found = [run_filter(LINEAR, DATA, "standard", particles=32, **one).mean["x"][0] for one in runs]
    assert len(set(found)) == 5
    walk = Filter(
        SDE(slow={"x": {"diffusion": 1, "initial": 0}}, observe={"z": "normal(x, 1)"}), particles=4000
    )
    walk.update(1)
    first = walk.particles["x"]
    walk.update(2)
    assert_mean(first * (walk.particles["x"] - first), 0.0)
    assert len(set(first)) == 4000


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_missing_observations_add_nothing(estimator):
    data = Observations([0.1, 0.2, 0.3], {"z": [math.nan, math.nan, 0.3]})
    result = run_filter(LINEAR, data, estimator, **SMALL)
    assert result.log_likelihood[:2].tolist() == [0, 0]
    assert result.ess[:2] == pytest.approx(101)
    assert result.log_likelihood[2] < 0


def test_partly_missing_observations_and_correlated_noise_match_kalman():
    model = SDE(
        slow={
            "u": {"drift": "-u + v/2", "diffusion": {"A": 1}, "initial": "normal(1, 1)"},
            "v": {"drift": "-v", "diffusion": {"A": 0.8, "B": 0.6}, "initial": 0},
        },
        observe={"a": "normal(u, 0.5)", "b": "normal(v, 0.5)"},
    )
    data = Observations([0.5, 1, 1.7], {"a": [1.2, math.nan, 0.1], "b": [math.nan, -0.6, math.nan]})
    means, variances, logs = kalman(
        [[-1, 0.5], [0, -1]], [[1, 0], [0.8, 0.6]], [1, 0], np.diag([1, 0]), np.eye(2), 0.5, data
    )
    results = replicates(model, data, "standard", 32, macro_step=0.002, resample_below=0.5)
    for index, key in enumerate("uv"):
        assert_mean(column(results, f"mean_{key}"), means[:, index], 0.002)
        assert_mean(column(results, f"var_{key}"), variances[:, index], 0.002)
    assert_likelihood(results, logs, 0.002)
    for estimator in ESTIMATORS:  # with nothing fast, they coincide
        same = run_filter(model, data, estimator, macro_step=0.002, resample_below=0.5)
        assert np.array_equal(same.mean["u"], results[0].mean["u"])


CLOCK = SDE(
    slow={"x": {"drift": 1, "initial": 0}, "w": {"drift": "t", "initial": 0}},
    observe={"z": "poisson(max(1 - x, 0))"},
    settings={"macro_step": 0.1, "particles": 1},
)


@pytest.mark.parametrize(
    ("t0", "times", "steps"),
    [(0, [0.1, 0.25, 1.0], [1, 2, 8]), (1000, 1000 + np.arange(1, 11) / 10, [1] * 10)],
)
def test_steps_land_on_each_time_without_slivers(t0, times, steps):
    result = run_filter(CLOCK, Observations(times, {}), t0=t0)
    assert result.steps.tolist() == steps
    assert result.mean["x"] == pytest.approx(np.array(times) - t0)
    assert result.mean["w"][-1] == pytest.approx((times[-1] ** 2 - t0**2) / 2, abs=0.051)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_observation_at_t0_weights_the_prior(estimator):
    results = replicates(LINEAR, Observations([0], {"z": [0.5]}), estimator, 16)
    assert_likelihood(results, [-0.5 * math.log(2 * math.pi * 1.01) - 0.125 / 1.01])
    assert_mean(column(results, "mean_x"), 0.0)
    assert results[0].steps[0] == 0


def test_times_out_of_order_are_refused():
    with pytest.raises(InputError, match="Set t0"):
        Filter(LINEAR).update(-1, {"z": 0})
    running = Filter(CLOCK)
    running.update(1)
    with pytest.raises(InputError, match="must rise"):
        running.update(1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_wild_observation_gives_a_finite_likelihood_and_a_warning(estimator):
    with pytest.warns(FilterWarning, match="low ESS"):
        result = run_filter(LINEAR, Observations([1], {"z": [100]}), estimator, **SMALL)
    assert -1e6 < result.log_likelihood[0] < -1000
    assert 0 <= result.var["y"][0] < 1


def test_an_impossible_observation_fails_and_leaves_the_filter_as_it_was():
    running = Filter(CLOCK)
    before = running.update(0.5, {"z": 1}).log_likelihood
    with pytest.raises(FilterError, match="no particle can explain z=3 at t=2") as caught:
        running.update(2, {"z": 3})
    assert caught.value.log_likelihood == -math.inf
    assert running.update(2, {"z": 0}).log_likelihood == pytest.approx(before)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("particles", "M"), [(1, 1), (63, 7), (101, 1)])
def test_odd_sizes_work_and_padding_never_counts(estimator, particles, M):
    result = run_filter(LINEAR, DATA, estimator, particles=particles, M=M)
    one = run_filter(LINEAR, DATA, estimator, particles=1, M=M)
    assert np.array_equal(result.steps, particles * one.steps)
    assert np.all((result.ess >= 1) & (result.ess <= particles))
    assert np.isfinite(result.log_likelihood).all()


def test_work_counts():
    data, settings = Observations([1], {"z": [0]}), {"particles": 10, "M": 200, "M_drift": 30, "burn_in": 0.1}
    for estimator, steps in [
        ("standard", 10_000),
        ("multiscale", 3 + 100 * 31 + 220),
        ("rao_blackwell", 100),
    ]:
        assert run_filter(LINEAR, data, estimator, **settings).steps[0] == 10 * steps
    assert expected_steps(LINEAR, "standard", LINEAR.configure(**settings), 1, 1) == pytest.approx(100_000)


def test_resampling_waits_for_its_threshold():
    def ess_after_a_gap(below):
        return run_filter(LINEAR, DATA, "standard", particles=200, resample_below=below).ess

    assert ess_after_a_gap(1.0)[1] == pytest.approx(200)
    assert ess_after_a_gap(0.01)[1] == pytest.approx(ess_after_a_gap(0.01)[0])


def test_estimators_that_do_not_apply_say_why():
    with pytest.raises(InputError, match="Did you mean 'multiscale'"):
        Filter(LINEAR, "multi_scale")
    with pytest.raises(UnsupportedError, match="one fast variable, not 72"):
        Filter(load_model("lorenz96"), "rao_blackwell", particles=1).update(0.1)
    with pytest.raises(UnsupportedError, match="one slow variable"):
        Filter(CLOCK, "exact").update(1)


def test_the_projected_cost_of_an_endless_run_comes_back_at_once():
    assert Problem(LINEAR, DATA, "standard", eps=1e-12).project_seconds() > 1e6
