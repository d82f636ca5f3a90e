import numpy as np
import pytest
from scipy import stats

from monte_carlo import assert_mean
from msfilter_core import SDE, Chunk, InputError
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.formulas.laws import parse_law
from msfilter_core.formulas.tree import name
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
    return Dynamics(MODEL, MODEL.configure()).weigh(Chunk(X[None], Stream(())), 0.0, observed)


@pytest.mark.parametrize("key", LAWS)
def test_compiled_densities_match_scipy(key):
    law = LAWS[key][1](X)
    for z in (3.0, 20.0) if key == "b" else (0.0, 3.0, 20.0):
        expected = law.logpdf(z) if key in "abc" else law.logpmf(z)
        np.testing.assert_allclose(weigh(**{key: z}).log_weight, expected, atol=1e-11)


def test_compiled_formulas_match_numpy():
    np.testing.assert_allclose(weigh().mean, MODEL.quantities_at(X[None], 0.0), rtol=1e-13)


SCIPY = {
    **{text.replace("x", "4"): make(4.0) for text, make in LAWS.values()},
    "uniform(1, 3)": stats.uniform(1, 2),
    "uniform_int(-1, 2)": stats.randint(-1, 3),
    "log_uniform(0.1, 30)": stats.loguniform(0.1, 30),
    "half_normal(2)": stats.halfnorm(scale=2),
    "exponential(3)": stats.expon(scale=3),
    "gamma(2.5, 3)": stats.gamma(2.5, scale=3),
    "beta(0.7, 3)": stats.beta(0.7, 3),
    "beta_binomial(12, 0.7, 3)": stats.betabinom(12, 0.7, 3),
    "binomial(100*0.29, 0.5)": stats.binom(29, 0.5),
    "negative_binomial(20, 1e18)": stats.poisson(20),
    "negative_binomial(20, 1e300)": stats.poisson(20),
}


@pytest.mark.parametrize("text", SCIPY)
def test_draws_follow_their_law(text):
    (values,) = SDE(slow={"x": {"initial": text}}).draw_prior(Stream((0,)), 20_000)
    points = SCIPY[text].ppf([0.1, 0.5, 0.9])
    assert_mean(values[:, None] <= points, SCIPY[text].cdf(points))


@pytest.mark.parametrize("text", SCIPY)
def test_supports_moments_and_distribution_functions(text):
    law, exact = parse_law(text, {}, "here"), SCIPY[text]
    z = np.array([-7.0, -1, 0.05, 0.5, 1, 2.5, 4, 12, 25, 29, 31, 1000])
    assert law.support() == exact.support()
    assert (law.mean(), law.variance()) == pytest.approx(exact.stats())
    np.testing.assert_allclose(law.cdf(z), exact.cdf(z), rtol=1e-11)
    if law.family.log_density:
        expected = exact.logpmf(z) if law.is_discrete else exact.logpdf(z)
        np.testing.assert_allclose(law.log_pdf(z), expected, rtol=1e-11)
    assert parse_law(str(law), {}, "here") == law


def test_distribution_functions_take_an_argument_for_each_particle():
    scope, n = {"n": name("n")}, np.array([0.0, 2, 3, 40])
    for text, exact in (("binomial(n, 0.3)", stats.binom(n, 0.3)), ("poisson(n)", stats.poisson(n))):
        np.testing.assert_allclose(parse_law(text, scope, "").cdf(2, {"n": n}), exact.cdf(2))
    law = parse_law("beta_binomial(n, 2, 3)", scope, "")
    np.testing.assert_allclose(law.cdf(2, {"n": n}), stats.betabinom(n, 2, 3).cdf(2))


@pytest.mark.parametrize("unknown", ["inv_gamma", "half_cauchy", "logit_normal", "multinomial", "betaprime"])
def test_no_hint_offers_a_different_law(unknown):
    with pytest.raises(InputError, match="not a law") as refusal:
        parse_law(f"{unknown}(1, 2)", {}, "here", observed=True)
    assert "Did you mean" not in str(refusal.value)
