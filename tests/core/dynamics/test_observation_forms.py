"""Censored values, densities written out, and the further functions, against filters on a grid."""

import numpy as np
import pytest
from scipy import stats

from monte_carlo import assert_likelihood, assert_mean, column, replicates
from msfilter_core import SDE, BlackBox, InputError, Observations, ReactionNetwork, run_filter, simulate

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")
slow = pytest.mark.slow

GRID = np.linspace(-7, 7, 1401)
DATA = Observations(
    [1, 2, 3, 4],
    {"a": [-0.5, 0.3, 1.5, np.nan], "b": [0.4, 3, 2, 0.5]},
    censored={"a": [-1, 0, 1, 0], "b": [0, 1, 0, -1]},
)


def weight(law, key, row):
    z, side = DATA.values[key][row], DATA.censored[key][row]
    return 1.0 if np.isnan(z) else {-1: law.cdf, 0: law.pdf, 1: law.sf}[side](z)


def on_a_grid(sd_of_a):
    """The means and log-likelihoods for dx = -x dt + sqrt(2) dW, which starts in its stationary law."""
    move = stats.norm(np.exp(-1) * GRID, np.sqrt(1 - np.exp(-2))).pdf(GRID[:, None]) * 0.01
    mass, rows = stats.norm.pdf(GRID) * 0.01, []
    for row in range(4):
        mass = move @ mass * weight(stats.norm(GRID, sd_of_a), "a", row)
        mass *= weight(stats.lognorm(0.7, scale=np.exp(GRID)), "b", row)
        rows.append((mass @ GRID / mass.sum(), np.log(mass.sum())))
    return np.transpose(rows)


X = {"x": {"drift": "-x", "diffusion": "sqrt(2)", "initial": "normal(0, 1)"}}
LAWS = {"a": "normal(x, 0.5)", "b": "lognormal(x, 0.7)"}
PLAIN = SDE(slow=X, observe=LAWS)
WITH_FAST = SDE(
    slow=X,
    fast={"y": {"drift": "x - y", "diffusion": 0.5, "initial": 0}},
    observe=LAWS | {"a": "normal(y, 0.5)"},
)
BOX = BlackBox(
    lambda x, t, dt, rng, p: x - x * dt + rng.normal(0, (2 * dt) ** 0.5, x.shape),
    variables=["x"],
    slow=["x"],
    prior={"x": "normal(0, 1)"},
    observe=LAWS,
)


@pytest.mark.parametrize(
    ("model", "estimator", "sd"),
    [
        (PLAIN, "standard", 0.5),
        (BOX, "standard", 0.5),
        pytest.param(WITH_FAST, "multiscale", 0.375**0.5, marks=slow),
        pytest.param(WITH_FAST, "rao_blackwell", 0.375**0.5, marks=slow),
    ],
)
def test_censored_values(model, estimator, sd):
    results = replicates(model, DATA, estimator, 16, particles=1024, M_drift=10)
    mean, log_likelihood = on_a_grid(sd)
    assert_mean(column(results, "mean_x"), mean, 0.005)  # Euler steps of 0.01 are 0.5% off
    assert_likelihood(results, log_likelihood, 0.01)


@slow
def test_censored_values_on_the_grid_filter():
    result, (mean, log_likelihood) = run_filter(WITH_FAST, DATA, "exact"), on_a_grid(0.375**0.5)
    assert result.mean["x"] == pytest.approx(mean, abs=1e-3)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)


@slow
@pytest.mark.parametrize("estimator", ["standard", "rao_blackwell"])
def test_censored_values_of_a_network(estimator):
    swaps = [{"equation": equation, "rate": 1, "fast": True} for equation in ("A -> B", "B -> A")]
    model = ReactionNetwork(species={"A": 10, "B": 0}, reactions=swaps, observe={"z": "normal(A, 1)"})
    rows, counts = Observations([1], {"z": [3]}, censored={"z": [-1]}), np.arange(11)
    exact = np.log(stats.binom(10, 0.5).pmf(counts) @ stats.norm(counts).cdf(3))
    assert_likelihood(replicates(model, rows, estimator, 16, eps=0.05), exact, 1e-9)


@slow
def test_bearings_with_a_density_written_out():
    """The same observation as a law and as a formula, against a sum over the plane."""
    walk = {"diffusion": 0.1, "initial": "normal(1, 0.1)"}
    written = "-((angle - atan2(y, x))/0.05)**2/2 - log(0.05*sqrt(2*pi)) + where(angle > 0, 0, -inf)"
    observe = {"bearing": "normal(atan2(y, x), 0.05)", "angle": {"log_density": written}}
    model = SDE(slow={"x": walk, "y": walk}, observe=observe)
    nodes = 1 + 0.02**0.5 * GRID
    mass = np.outer(*[stats.norm.pdf(GRID) * 0.01] * 2) * stats.norm(
        np.arctan2(nodes[:, None], nodes), 0.05
    ).pdf(0.9)
    for key in observe:
        results = replicates(model, Observations([1], {key: [0.9]}), "standard", 16)
        assert_likelihood(results, np.log(mass.sum()))
        assert_mean(column(results, "mean_x"), mass.sum(axis=0) @ nodes / mass.sum())
    with pytest.raises(InputError, match="angle has only a density"):
        simulate(model, [1])
