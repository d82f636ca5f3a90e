"""The compiled loop against the plain one."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chunking import Pieces
from exact_filters import GENE
from msfilter_core import Filter, FilterError, Observations, load_model, run_filter
from msfilter_core.filtering import run as run_module
from msfilter_core.filtering.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

LINEAR = load_model("linear")
CASES = [(LINEAR, name) for name in ("standard", "averaged", "multiscale", "rao_blackwell")]
CASES += [(GENE, name) for name in ("standard", "averaged", "multiscale")]
SMALL = {"eps": 0.5, "M": 12, "M_drift": 3, "macro_step": 0.1}


def plainly(model, data, estimator, spread, **keys):
    running = Filter(model, estimator, **keys)
    return [running.update(time, data.at(index), spread) for index, time in enumerate(data.times)], running


def compiled_only(function, *arguments, **keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(run_module.Run, "take")
        return function(*arguments, **keys)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    case=st.sampled_from(CASES),
    rows=st.lists(
        st.tuples(st.floats(0.01, 0.5), st.sampled_from([0, 1, 3, math.nan])), min_size=1, max_size=6
    ),
    at_t0=st.booleans(),
    chunk=st.sampled_from([16, 32, 1000]),
    keys=st.fixed_dictionaries(
        {
            "particles": st.integers(1, 70),
            "resampling": st.sampled_from(["systematic", "stratified", "residual", "multinomial"]),
            "resample_below": st.sampled_from([0, 0.5, 1]),
            "replicate": st.integers(0, 2**53),
        }
    ),
)
def test_it_equals_the_plain_loop_bit_for_bit(case, rows, at_t0, chunk, keys):
    (model, estimator), (gaps, values) = case, np.array(rows).T
    data = Observations(gaps.cumsum() - at_t0 * gaps[0], {"z": values})
    estimates, running = plainly(model, data, estimator, Pieces(chunk), **SMALL, **keys)
    problem = Problem(model, data, estimator, **SMALL, **keys)
    compiled_only((run := problem.start()).advance)
    for name in ("ess", "log_likelihood", "steps", "fast_samples"):
        np.testing.assert_array_equal(run.values[name], [getattr(one, name) for one in estimates], name)
    for name in model.quantities:
        assert run.values[f"mean_{name}"].tolist() == [one.mean[name] for one in estimates]
        assert run.values[f"var_{name}"].tolist() == [one.var[name] for one in estimates]
    assert list(map(str, run.notices)) == running.warnings
    assert compiled_only(problem.log_likelihood) == estimates[-1].log_likelihood


def test_lost_particles_are_handled_alike():
    data, keys = (
        Observations([1, 2, 3], {"z": [8, math.nan, 9]}),
        {"eps": 1, "max_events": 9, "particles": 200},
    )
    estimates, running = plainly(GENE, data, "standard", Pieces(16), **keys)
    result = compiled_only(run_filter, GENE, data, "standard", **keys)
    assert result.log_likelihood.tolist() == [one.log_likelihood for one in estimates]
    assert result.warnings == running.warnings and "runaway particles" in result.warnings[0]


def test_a_long_series_can_be_stopped_and_resumed_across_tapes():
    data = Observations(np.arange(1, 1301) / 10, {"z": np.sin(np.arange(1300))})
    problem = Problem(LINEAR, data, "standard", eps=5, particles=20)
    whole, first, second = problem.start(), problem.start(), problem.start()
    compiled_only(whole.advance)
    for _ in range(3):
        assert not compiled_only(first.advance, 0)
    second.restore(first.snapshot())
    assert second.index == 3 and compiled_only(second.advance)
    assert np.array_equal(second.values["mean_x"], whole.values["mean_x"])
    assert (
        whole.values["log_likelihood"][-1]
        == plainly(LINEAR, data, "standard", None, eps=5, particles=20)[1].log_likelihood
    )


def test_a_failure_keeps_the_rows_before_it_and_is_explained():
    data = Observations([0.001, 0.002, 2000], {"z": [0, 0, 0]})
    run = Problem(LINEAR, data, "standard", eps=1, micro_step=5, particles=20).start()
    assert run.advance() and run.index == 2
    assert isinstance(run.failure, FilterError) and "micro_step below 5" in str(run.failure)
    assert np.isfinite(run.values["mean_x"]).tolist() == [True, True, False]
