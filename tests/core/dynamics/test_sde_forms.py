"""Forms of SDE beyond the built-in ones, against closed forms; and the ways in which an SDE can fail."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from monte_carlo import assert_mean, column, replicates
from msfilter_core import SDE, Chunk, Filter, FilterError, Observations, load_model, run_filter
from msfilter_core.dynamics.averages import sde_averages
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.streams import Stream

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

UNSEEN = Observations([1.0], {})

# y is a CIR process with stationary law gamma(shape, 1). It drives the noise of both slow variables.
HESTON = SDE(
    parameters={"shape": 2},
    slow={
        "u": {"drift": "y", "diffusion": {"A": "sqrt(y)"}, "initial": 0},
        "v": {"diffusion": {"A": "y*sqrt(y)/2", "B": 1}, "initial": 0},
    },
    fast={"y": {"drift": "shape - y", "diffusion": "sqrt(2*y)", "initial": 1, "support": [0, "inf"]}},
    observe={"z": "poisson(y)"},
    report={"uv": "(u - shape*t)*v"},
)


@pytest.mark.parametrize("estimator", ["standard", "multiscale", "rao_blackwell"])
def test_noise_that_depends_on_a_fast_variable_is_averaged_as_a_covariance(estimator):
    settings = {"eps": 0.002, "macro_step": 0.05, "M_drift": 4000, "particles": 512}
    results = replicates(HESTON, UNSEEN, estimator, 16, **settings)
    # E y = 2, E y^2 = 6, E y^3 = 24. Reflected Euler steps of 0.01 are about 1% off.
    for name, expected in {
        "mean_u": 2,
        "var_u": 2,
        "var_v": 24 / 4 + 1,
        "mean_uv": 6 / 2,
        "var_y": 2,
    }.items():
        assert_mean(column(results, name), expected, 0.02 * expected, name)


@pytest.mark.parametrize("shape", [0.2, 2, 5000])
def test_quadrature_on_a_half_line(shape):
    """A Poisson count of a gamma mean is negative binomial, even where the density is infinite at 0."""
    count = round(shape) + 1
    estimate = Filter(HESTON.with_parameters({"shape": shape}), "rao_blackwell", particles=1).update(
        1, {"z": count}
    )
    assert estimate.log_likelihood == pytest.approx(stats.nbinom(shape, 0.5).logpmf(count), abs=1e-4)
    assert estimate.mean["y"] == pytest.approx((shape + count) / 2, rel=1e-4)
    assert estimate.var["y"] == pytest.approx((shape + count) / 4, rel=1e-4)


def test_a_bounded_fast_variable_and_averages_that_depend_on_time():
    """Jacobi's process has a beta law, here with mean (1 + t)/4."""
    model = SDE(
        slow={"x": {"drift": "y", "initial": 0}},
        fast={
            "y": {"drift": "1 + t - 4*y", "diffusion": "sqrt(2*y*(1 - y))", "initial": 0.5, "support": [0, 1]}
        },
        observe={"z": "binomial(10, y)"},
    )
    estimate = Filter(model, "rao_blackwell", particles=1).update(1, {"z": 7})
    assert estimate.mean["x"] == pytest.approx(1.495 / 4, rel=1e-4)  # Euler's sum of (1 + t)/4
    assert estimate.log_likelihood == pytest.approx(stats.betabinom(10, 2, 2).logpmf(7), abs=1e-4)
    assert estimate.mean["y"] == pytest.approx(9 / 14, rel=1e-4)
    running = Filter(model, "multiscale", particles=2000, M=200, micro_step=0.002)
    running.update(1)
    assert np.all((running.particles["y"] >= 0) & (running.particles["y"] <= 1))
    assert_mean(running.particles["x"], 1.495 / 4, 0.005)


@pytest.mark.parametrize("sigma", [1e-4, 0.1, 30])
def test_quadrature_of_the_double_well_for_any_noise(sigma):
    model, x = load_model("double_well").with_parameters({"sigma": sigma}), np.linspace(0, 3, 16)
    chunk = Chunk(np.array([x, 0 * x]), Stream(()))
    found = Dynamics(model, model.configure()).weigh_exactly(chunk, 0.0, {"z": 0.9}).log_weight
    y = np.unique(
        [np.linspace(-6, 6, 60_001), 0.9 + sigma * np.linspace(-0.1, 0.1, 60_001) * (100 if sigma < 1 else 1)]
    )
    stationary = np.exp(-((x[:, None] ** 2 - y**2) ** 2))
    expected = integrate.trapezoid(stationary * stats.norm.pdf(0.9, y, sigma), y) / integrate.trapezoid(
        stationary, y
    )
    np.testing.assert_allclose(found, np.log(expected), atol=1e-3)


