import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monte_carlo import assert_mean
from msfilter_core.filtering.resampling import resample
from msfilter_core.streams import Stream

RESAMPLERS = ("systematic", "stratified", "residual", "multinomial")


@pytest.mark.parametrize("name", RESAMPLERS)
def test_expected_copies_are_n_times_the_weights(name):
    weights = np.array([0.03, 0.37, 0, 0.15, 0.45])
    assert_mean(
        [np.bincount(resample(weights, name, Stream((k,))), minlength=5) for k in range(4000)], 5 * weights
    )


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([0.0, 1e-300, 1e-9, 0.3, 1.0, 7.0]), min_size=1, max_size=40).filter(any))
def test_ancestors_are_as_many_and_never_weightless(raw):
    weights = np.array(raw) / sum(raw)
    for name in RESAMPLERS:
        ancestors = resample(weights, name, Stream((0,)))
        assert len(ancestors) == len(weights)
        assert weights[ancestors].all()
        if name == "systematic":
            assert np.all(np.abs(np.bincount(ancestors, minlength=len(raw)) - len(raw) * weights) < 1 + 1e-9)
