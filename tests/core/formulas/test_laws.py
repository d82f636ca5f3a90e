import numpy as np
import pytest
from scipy import stats

from monte_carlo import assert_mean
from msfilter_core import SDE, Chunk
from msfilter_core.dynamics import dynamics_of
from msfilter_core.streams import Stream

LAWS = {
    "a": ("normal(x, 1 + x)", lambda x: stats.norm(x, 1 + x)),
    "b": ("lognormal(x, 0.5)", lambda x: stats.lognorm(0.5, scale=np.exp(x))),
    "c": ("student_t(3 + x, x, 2)", lambda x: stats.t(3 + x, x, 2)),
    "d": ("poisson(x)", stats.poisson),
    "e": ("binomial(x, 0.3)", lambda x: stats.binom(x, 0.3)),
    "f": ("negative_binomial(x, 2.5)", lambda x: stats.nbinom(2.5, 2.5 / (2.5 + x))),
}
REPORTS = {
    "r": "sin(x)*cos(x) + tanh(x)*exp(-x) - log(1 + x)",
    "s": "sqrt(x) + abs(3 - x)^1.5 + min(x, 2)/max(x, 1)^3",
}
MODEL = SDE(slow={"x": {"initial": 0}}, observe={key: law for key, (law, _) in LAWS.items()}, report=REPORTS)
X = np.arange(32.0)


def weigh(**observed):
    return dynamics_of(MODEL, MODEL.configure()).weigh(Chunk(X[None], Stream(())), 0.0, observed)


@pytest.mark.parametrize("key", LAWS)
def test_compiled_densities_match_scipy(key):
    law = LAWS[key][1](X)
    for z in (3.0, 20.0) if key == "b" else (0.0, 3.0, 20.0):
        expected = law.logpdf(z) if key in "abc" else law.logpmf(z)
        np.testing.assert_allclose(weigh(**{key: z}).log_weight, expected, atol=1e-11)


def test_compiled_formulas_match_numpy():
    np.testing.assert_allclose(weigh().mean, MODEL.quantities_at(X[None], 0.0), rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        *((text.replace("x", "4"), make(4.0)) for text, make in LAWS.values()),
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("uniform_int(-1, 2)", stats.randint(-1, 3)),
    ],
)
def test_draws_follow_their_law(text, law):
    (values,) = SDE(slow={"x": {"initial": text}}).draw_prior(Stream((0,)), 20_000)
    points = law.ppf([0.1, 0.5, 0.9])
    assert_mean(values[:, None] <= points, law.cdf(points))
