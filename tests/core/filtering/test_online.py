"""What a Filter shows between observations."""

import io

import numpy as np
import pytest

from exact_filters import GENE, LINEAR_SETTINGS
from monte_carlo import assert_mean
from msfilter_core import BlackBox, Filter, FilterError, load_model

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

LINEAR, ENZYME = load_model("linear"), load_model("enzyme")
BOX = BlackBox(
    lambda state, t, dt, rng, p: [state[0], 0.8 * state[1] + rng.normal(0, 0.6, state.shape[1])],
    variables=["x", "y"],
    slow=["x"],
    prior={"x": "normal(0, 1)", "y": 0},
    observe={"z": "normal(x + y, 0.2)"},
    settings={"eps": 0.1, "micro_step": 0.1, "M": 20},
)


@pytest.mark.parametrize(
    ("model", "estimator", "keys"),
    [
        *((LINEAR, name, keys | {"M_drift": 20}) for name, keys in LINEAR_SETTINGS.items()),
        *((GENE, name, {"eps": 0.01, "M": 30, "M_drift": 10}) for name in LINEAR_SETTINGS if name != "exact"),
        *((BOX, name, {}) for name in ("standard", "equation_free")),
    ],
)
def test_weighted_particles_agree_with_the_estimate(model, estimator, keys):
    running = Filter(model, estimator, particles=4000, **keys)
    estimate = running.update(0.5, {"z": 14 if model is GENE else 0.8})
    shares = len(running.weights) * running.weights
    for name, values in running.particles.items():
        assert_mean(shares * (values - estimate.mean[name]), 0.0, label=name)
        assert_mean(shares * ((values - estimate.mean[name]) ** 2 - estimate.var[name]), 0.0, label=name)
    restored = Filter(model, estimator, particles=4000, **keys)
    restored.restore(running.snapshot())
    np.testing.assert_equal(restored.particles, running.particles)


@pytest.mark.parametrize("keys", [{"micro_step": "auto", "macro_step": "auto", "M": 100}, {"M": "auto"}])
def test_auto_depends_on_the_first_observation_alone(keys):
    def new():
        return Filter(ENZYME, particles=50, **keys)

    def go_on(running):
        return running.update(3, {"product": 5}).log_likelihood, running.settings

    plain, inspected, restored = new(), new(), new()
    assert len(inspected.weights) == len(inspected.particles["E"]) == 50
    at_the_start = inspected.snapshot()
    for running in (plain, inspected):
        running.update(0.2, {"product": 0})
    np.savez(saved := io.BytesIO(), **plain.snapshot())
    restored.restore(np.load(io.BytesIO(saved.getvalue())))
    assert go_on(plain) == go_on(inspected) == go_on(restored)
    restored.restore(at_the_start)
    assert go_on(restored) == go_on(new())


def test_a_failed_first_update_settles_nothing():
    running = Filter(ENZYME, particles=50, micro_step="auto", macro_step="auto", max_events=1)
    with pytest.raises(FilterError, match="limit on events"):
        running.update(3, {"product": 5})
    assert running.settings.macro_step == "auto" and running.time == 0


def test_a_snapshot_of_the_first_release_is_restored():
    running = Filter(LINEAR, "standard", particles=2, eps=1)
    progress, doubts = np.array([1.0, -2.5, 1, 1e-7]), np.array('{"low ESS": "few count."}')
    running.restore(
        {"states": np.eye(2), "log_weights": np.log([0.25, 0.75]), "progress": progress, "doubts": doubts}
    )
    assert running.warnings == ["low ESS: few count."] and running.weights == pytest.approx([0.25, 0.75])
    assert running.update(2).log_likelihood == -2.5
