"""What holds for all outputs: they change nothing else, and depend on no chunk or checkpoint."""

import io
import math

import numpy as np
import pytest

from chunking import Pieces
from exact_filters import GENE, LINEAR_SETTINGS
from msfilter_core import SDE, BlackBox, Filter, InputError, Observations, load_model, run_filter
from msfilter_core.filtering import recorders
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.problem import Problem
from msfilter_core.filtering.recorders.base import Recorder, for_each

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

LINEAR = load_model("linear").with_parameters({"sigma": 0.5})
BOX = BlackBox(
    lambda state, t, dt, rng, p: state + rng.normal(0, [[dt**0.5], [1]], state.shape) - state * [[dt], [0.5]],
    variables=["x", "y"],
    slow=["x"],
    prior={"x": "normal(0, 1)", "y": 0},
    observe={"z": "normal(x + y, 2)", "bare": lambda z, state, p: -np.abs(z - state[0])},
    report={"sum": "x + y"},
    settings={"eps": 0.2, "micro_step": 0.1, "M": 3},
)
DATA = Observations(np.arange(1, 21) / 5, {"z": [1, 2, math.nan, 0, 1] * 4})
EVERYTHING = {"smooth": True, "quantiles": "0.1,0.9", "errors": True, "forecast": 0.4, "trajectories": 3}
CASES = [
    *((LINEAR, name, keys | {"particles": 50}) for name, keys in LINEAR_SETTINGS.items() if name != "exact"),
    (LINEAR, "standard", LINEAR_SETTINGS["standard"] | {"particles": 50, "resample_below": 0.5}),
    pytest.param(LINEAR, "exact", {}, marks=pytest.mark.slow),
    *((GENE, name, {"particles": 50, "eps": 0.1}) for name in ("standard", "multiscale", "rao_blackwell")),
    *((BOX, name, {"particles": 1100}) for name in ("standard", "equation_free")),
]


def finished(run):
    assert run.advance() and run.failure is None
    return {name: values for name, values in run.values.items() if name != "cpu_seconds"}


@pytest.mark.parametrize(("model", "estimator", "keys"), CASES)
def test_outputs_change_nothing_and_survive_chunks_and_checkpoints(model, estimator, keys):
    problem = Problem(model, DATA, estimator, Outputs(**EVERYTHING), **keys)
    whole, plain = finished(problem.start()), finished(Problem(model, DATA, estimator, **keys).start())
    np.testing.assert_equal({name: whole[name][:20] for name in plain}, plain)
    assert whole["log_likelihood"][-1] == plain["log_likelihood"][-1]
    assert whole["se_log_likelihood"][-1] == whole["se_log_likelihood"][19]
    assert not any(
        np.isnan(values).any() for name, values in whole.items() if name[:2] in ("sm", "tr", "qu", "se")
    )
    assert "pit_bare" not in whole

    run = problem.start()
    while not run.advance(0, Pieces(1024 if estimator == "exact" else 16)):
        np.savez(saved := io.BytesIO(), **run.snapshot())
        (run := problem.start()).restore(dict(np.load(io.BytesIO(saved.getvalue()))))
    np.testing.assert_equal(finished(run), whole)


def test_a_forecast_changes_no_smoothed_estimate():
    without, ahead = (
        run_filter(LINEAR, DATA, "standard", smooth=True, forecast=span, eps=1) for span in (0, 1)
    )
    assert np.array_equal(ahead.smoothed_mean["x"][:20], without.smoothed_mean["x"])
    np.testing.assert_allclose(ahead.smoothed_var["x"][19:], ahead.var["x"][19:])


def test_a_filter_gives_its_outputs_as_it_goes():
    keys = {"quantiles": [0.1, 0.9], "errors": True, "predict": True, "particles": 60, "eps": 1}
    result, running = run_filter(LINEAR, DATA, "standard", **keys), Filter(LINEAR, "standard", **keys)
    for index, time in enumerate(DATA.times):
        running.restore(running.snapshot())
        estimate = running.update(time, DATA.at(index))
        assert estimate.se_log_likelihood == result.se_log_likelihood[index]
        for field in ("quantiles", "se", "predicted_mean", "predicted_var", "predicted_quantiles", "pit"):
            expected = {name: values[index] for name, values in getattr(result, field).items()}
            np.testing.assert_equal(getattr(estimate, field), expected)
    with pytest.raises(AttributeError, match="Further outputs come with: smooth"):
        _ = estimate.smoothed_mean


def test_the_smoothers_memory_does_not_grow():
    data = Observations(np.arange(1, 601) / 5, {"z": np.sin(np.arange(600))})
    run, sizes = (
        Problem(LINEAR, data, "standard", Outputs(smooth=True, trajectories=1), eps=1, particles=300).start(),
        [],
    )
    smoother, paths = run.recorders[1:]
    while not run.advance(0):
        sizes.append(len(smoother.kept["means"]))
    assert max(sizes) < 40
    assert sum(map(len, paths.kept["links"])) < 600 * 300 / 5


def test_a_state_that_is_never_forgotten_draws_warnings():
    model = SDE(
        slow={"x": {"initial": "normal(0, 1)"}}, observe={"z": "normal(x, 1)"}, settings={"macro_step": 1}
    )
    data = Observations(np.arange(1, 1201), {"z": np.cos(np.arange(1200))})

    def codes(rows, **keys):
        part = Observations(data.times[:rows], {"z": data.values["z"][:rows]})
        return [
            text.partition(":")[0]
            for text in run_filter(model, part, "standard", smooth=True, **keys).warnings
        ]

    assert codes(5, trajectories=5) == []
    assert codes(1200, resample_below=0) == ["short smoothing lag"]
    assert codes(800, particles=200, resampling="multinomial", trajectories=5) == [
        "few ancestors",
        "trajectories coincide",
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"quantiles": [5, 95]}, "between 0 and 1"),
        ({"quantiles": "median"}, "between 0 and 1"),
        ({"forecast": -1}, "0 or more"),
        ({"forecast": 1e300}, "limit of 100,000 rows"),
        ({"trajectories": 2.5}, "whole number"),
        ({"smooth": "maybe"}, "true or false"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run_filter(LINEAR, DATA, "standard", **keys)


def test_what_cannot_be_had_is_refused():
    with pytest.raises(InputError, match="smooth needs the whole series"):
        Filter(LINEAR, smooth=True)
    clashing = SDE(slow={"log_likelihood": {"initial": 0}}, observe={"z": "normal(0, 1)"})
    with pytest.raises(InputError, match="Two outputs would be called se_log_likelihood"):
        Filter(clashing, errors=True)


def test_a_new_output_is_one_recorder(monkeypatch):
    class Largest(Recorder):
        @classmethod
        def variables(cls, model, outputs):
            return for_each(model.quantities, "largest", "largest {} of any particle")

        def record(self, record):
            return self.row(record.index, largest=record.quantities.max(axis=(1, 2)))

    monkeypatch.setattr(recorders, "RECORDERS", [*recorders.RECORDERS, Largest])
    result = run_filter(LINEAR, DATA, "standard", eps=1, quantiles=0.999)
    assert (result.largest["x"] >= result.quantiles["x"][:, 0]).all()
    assert Filter(LINEAR, "standard", eps=1).update(0.2, {"z": 1}).largest["x"] == result.largest["x"][0]
