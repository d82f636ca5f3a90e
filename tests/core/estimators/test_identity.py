"""Equal identities give equal bits."""

import math
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msfilter_core import Chunk, Observations, Settings, load_model, run_filter
from msfilter_core.estimators import ESTIMATORS, estimator_identity
from msfilter_core.streams import Stream

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

MODELS = {name: load_model(name) for name in ("linear", "enzyme")}
NAMES = ["standard", "averaged", "rao_blackwell", "multiscale", "equation_free"]
BASE = {"particles": 20, "M": 20, "M_drift": 20, "eps": 0.01, "macro_step": 0.1}
OTHER_VALUES = {
    "eps": 0.02, "particles": 40, "M": 30, "M_drift": 5000, "macro_step": 0.05, "micro_step": 0.02,
    "warm_start": False, "drift_estimate": "endpoint", "burn_in": 0.5, "increments": "gaussian",
    "projective": True, "max_events": 10**8, "replicate": 1, "seed": 1, "resampling": "residual",
    "resample_below": 0.0, "t0": 0.1,
}  # fmt: skip


def ignored_keys(name, estimator, base):
    """Those whose change leaves the identity as it is, once it is asserted that the result stays too."""
    model = MODELS[name]
    data = Observations([0.2, 0.5, 0.6], {model.observed[0]: [0.3, math.nan, -0.2]})
    expected = run_filter(model, data, estimator, **base).log_likelihood
    identity, ignored = estimator_identity(model, estimator, model.configure(**base)), []
    for key, value in OTHER_VALUES.items():
        changed = {**base, key: value}
        if (name, key) != ("enzyme", "warm_start") and identity == estimator_identity(
            model, estimator, model.configure(**changed)
        ):
            assert np.array_equal(run_filter(model, data, estimator, **changed).log_likelihood, expected), key
            ignored.append(key)
    return ignored


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("estimator", NAMES)
def test_a_key_left_out_of_an_identity_changes_nothing(name, estimator):
    ignored = ignored_keys(name, estimator, BASE)
    assert ("M" in ignored) == (estimator in ("standard", "rao_blackwell"))
    assert ("eps" in ignored) == (estimator in ("averaged", "multiscale", "rao_blackwell"))


def test_a_key_that_only_the_pilot_reads_counts():
    assert "M_drift" in ignored_keys("linear", "equation_free", BASE)
    assert "M_drift" not in ignored_keys("linear", "equation_free", BASE | {"M": "auto"})


@pytest.mark.slow
@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(
    name=st.sampled_from(list(MODELS)),
    estimator=st.sampled_from(NAMES),
    undecided=st.sets(st.sampled_from(["M", "M_drift", "micro_step", "macro_step"]), min_size=1),
    projective=st.booleans(),
)
def test_so_it_is_with_any_keys_auto(name, estimator, undecided, projective):
    allowed = {key: "auto" for key in undecided if name == "enzyme" or key.startswith("M")}
    ignored_keys(name, estimator, BASE | allowed | {"projective": projective and name == "linear"})


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("estimator", NAMES)
def test_an_estimator_reads_no_setting_that_it_does_not_declare(name, estimator):
    model, read = MODELS[name], set()

    class Watched(Settings):
        def __getattribute__(self, key):
            read.add(key)
            return super().__getattribute__(key)

    built = ESTIMATORS[estimator](model, Watched(**vars(model.configure(**BASE))))
    declared, chunk = built.keys(), Chunk(built.start(Stream((0,)))[0], Stream((1,)))
    read.clear()
    built.move(chunk, 0.0, 0.5)
    built.weigh(chunk, 0.0, 0.5, {model.observed[0]: 1.0})
    # Every kernel is handed 1/eps, but only that of the full system uses it: see the test above.
    assert read & {key.name for key in fields(Settings)} <= declared | {"eps"}
