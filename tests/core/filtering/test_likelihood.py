import math
import pickle

import numpy as np
import pytest

from exact_filters import GENE, LINEAR_SETTINGS, linear_answers
from monte_carlo import assert_mean
from msfilter_core import (
    SDE,
    BlackBox,
    FilterError,
    InputError,
    Observations,
    ReactionNetwork,
    likelihood,
    load_model,
    run_filter,
)
from msfilter_core.dynamics import mixing
from msfilter_core.kernels.cache import Program

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

LINEAR, ENZYME = load_model("linear"), load_model("enzyme")
DATA = Observations([0.5, 1, 1.5], {"z": [1, math.nan, 2]})
PULLED = SDE(
    parameters={"pull": 1, "start": 0},
    slow={"x": {"drift": "y - 2*x", "diffusion": 1, "initial": "normal(start, 1)"}},
    fast={"y": {"drift": "pull*(x - y)", "diffusion": 1, "initial": 0}},
    observe={"z": "normal(y, 1)"},
)
BOX = BlackBox(
    lambda state, t, dt, rng, p: state + p["speed"] * dt + rng.normal(0, dt**0.5, state.shape),
    variables=["x"],
    slow=["x"],
    parameters={"speed": 1},
    prior={"x": 0},
    observe={"z": "normal(x, 1)"},
)


@pytest.mark.parametrize(
    ("model", "estimator", "values"),
    [
        *((LINEAR, name, {"sigma": 0.7}) for name in ("standard", "multiscale", "equation_free", "exact")),
        (PULLED, "rao_blackwell", {"pull": 3, "start": 0.5}),
        *((ENZYME, name, {"k_cat": 0.3, "k_off": 2}) for name in ("standard", "multiscale", "rao_blackwell")),
        (BOX, "standard", {"speed": 2}),
    ],
)
def test_it_equals_a_filter_at_those_parameters(model, estimator, values, monkeypatch):
    data, keys = (
        Observations(DATA.times, {model.observed[0]: DATA.values["z"]}),
        {"particles": 40, "M": 20, "eps": 0.1},
    )
    expected = run_filter(model.with_parameters(values), data, estimator, replicate=3, **keys).log_likelihood[
        -1
    ]
    f = likelihood(model, data, estimator, **keys)
    usual, copy = f({}, replicate=3), pickle.loads(pickle.dumps(f))
    assert copy(values, replicate=3) == expected != usual
    monkeypatch.delattr(mixing, "measure_mixing")  # a new value needs no pilot, and no compiling
    monkeypatch.delattr(Program, "_compile")
    assert f(values, replicate=3) == expected
    assert f({name: 1.1 * value for name, value in values.items()}, replicate=3) != expected
    assert (f(values, replicate=4) == expected) == (estimator == "exact")
    assert f({}, replicate=3) == usual


def test_what_is_impossible_and_what_fails():
    f = likelihood(LINEAR.with_priors({"sigma": "uniform(0, 2)"}), DATA, "standard", eps=1, particles=20)
    assert [f({"sigma": value}, replicate=0) for value in (-1, 0, 3, math.nan)] == [-math.inf] * 4
    with pytest.raises(InputError, match="Did you mean 'sigma'"):
        f({"sgima": 1}, replicate=0)
    with pytest.raises(InputError, match="one number"):
        f({"sigma": [1, 2]}, replicate=0)
    with pytest.raises(TypeError, match="replicate"):
        f({"sigma": 1})
    unstable = likelihood(PULLED, DATA, "standard", eps=0.01, particles=20)
    with pytest.raises(FilterError, match=r"micro_step below 0\.01.*pull=1000"):
        unstable({"pull": 1000}, replicate=0)
    death = ReactionNetwork(
        parameters={"k": 0.1},
        species={"A": 3},
        reactions=[{"equation": "A -> 0", "rate": "k"}],
        observe={"z": "poisson(A)"},
    )
    f = likelihood(death, DATA, "standard", particles=20)
    assert math.isfinite(f({}, replicate=0)) and f({"k": 1000}, replicate=0) == -math.inf


def test_auto_suits_all_that_the_priors_favour():
    at_one_point = likelihood(PULLED, DATA, M="auto", eps=1e-4).settings
    wide = likelihood(PULLED.with_priors({"pull": "log_uniform(0.1, 2)"}), DATA, M="auto", eps=1e-4).settings
    assert wide.M > 3 * at_one_point.M
    network = likelihood(GENE, DATA, M="auto", micro_step="auto", macro_step="auto", eps=1e-4).settings
    assert not {"M", "M_drift", "micro_step", "macro_step"}.intersection(network.undecided)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [name for name in LINEAR_SETTINGS if name != "exact"])
def test_its_mean_is_right_on_the_natural_scale(estimator):
    """With 4 particles the mean of the log is plainly too low. Bursts are 200 relaxation times long."""
    keys, times, values = LINEAR_SETTINGS[estimator] | {"M": 2000, "M_drift": 2000}, [0.2, 0.4], [1.5, -0.5]
    f = likelihood(
        LINEAR.with_parameters({"sigma": 0.5}),
        Observations(times, {"z": values}),
        estimator,
        particles=4,
        **keys,
    )
    exact = linear_answers(estimator, times, values, 0.5).log_likelihood[-1]
    logs = np.array([f({}, replicate=replicate) for replicate in range(3000)]) - exact
    assert_mean(np.exp(logs), 1.0)
    assert logs.mean() < -8 * logs.std() / np.sqrt(len(logs))
