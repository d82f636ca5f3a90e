import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from msfilter.analysis.bands import moment_band


@pytest.mark.parametrize(
    "law", [stats.norm(1, 2), stats.chi2(1), stats.gamma(3, loc=-2), stats.beta(0.5, 4, loc=1, scale=3)]
)
def test_a_band_is_exact_for_the_laws_that_it_is_made_of(law):
    low, high = law.support()
    band = moment_band(np.array([law.mean()]), np.array([law.var()]), (low, high))
    np.testing.assert_allclose([*band.low, *band.high], law.interval(0.95), rtol=1e-9)
    mirrored = moment_band(np.array([-law.mean()]), np.array([law.var()]), (-high, -low))
    np.testing.assert_allclose([*-mirrored.high, *-mirrored.low], law.interval(0.95), rtol=1e-9)


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(0, 1), st.floats(0, 1e6), st.sampled_from([(0, 1), (0, 1e18), (0, np.inf), (-np.inf, 1)]))
def test_a_band_stays_inside_the_support(mean, variance, limits):
    band = moment_band(np.array([mean]), np.array([variance]), limits)
    assert limits[0] <= band.low[0] <= band.high[0] <= limits[1]
