"""Variables with a support, against closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from monte_carlo import assert_likelihood, assert_mean, column, replicates
from msfilter_core import SDE, Filter, FilterError, InputError, Observations, run_filter, simulate
from msfilter_core.kernels.codegen.bounds import change_of_variable

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")
slow = pytest.mark.slow

STEP = 0.001
# A walk that is watched at steps of h acts as Brownian motion would with the bound this much further away
# (Siegmund 1979), up to terms in h.
OVERSHOOT = 0.5826 * math.sqrt(STEP)


def walks(fast=None):
    entry = {"diffusion": 1, "initial": "start", "support": [0, "inf"]}
    return SDE(
        parameters={"start": 0.5, "pull": 0},
        slow={
            "reflected": entry,
            "clipped": entry | {"at_bound": "clip"},
            "rejected": entry | {"at_bound": "reject", "drift": "pull + 0.001*y" if fast else "pull"},
        },
        fast=fast,
        observe={"z": "normal(0, 1)"},
        settings={"macro_step": STEP},
    )


WALKS = walks()
WITH_FAST = walks({"y": {"drift": "-y", "diffusion": 1, "initial": 0}})


def survival(time):
    return 2 * stats.norm.cdf((0.5 + OVERSHOOT) / np.sqrt(time)) - 1


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        (WALKS, "standard"),
        pytest.param(WITH_FAST, "multiscale", marks=slow),
        pytest.param(WITH_FAST, "rao_blackwell", marks=slow),
    ],
)
def test_reflect_clip_and_reject(model, estimator):
    """The data say nothing, so the likelihood falls by the chance of survival, on an empty row too."""
    rows = Observations([0.5, 1], {"z": [np.nan, 0]})
    results = replicates(model, rows, estimator, 16, particles=512, M=10, eps=0.1)
    assert_likelihood(results, np.log(survival(rows.times) * [1, stats.norm.pdf(0)]), STEP)
    for key, expected in {
        "reflected": stats.foldnorm(0.5).mean(),
        "clipped": stats.foldnorm(0.5 + OVERSHOOT).mean() - OVERSHOOT,
        "rejected": (0.5 + OVERSHOOT) / survival(1) - OVERSHOOT,
    }.items():
        assert_mean(column(results, f"mean_{key}")[:, -1], expected, 2 * STEP, key)


def test_a_rejected_path_is_nan_from_then_on():
    paths = simulate(WALKS, [0.5, 1], paths=4000)
    gone = np.isnan(paths.states["reflected"])
    assert_mean(~gone, survival(paths.times), STEP)
    assert (gone[:, 1] >= gone[:, 0]).all() and (np.isnan(paths.observed["z"]) == gone).all()
    assert np.nanmin(paths.states["rejected"]) >= 0
    assert [notice.code for notice in paths.notices] == ["rejected paths"]


def test_if_all_are_rejected_the_data_are_impossible():
    with pytest.raises(FilterError, match="support") as failure:
        run_filter(WALKS.with_parameters({"pull": -100}), Observations([1], {"z": [0]}), "standard")
    assert failure.value.log_likelihood == -math.inf


def test_a_start_outside_the_support():
    with pytest.raises(InputError, match="reflected starts at -1, outside its support"):
        WALKS.with_parameters({"start": -1})
    entry = {"initial": "normal(0, 1)", "support": [0, 9], "at_bound": "reject"}
    model = SDE(slow={"x": entry}, observe={"z": "normal(0, 1)"})
    results = replicates(model, Observations([0], {"z": [0]}), "standard", 16)
    assert_likelihood(results, math.log(0.5) + stats.norm.logpdf(0))
    assert_mean(column(results, "mean_x"), math.sqrt(2 / math.pi))


def test_a_square_root_process_as_a_slow_variable():
    def cir(**bounds):
        entry = {"drift": "k*(m - v)", "diffusion": "s*sqrt(v)", "initial": 0.04, **bounds}
        return SDE(parameters={"k": 2, "m": 0.04, "s": 0.35}, slow={"v": entry})

    (v,) = simulate(cir(support=[0, "inf"]), [5], paths=20_000, macro_step=0.002).states["v"].T
    assert_mean(np.column_stack([v, (v - 0.04) ** 2]), [0.04, 0.001225], np.array([0.04, 0.001225]) * 0.005)
    with pytest.raises(FilterError, match="give v a `support`"):
        simulate(cir(), [5], paths=2000, macro_step=0.01)


ENDS = (-math.inf, -1e18, -1e4, -3.0, 0.0, 2.0, 1e4, 1e18, math.inf)


@pytest.mark.parametrize(("low", "high"), list(itertools.combinations(ENDS, 2)))
def test_the_variable_of_integration_covers_any_support(low, high):
    lines, limits = change_of_variable(low, high)

    def place(u):
        exec("\n".join(lines), found := {"u": u, "exp": np.exp, "expm1": np.expm1})
        return found["y"], found["stretch"]

    y, _ = place(np.linspace(*limits, 200))
    assert low <= y[0] and (np.diff(y) >= 0).all() and y[-1] <= high
    # Find the u of a value near 0: there y has all its digits, and `stretch` is its slope.
    inner = 1.5 * low + 0.7 if low >= 0 else 1.5 * high - 0.7 if high <= 0 else 0.7
    u = optimize.brentq(lambda u: place(u)[0] - inner, *limits, xtol=1e-300, maxiter=999)
    y, stretch = place(u)
    nudge = 1e-6 * abs(y) / stretch
    assert y == pytest.approx(inner, rel=1e-12)
    assert (place(u + nudge)[0] - place(u - nudge)[0]) / (2 * nudge) == pytest.approx(stretch, rel=1e-6)


@slow
@pytest.mark.parametrize("support", [[0, 1e18], [-1e18, 1e300]], ids=str)
def test_a_far_bound_costs_no_digits(support):
    fast = {"y": {"drift": "5 - y", "diffusion": "sqrt(0.5)", "initial": 5, "support": support}}
    model = SDE(slow={"x": {"drift": "y", "initial": 0}}, fast=fast, observe={"z": "normal(y, 0.5)"})
    (y,) = simulate(model, [1], paths=4000, eps=0.1).states["y"].T
    assert_mean(np.column_stack([y, (y - 5) ** 2]), [5, 0.25], 0.002)
    estimate = Filter(model, "rao_blackwell", particles=1).update(1, {"z": 6})
    assert estimate.log_likelihood == pytest.approx(stats.norm(5, 0.5**0.5).logpdf(6), abs=1e-5)
    assert (estimate.mean["x"], estimate.mean["y"]) == pytest.approx((5, 5.5), abs=1e-5)
