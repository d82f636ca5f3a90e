"""The further functions on lanes, against their twins in NumPy. `test_kernel_parts` has the basic ones."""

import numpy as np
import pytest
from numba import njit

from msfilter_core.formulas.operations import OPERATIONS
from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd import maths
from msfilter_core.kernels.simd.lanes import load, store

RNG = np.random.default_rng(0)
SPECIAL = [0.0, -0.0, 0.5, -0.5, 1.0, -1.0, 1.5, 2.5, 1e-300, 800.0, -800.0, 1e300, np.inf, -np.inf, np.nan]
X = np.concatenate(
    [
        SPECIAL,
        RNG.normal(size=10**5) * 10 ** RNG.uniform(-20, 2, 10**5),
        RNG.uniform(-9, 9, 10**5),
        [29 - 4e-15],
    ]
)
ORDER = "log1p expm1 log10 round snap tan asin acos atan sinh cosh erf log_normal_cdf atan2"


@njit
def _functions(arguments, out):
    for start in range(0, arguments.shape[1], LANES):
        x = load(arguments, 0, start)
        store(out, 0, start, maths.log1p(x))
        store(out, 1, start, maths.expm1(x))
        store(out, 2, start, maths.log10(x))
        store(out, 3, start, maths.round_even(x))
        store(out, 4, start, maths.snap(x))
        store(out, 5, start, maths.tan(x))
        store(out, 6, start, maths.asin(x))
        store(out, 7, start, maths.acos(x))
        store(out, 8, start, maths.atan(x))
        store(out, 9, start, maths.sinh(x))
        store(out, 10, start, maths.cosh(x))
        store(out, 11, start, maths.erf(x))
        store(out, 12, start, maths.log_normal_cdf(x))
        store(out, 13, start, maths.atan2(x, load(arguments, 1, start)))


def in_kernel(op, *arguments):
    padded = np.array([np.resize(x, -(-len(x) // LANES) * LANES) for x in (arguments * 2)[:2]])
    _functions(padded, out := np.empty((14, padded.shape[1])))
    return out[ORDER.split().index(op), : len(arguments[0])]


@pytest.mark.parametrize("op", ORDER.split()[:-1])
def test_twins_agree(op):
    x = X[np.abs(X) < 1e15] if op == "tan" else X
    relative = 1e-12 if op == "log_normal_cdf" else 2e-15  # its upper tail is the exp of up to 700
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_kernel(op, x), OPERATIONS[op](x), rtol=relative, atol=1e-305)


def test_atan2_in_every_quadrant():
    y, x = (grid.ravel() for grid in np.meshgrid(X[:300], X[:300]))
    np.testing.assert_allclose(in_kernel("atan2", y, x), OPERATIONS["atan2"](y, x), rtol=2e-15, atol=1e-305)


def test_log10_is_exact_at_powers_of_ten():
    powers = np.arange(-300.0, 300)
    assert (in_kernel("log10", 10**powers) == powers).all()
