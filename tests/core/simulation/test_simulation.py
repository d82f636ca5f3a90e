import itertools

import numpy as np
import pytest

from monte_carlo import assert_mean, kalman
from msfilter_core import SDE, BlackBox, FilterError, InputError, Observations, load_model, simulate
from msfilter_core.simulation.stationary_density import stationary_density

LINEAR = load_model("linear")


@pytest.mark.parametrize(("method", "eps"), [("full", 0.1), ("averaged", 1e-6)])
def test_paths_and_observations_have_the_right_law(method, eps):
    found = simulate(LINEAR, [0.5, 1], paths=8000, method=method, eps=eps, M=500)
    unseen = Observations([0.5, 1], {"z": [np.nan, np.nan]})
    _, variances, _ = kalman(
        [[-2, 1], [1 / eps, -1 / eps]], np.diag([1, eps**-0.5]), [0, 0], np.eye(2), [[0, 1]], 0.1, unseen
    )
    assert_mean(found.states["x"] ** 2, variances[:, 0], 0.005)
    assert_mean(found.states["y"] ** 2, variances[:, 1], 0.01)
    assert_mean((found.observed["z"] - found.states["y"]) ** 2, 0.01)


def test_one_path_is_dense_repeatable_and_free_of_the_filters_keys():
    found = simulate(LINEAR, [1, 2], noise=False)
    assert found.method == "full"
    assert np.array_equal(
        found.observations.values["z"], found.dense["y"][np.isin(found.dense_times, [1, 2])]
    )
    assert len(found.dense_times) > 500
    assert np.array_equal(simulate(LINEAR, [1, 2], replicate=4, particles=9).states["x"], found.states["x"])
    assert not np.array_equal(simulate(LINEAR, [1, 2], seed=1).states["x"], found.states["x"])
    assert simulate(LINEAR, [1, 2], eps=1e-8).method == "averaged"


def test_the_models_own_steps_shrink_if_they_blow_up():
    model = SDE(slow={"x": {"drift": "-x**3", "initial": 30}})
    assert simulate(model, [10], paths=2).states["x"] == pytest.approx(20**-0.5, rel=0.01)
    with pytest.raises(FilterError, match="macro_step below"):
        simulate(model, [10], paths=2, macro_step=0.01)


@pytest.mark.parametrize(("step", "steps"), [(0.5, 2), (0.3, 4), (1 / 700, 700), (1e-4, 10_000)])
def test_one_path_takes_the_steps_that_many_take(step, steps):
    formulas = SDE(slow={"x": {"drift": "-x", "initial": 1}})
    box = BlackBox(lambda state, t, dt, rng, p: state * (1 - dt), variables=["x"], slow=["x"], prior={"x": 1})
    for model, paths in itertools.product((formulas, box), (1, 2)):
        found = simulate(model, [1], paths=paths, macro_step=step).states["x"][0, 0]
        assert found == pytest.approx((1 - 1 / steps) ** steps, rel=1e-9)


def test_one_averaged_path_takes_them_too():
    model = SDE(
        slow={"x": {"drift": "-x", "initial": 1}}, fast={"y": {"drift": "-y", "diffusion": 1, "initial": 0}}
    )
    assert simulate(model, [1], method="averaged", macro_step=0.5).states["x"][0, 0] == pytest.approx(0.25)


def test_limits():
    with pytest.raises(InputError, match="fewer paths"):
        simulate(LINEAR, np.arange(1, 1001), paths=10**8)
    with pytest.raises(InputError, match="before t0"):
        simulate(LINEAR, [-1])


def test_the_stationary_density_of_the_double_well():
    y, density = stationary_density(load_model("double_well"))
    exact = np.exp(-((1 - y**2) ** 2))
    np.testing.assert_allclose(density, exact / np.trapezoid(exact, y), atol=1e-4)
    assert stationary_density(load_model("enzyme")) is None
