"""Features that meet in one run: inputs, accumulators, dropped particles, forecasts and the compiled loop."""

import math

import numpy as np
import pandas as pd
import pytest

from monte_carlo import assert_mean
from msfilter_core import (
    SDE,
    Filter,
    InputError,
    Observations,
    ReactionNetwork,
    likelihood,
    load_model,
    run_filter,
)
from msfilter_core.dynamics.schemes import ssa
from msfilter_core.estimators import Standard

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

INPUTS = pd.DataFrame({"time": np.arange(6.0), "u": [0, 5, 0, 5, 0, 5]})
BOUNDED = SDE(
    inputs={"u": "step"},
    slow={
        "x": {"diffusion": 1, "initial": 1, "support": [0, math.inf], "at_bound": "reject"},
        "count": {"drift": "u", "initial": 0},
    },
    reset=["count"],
    observe={"z": {"log_density": "-(z - x - count)**2 / 2"}},
)
DATA = Observations([1, 2], {"z": [1, 6]})


def test_a_prediction_sees_the_step_input_that_held_up_to_its_row():
    model = SDE(
        inputs={"u": "step"},
        slow={"x": {"drift": "y - x", "initial": 0}},
        fast={"y": {"drift": "u - y", "diffusion": 1, "initial": 0}},
        observe={"z": "normal(y, 1)"},
    )
    keys = {"eps": 1e-4, "M": 200, "M_drift": 20, "micro_step": 0.1, "macro_step": 0.1, "particles": 16}
    runs = [run_filter(model, DATA, inputs=INPUTS, predict=True, replicate=one, **keys) for one in range(20)]
    for row, held in enumerate([0, 5]):
        assert_mean(np.array([run.predicted_mean["z"][row] for run in runs]), held)


def test_a_forecast_that_rejects_particles_leaves_the_likelihood_alone():
    result = run_filter(BOUNDED, DATA, "standard", inputs=INPUTS, particles=200, forecast=2)
    assert result.ess[2:].max() < 200
    assert result.log_likelihood[2:].tolist() == [result.log_likelihood[1]] * 2


def test_a_likelihood_takes_inputs():
    keys = {"inputs": INPUTS, "particles": 50}
    expected = run_filter(BOUNDED, DATA, "standard", **keys).log_likelihood[-1]
    assert likelihood(BOUNDED, DATA, "standard", **keys)(replicate=0) == expected


def test_a_filter_refuses_a_count_over_no_time():
    running = Filter(BOUNDED, "standard", inputs=INPUTS, particles=16)
    with pytest.raises(InputError, match="counted over no time"):
        running.update(0, {"z": 1})
    assert running.update(0).log_likelihood == 0


def test_the_limit_on_events_follows_the_parameters(monkeypatch):
    """At the model's own rate the limit is 15 events, which a quarter of the particles pass at the other."""
    monkeypatch.setattr(ssa, "LEAST_EVENT_LIMIT", 1)
    death = ReactionNetwork(
        parameters={"k": 0.001},
        species={"A": 300},
        reactions=[{"equation": "A -> 0", "rate": "k"}],
        observe={"z": "poisson(A)"},
    )
    data, faster = Observations([0.5, 1], {"z": [285, 270]}), {"k": 0.09}
    expected = run_filter(death.with_parameters(faster), data, "standard", particles=100).log_likelihood[-1]
    assert likelihood(death, data, "standard", particles=100)(faster, replicate=0) == expected


def test_the_compiled_loop_passes_no_hook_by():
    class Doubting(Standard):
        def review(self, weights, start, end):
            return {"doubt": f"at t={end:g}"}

    result = run_filter(load_model("linear"), DATA, Doubting, eps=1, particles=16)
    assert "doubt: at t=1" in result.warnings