def test_a_table_over_two_slow_variables_agrees_with_the_closed_form_near_and_far():
    model = SDE(
        slow={
            "u": {"drift": "y**2", "initial": "normal(0, 1)"},
            "v": {"drift": "u*sin(y)", "initial": "normal(1, 1)"},
        },
        fast={"y": {"drift": "u - 2*v - y", "diffusion": "sqrt(2)", "initial": 0}},
        observe={"z": "normal(y, 1)"},
    )
    dynamics = Dynamics(model, model.configure(macro_step=1))
    assert (
        np.isfinite(sde_averages.tabulate(model, dynamics.scheme("weigh_exactly").program(), 0.0)[0]).mean()
        > 0.1
    )
    # The table is good to 1e-3 of a term's root mean square, which for y^2 is up to 1.8 times its mean.
    u, v = np.random.default_rng(0).normal(size=(2, 64)) * np.repeat([0.1, 0.5, 3, 100], 16)
    chunk = Chunk(np.array([u, v, 0 * u]), Stream(()))
    dynamics.evolve_exactly_averaged(chunk, 0.0, 1.0)
    np.testing.assert_allclose(chunk.states[0] - u, (u - 2 * v) ** 2 + 1, rtol=2e-3)
    np.testing.assert_allclose((chunk.states[1] - v) / u, np.sin(u - 2 * v) * math.exp(-0.5), atol=1e-3)


def test_runge_kutta_is_of_fourth_order():
    model = SDE(slow={"x": {"drift": "x*cos(t)", "initial": 1}}, observe={"z": "normal(x, 1)"})
    ends = [
        run_filter(model, UNSEEN, integrator="rk4", macro_step=h, particles=1).mean["x"][0]
        for h in (0.1, 0.05)
    ]
    coarse, fine = np.array(ends) - math.exp(math.sin(1))
    assert coarse / fine == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize("warm_start", [True, False])
@pytest.mark.parametrize("drift_estimate", ["average", "endpoint"])
def test_the_variants_of_the_multiscale_integrator(warm_start, drift_estimate):
    """One macro step of the linear model, whose burst has the mean x + (y - x) 0.99^k after k steps."""
    model = load_model("linear")
    settings = model.configure(
        M_drift=100, burn_in=0, macro_step=1, warm_start=warm_start, drift_estimate=drift_estimate
    )
    chunk = Chunk(np.repeat([[1.0], [3.0]], 4096, axis=1), Stream(()))
    Dynamics(model, settings).evolve_averaged(chunk, 0.0, 1.0)
    path = 1 + (2 if warm_start else -1) * 0.99 ** np.arange(1, 101)
    assert_mean(chunk.states[0], 1 + (path.mean() if drift_estimate == "average" else path[-1]) - 2)


TUNABLE = SDE(
    parameters={"start": 1, "pull": 1, "floor": 0},
    slow={"x": {"drift": "sqrt(x)", "initial": "start"}},
    fast={"y": {"drift": "-pull*y", "diffusion": 1, "initial": 0}},
    observe={"z": "normal(y, 1 + floor*x)"},
    settings={"particles": 20, "M": 10, "eps": 0.01},
)


@pytest.mark.parametrize("estimator", ["standard", "multiscale", "rao_blackwell"])
def test_an_undefined_drift_is_named(estimator):
    with pytest.raises(FilterError, match=r"the drift of x is undefined or infinite at x=-1 \(t=0\)"):
        run_filter(TUNABLE.with_parameters({"start": -1}), UNSEEN, estimator)


@pytest.mark.parametrize("estimator", ["standard", "multiscale"])
def test_an_unstable_micro_step_is_named(estimator):
    with pytest.raises(FilterError, match=r"y became infinite .* near t=.* micro_step below 0\.5"):
        run_filter(load_model("double_well"), UNSEEN, estimator, micro_step=0.5, particles=100)


def test_an_unstable_macro_step_is_named():
    with pytest.raises(FilterError, match=r"x became infinite .* macro_step below 1\b"):
        run_filter(
            load_model("double_well"), Observations([50], {}), "rao_blackwell", macro_step=1, particles=50
        )


@pytest.mark.parametrize("estimator", ["averaged", "multiscale", "rao_blackwell"])
@pytest.mark.parametrize("pull", [-1, 0])
def test_a_fast_variable_with_no_stationary_law(estimator, pull):
    with pytest.raises(FilterError, match="no stationary law"):
        run_filter(TUNABLE.with_parameters({"pull": pull}), UNSEEN, estimator)


@pytest.mark.parametrize("estimator", ["standard", "multiscale", "rao_blackwell"])
def test_an_undefined_density_is_never_a_quiet_nan(estimator):
    with pytest.raises(FilterError, match="density of z=0 at t=1 is undefined in 20 of 20"):
        run_filter(TUNABLE.with_parameters({"floor": -1}), Observations([1], {"z": [0]}), estimator)


@pytest.mark.parametrize("nu", [0.1, 1.2, 3])
def test_a_return_of_zero_under_a_variance_that_underflows_far_out(nu):
    """The density of 0 is exp(-(x + y)/2) / sqrt(2 pi), which shifts the normal law of y by -nu^2 / 2."""
    model = load_model("volatility").with_parameters({"nu": nu})
    estimate = Filter(model, "rao_blackwell", particles=1).update(1, {"z": 0})
    assert estimate.mean["y"] == pytest.approx(-(nu**2) / 2, rel=1e-4)
    expected = nu**2 / 8 - estimate.mean["x"] / 2 - math.log(2 * math.pi) / 2
    assert estimate.log_likelihood == pytest.approx(expected, abs=1e-4)
