import subprocess
import sys

import cloudpickle
import numpy as np
import pytest

from monte_carlo import assert_likelihood, assert_mean, column, reference, replicates
from msfilter_core import (
    BlackBox,
    Filter,
    FilterError,
    InputError,
    Observations,
    UnsupportedError,
    load_model,
    run_filter,
    simulate,
)
from msfilter_core.estimators import default_estimators

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")


def advance(state, t, dt, rng, p):
    """The linear model, with an exact step for y, and the noise of x only if `own_noise` is 1."""
    x, y = state
    decay = np.exp(-dt / p["eps"])
    noise = rng.standard_normal(state.shape)
    x_next = x + (y - 2 * x) * dt + p["own_noise"] * dt**0.5 * noise[0]
    return x_next, x + (y - x) * decay + np.sqrt(0.5 * (1 - decay**2)) * noise[1]


def box(**changes):
    arguments = {
        "variables": ["x", "y"],
        "slow": ["x"],
        "prior": lambda n, rng, p: rng.standard_normal((2, n)),
        "observe": {
            "z": lambda z, state, p: -0.5 * ((z - state[1]) / 0.1) ** 2 - np.log(0.1 * np.sqrt(2 * np.pi))
        },
        "parameters": {"own_noise": 0},
        "slow_diffusion": {"x": 1},
    }
    return BlackBox(changes.pop("advance", advance), **{**arguments, **changes})


@pytest.mark.parametrize(
    ("estimator", "table", "settings"),
    [
        ("standard", "expected_eps_0.1", {"eps": 0.1, "micro_step": 0.04}),
        ("equation_free", "expected_limit", {"eps": 1e-3, "micro_step": 1, "M": 8}),
        (
            "equation_free",
            "expected_limit",
            {"eps": 1e-7, "micro_step": 2, "M": 50, "M_drift": 6, "projective": True},
        ),
    ],
)
def test_a_box_matches_the_kalman_filter(estimator, table, settings):
    observations, expected = reference("linear", table)
    first = Observations(observations.times[:4], {"z": observations.values["z"][:4]})
    results = replicates(box(), first, estimator, 12, **settings)
    for name in ("mean_x", "var_x", "mean_y", "var_y"):  # steps of 0.01, and bursts of 3% of a gap
        assert_mean(
            column(results, name), expected[name][:4], 0.02 * expected[name][:4].abs().to_numpy(), name
        )
    assert_likelihood(results, expected.log_likelihood[:4], 0.02)


def test_chunks_change_no_bit():
    class Smallest:
        def chunk_size(self, particles, seconds_per_particle):
            return 1

        def map(self, task, chunks):
            return map(task, chunks)

    settings = {"particles": 3100, "eps": 1e-4, "M": 5, "projective": True}
    whole, parts = (
        Filter(box(), "equation_free", **settings).update(0.05, {"z": 1}, spread)
        for spread in (None, Smallest())
    )
    assert (whole.mean, whole.var, whole.ess) == (parts.mean, parts.var, parts.ess)


def test_projection_is_refused_where_it_would_magnify_noise():
    model = box(slow_diffusion=None).with_parameters({"own_noise": 1})
    with pytest.raises(UnsupportedError, match="slow_diffusion"):
        Filter(model, "equation_free", eps=1e-6, M=10, projective=True).update(1)


def test_what_a_box_offers():
    assert default_estimators(box()) == ["standard", "equation_free"]
    with pytest.raises(UnsupportedError, match="Use equation_free"):
        Filter(box(), "multiscale")
    with pytest.raises(InputError, match="only a density"):
        simulate(box(), [0.1])
    with_laws = box(prior={"x": 1, "y": "normal(x, 1)"}, observe={"z": "normal(y, 0.1)"})
    assert np.isfinite(
        run_filter(with_laws, simulate(with_laws, [0.1]).observations, "standard").log_likelihood
    ).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda state, *rest: state.T, r"must return an array of shape \(2, 1008\)"),
        (lambda state, *rest: None, "not a NoneType"),
        (lambda state, *rest: state * [[1], [np.inf]], "y became infinite"),
    ],
)
def test_bad_results_are_named(function, message):
    with pytest.raises(FilterError, match=message):
        Filter(box(advance=function), "standard").update(1)


FILE = """\
from msfilter_core import BlackBox
from {helper} import shift

def advance(state, t, dt, rng, p):
    if t > 1:
        return state[7]
    return shift(state)

mine = BlackBox(advance, variables=["x"], slow=["x"], prior={{"x": 0}}, observe={{"z": "normal(x, 1)"}})
"""
WORKER = """
import pickle, sys, msfilter_core
running = msfilter_core.Filter(pickle.load(sys.stdin.buffer), macro_step=0.5)
print(running.update(1).mean["x"])
running.update(2)
"""


def write_model(folder, helper, step):
    (folder / f"{helper}.py").write_text(f"STEP = {step}\ndef shift(state):\n    return state + STEP\n")
    (folder / "box.py").write_text(FILE.format(helper=helper))
    return load_model(f"{folder / 'box.py'}:mine")


def test_a_model_file_travels_to_a_process_that_lacks_it_and_is_blamed_there(tmp_path):
    payload = cloudpickle.dumps(write_model(tmp_path, "travelling_helper", 3))
    for file in tmp_path.glob("*.py"):
        file.unlink()
    done = subprocess.run([sys.executable, "-c", WORKER], input=payload, capture_output=True)
    assert float(done.stdout) == pytest.approx(6)
    assert b"box.py, line 6: return state[7])" in done.stderr


def test_editing_a_function_that_the_box_calls_changes_its_fingerprint(tmp_path):
    first = write_model(tmp_path, "edited_helper", 3).fingerprint
    assert load_model(f"{tmp_path / 'box.py'}:mine").fingerprint == first
    assert write_model(tmp_path, "edited_helper", 40).fingerprint != first


def test_mistakes_in_a_python_file(tmp_path):
    write_model(tmp_path, "named_helper", 3)
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        load_model(f"{tmp_path / 'box.py'}:mien")
    (tmp_path / "bad.py").write_text("a = 1\nb = a / 0\n")
    with pytest.raises(InputError, match=r"ZeroDivisionError.*line 2: b = a / 0"):
        load_model(f"{tmp_path / 'bad.py'}:model")
