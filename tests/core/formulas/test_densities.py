"""Every density against its textbook form in 400 digits, out to the edges to which a fit may go."""

import functools
import itertools

import mpmath as mp
import numpy as np
import pytest

from msfilter_core import SDE, Chunk
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.formulas.families import FAMILIES
from msfilter_core.formulas.laws import parse_law
from msfilter_core.formulas.tree import name
from msfilter_core.streams import Stream

log_gamma = functools.cache(mp.loggamma)


def times_log(count, x):
    return count * mp.log(x) if count else 0


def log_beta(a, b):
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


def log_choose(n, z):
    return log_gamma(n + 1) - log_gamma(z + 1) - log_gamma(n - z + 1)


def normal(z, mean, sd):
    return -(((z - mean) / sd) ** 2) / 2 - mp.log(sd * mp.sqrt(2 * mp.pi))


def student_t(z, df, loc, scale):
    constant = -log_beta(df / 2, mp.mpf(0.5)) - mp.log(mp.sqrt(df) * scale)
    return constant - (df + 1) / 2 * mp.log(1 + ((z - loc) / scale) ** 2 / df)


def binomial(z, n, p):
    return log_choose(n, z) + times_log(z, p) + times_log(n - z, 1 - p) if z <= n else -mp.inf


def negative_binomial(z, mean, size):
    ways = log_gamma(z + size) - log_gamma(size) - log_gamma(z + 1)
    return ways + size * mp.log(size / (size + mean)) + times_log(z, mean / (size + mean))


def beta_binomial(z, n, a, b):
    return log_choose(n, z) + log_beta(z + a, n - z + b) - log_beta(a, b) if z <= n else -mp.inf


COUNTS = (0, 1, 7, 25, 1e6, 1e15)
MEANS = (0, 1e-100, 1e-9, 0.5, 20, 1e6 + 700, 1e15 + 3e7, 1e100)
SHAPES = (1e-100, 1e-9, 0.3, 1, 7.9, 1e6, 1e15, 1e100)
SCALES = (1e-50, 1e-6, 1, 3e5, 1e50)
REALS = (-1e15, -2.5, 0, 1e-9, 1e15 + 1)
SHARES = (1e-100, 1e-15, 0.3, 0.5, 0.5 + 1e-8, 1 - 1e-15)

# The exact log density, and the values to try for z and for each argument.
CASES = {
    "normal": (normal, REALS, REALS, SCALES),
    "lognormal": (lambda z, *rest: normal(mp.log(z), *rest) - mp.log(z), SCALES, (-700, 0, 3), SCALES),
    "half_normal": (lambda z, sd: normal(z, 0, sd) + mp.log(2), (0, *SCALES), SCALES),
    "student_t": (student_t, REALS, SHAPES, REALS, SCALES),
    "exponential": (lambda z, mean: -z / mean - mp.log(mean), (0, *SCALES), SHAPES),
    "gamma": (
        lambda z, a, scale: (a - 1) * mp.log(z) - z / scale - log_gamma(a) - a * mp.log(scale),
        (*SCALES, 1e6 + 700, 1e15 + 3e7),
        SHAPES[:-1],  # past this, the last digit of z is many sd wide
        SCALES,
    ),
    "beta": (
        lambda z, a, b: (a - 1) * mp.log(z) + (b - 1) * mp.log(1 - z) - log_beta(a, b),
        SHARES,
        SHAPES[:-1],
        SHAPES[:-1],
    ),
    "uniform": (lambda z, low, high: -mp.log(high - low), (1,), (-1e100, 0, 1 - 1e-15), (1, 7, 1e100)),
    "log_uniform": (
        lambda z, low, high: -mp.log(z * mp.log(high / low)),
        (1,),
        (1e-100, 0.3, 1 - 1e-15),
        (1, 7, 1e100),
    ),
    "poisson": (lambda z, mean: times_log(z, mean) - mean - log_gamma(z + 1), COUNTS, MEANS),
    "binomial": (binomial, COUNTS, (*COUNTS, 2e15), (0, *SHARES, 1)),
    "negative_binomial": (negative_binomial, COUNTS, MEANS, SHAPES),
    "beta_binomial": (beta_binomial, COUNTS, (0, 7, 30, 2e6, 2e15), SHAPES, SHAPES),
}


def law_text(family):
    return f"{family}({', '.join('abc'[: len(FAMILIES[family].arguments)])})"


@functools.cache
def oracle(family):
    """Points as columns of z and the arguments, and the exact log density at each."""
    exact, *axes = CASES[family]
    points = np.array(list(itertools.product(*axes)), dtype=float)
    with mp.workdps(400):
        return points.T, np.array([float(exact(*map(mp.mpf, point))) for point in points.tolist()])


def assert_close(found, family):
    """An argument's last digit alone moves the density of a count of 1e15 by 1e-8."""
    points, exact = oracle(family)
    allowed = np.where((points >= 1e14).any(axis=0), 3e-8, 1e-11) * np.maximum(np.abs(exact), 1)
    with np.errstate(invalid="ignore"):
        wrong = ~((found == exact) | (np.isfinite(exact) & (np.abs(found - exact) <= allowed)))
    assert not wrong.any(), np.vstack([points, found, exact]).T[wrong][:5]


def test_every_density_has_an_oracle():
    assert set(CASES) == {key for key, family in FAMILIES.items() if family.log_density}


@pytest.mark.parametrize("family", CASES)
def test_in_numpy(family):
    z, *arguments = oracle(family)[0]
    law = parse_law(law_text(family), {key: name(key) for key in "abc"}, "here")
    assert_close(law.log_pdf(z, dict(zip("abc", arguments, strict=False))), family)


OBSERVABLE = [family for family in CASES if FAMILIES[family].observable]
MODEL = SDE(
    slow={key: {"initial": 1} for key in "abc"}, observe={family: law_text(family) for family in OBSERVABLE}
)


@pytest.mark.slow
@pytest.mark.parametrize("family", OBSERVABLE)
def test_compiled(family):
    z, *arguments = oracle(family)[0]
    states, found = np.array([*arguments, z, z][:3]), np.empty(len(z))
    for value in np.unique(z):
        chunk = Chunk(states[:, z == value], Stream(()))
        weights = Dynamics(MODEL, MODEL.configure()).weigh(chunk, 0.0, {family: value})
        found[z == value] = weights.log_weight[: chunk.count]
    assert_close(found, family)
