"""The operations of which formulas are made, in NumPy. `kernels.simd.maths` has a twin for each."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from msfilter_core.data import snap_to_whole

STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
"""Of the series for log(x!) - log(sqrt(2 pi x) (x/e)^x) in odd powers of 1/x, good from x = 8 on."""


def special() -> Any:
    """`scipy.special`, which takes longer to import than most formulas take to run."""
    import scipy.special

    return scipy.special


def _log_gamma(x: Any) -> Any:
    return np.where(np.less(x, 0), np.nan, special().gammaln(x))


def _stirling_rest(x: Any) -> Any:
    """log(x!) - (x log x - x), for x >= 0."""
    inverse = np.divide(1, x)
    series = 0.5 * np.log(2 * math.pi * x) + inverse * np.polyval(STIRLING[::-1], inverse * inverse)
    return np.where(np.less(x, 8), special().gammaln(x + 1) - special().xlogy(x, x) + x, series)


def _deviance(x: Any, mean: Any) -> Any:
    """x log(x / mean) + mean - x, for x and mean >= 0, in a form that does not cancel where they meet."""
    ratio = np.divide(mean, x)
    return np.where(np.equal(x, 0) & np.greater_equal(mean, 0), mean, x * (ratio - 1 - np.log(ratio)))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: functools.reduce(np.add, terms),
    "mul": lambda *factors: functools.reduce(np.multiply, factors),
    "div": np.divide,
    "power": np.float_power,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": lambda y, x: np.arctan2(y + 0.0, x + 0.0),  # in kernels, zero has no sign
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": lambda x: special().erf(x),
    "min": np.minimum,
    "max": np.maximum,
    "floor": np.floor,
    "round": np.rint,
    "log_gamma": _log_gamma,
    "where": np.where,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    # Only laws use these.
    "snap": snap_to_whole,
    "deviance": _deviance,
    "stirling_rest": _stirling_rest,
    "log_normal_cdf": lambda x: special().log_ndtr(x),
}
COMPARISONS = ("lt", "le", "eq")
CONDITIONS = (*COMPARISONS, "and", "or", "not")
JUMPING = (*COMPARISONS, "floor", "round")
"""The operations by which a formula can jump."""
