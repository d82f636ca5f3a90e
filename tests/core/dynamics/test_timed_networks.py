"""Networks whose propensities vary with t and with inputs, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from monte_carlo import assert_mean, column, replicates
from msfilter_core import FilterError, Observations, ReactionNetwork, UnsupportedError, run_filter, simulate
from msfilter_core.formulas.parser import FUNCTIONS
from msfilter_core.formulas.tree import TIME

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")

ROWS = np.array([0, 0.7, 1, 2.2, 3])
RAIN, SCHOOL = np.array([0, 6, 1, 1, 9.0]), np.array([1, 0, 2, 0, 5.0])


def rain(t):
    return np.interp(t, ROWS, RAIN)


def school(t):
    return SCHOOL[np.searchsorted(ROWS, t, "right") - 1]


def integral(rate, end, start=0):
    points = [*ROWS, 0.5, 1.5, 1.501, 2, 2.5]
    return integrate.quad(rate, start, end, points=[one for one in points if start < one < end], limit=500)[0]


def assert_poisson(counts, mean):
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, mean)


# Each counter is a Poisson process, and D dies at a hazard that varies.
DRIVEN = ReactionNetwork(
    parameters={"level": 1, "scale": 1, "when": 1.5, "pole": 0},
    inputs={"rain": "linear", "school": "step"},
    define={"season": "level + sin(7*t)"},
    species={"A": 0, "B": 0, "C": 0, "D": 30, "E": 0},
    reactions=[
        {"equation": "0 -> A", "rate": "scale*season"},
        {"equation": "0 -> B", "propensity": "rain*(1 + school)"},
        {
            "equation": "0 -> C",
            "rate": "where(t >= when and t < when + 0.001, 4000, 0) + 3*(mod(t, 1) < 0.5)",
        },
        {"equation": "D -> 0", "rate": "season*rain/5"},
        {"equation": "0 -> E", "rate": "pole/sqrt(t)"},
    ],
    reset=["B"],
    observe={"z": "poisson(A + 1)"},
).with_inputs(ROWS, {"rain": RAIN, "school": SCHOOL})


def test_the_ssa_is_exact_where_rates_vary():
    states = simulate(DRIVEN.with_parameters({"scale": 5, "pole": 2}), [1, 2, 3], paths=20_000).states
    for index, end in enumerate([1, 2, 3]):
        assert_poisson(states["A"][:, index], 5 * (end + (1 - math.cos(7 * end)) / 7))
        assert_poisson(states["B"][:, index], integral(lambda t: rain(t) * (1 + school(t)), end, end - 1))
        assert_poisson(states["C"][:, index], 1.5 * end + 4 * (end > 1.5))
        assert_poisson(states["E"][:, index], 4 * math.sqrt(end))
        alive = math.exp(-integral(lambda t: (1 + math.sin(7 * t)) * rain(t) / 5, end))
        assert_mean(states["D"][:, index], 30 * alive)


def test_thinning_wastes_little_at_a_high_rate():
    result = run_filter(DRIVEN.with_parameters({"scale": 1e5}), Observations([1], {}), particles=16)
    assert result.mean["A"][0] == pytest.approx(1e5 * (1 + (1 - math.cos(7)) / 7), abs=4 * (1e5 / 16) ** 0.5)
    assert result.steps[0] < 1.2 * 16 * result.mean["A"][0]


def test_a_rate_that_turns_negative_is_named():
    with pytest.raises(FilterError, match="propensity of 0 -> A became -"):
        simulate(DRIVEN.with_parameters({"level": 0.5, "scale": 9}), [3], paths=16)


@pytest.mark.slow
def test_each_particle_may_have_a_switch_time_of_its_own():
    model = DRIVEN.carrying({"when": [0.5, 0.9995, 7]})
    counts = simulate(model, [1], paths=9000).states["C"].reshape(-1, 3)
    assert_poisson(counts, 1.5 + np.array([4, 2, 0]))


CURVES = [
    "exp(-t) + expm1(t/3) + sinh(t/2) + tanh(3 - t)**2 + erf(t)",
    "log(1 + t) + log1p(t*t) + log10(2 + cos(5*t)) + sqrt(t)",
    "abs(sin(4*t))**k + cosh(t - 1)/(1 + (t - 2)**2) + lgamma(t + 0.5) + 1",
    "2**t + (1 + t)**(-t) + (t - 1)**(2*k) + 1/(t - 4)**2",
    "asin(t/3) + acos(t/3) + atan(t) + tan(t/2) + 4 + atan2(sin(3*t), cos(3*t))",
    "floor(2*t) + ceil(t) + round(t) + sign(t - 1) + mod(t, 0.5) + 1",
    "min(t, 2 - t, 1)**2 + max(t*t, 1)",
    "where(sin(2*pi*t) > 0 and not floor(t) == 1 or t*t >= 6.25, 3 + t, 0.2) + (floor(t) != 2)",
]


@pytest.mark.slow
def test_bounds_hold_for_every_function():
    assert [one for one in FUNCTIONS if not any(f"{one}(" in curve for curve in CURVES)] == []
    model = ReactionNetwork(
        parameters={"k": 1},
        species={f"N{index}": 0 for index in range(len(CURVES))},
        reactions=[{"equation": f"0 -> N{index}", "rate": curve} for index, curve in enumerate(CURVES)],
    )
    states, grid = simulate(model, [3], paths=40_000).states, np.linspace(0, 3, 600_001)[1::2]
    for index, reaction in enumerate(model.reactions):
        assert_poisson(states[f"N{index}"][:, 0], 3 * reaction.rate.evaluate({"k": 1, TIME: grid}).mean())


# Inputs drive a fast switch, and the slow output H that it gates. Before t0, one rate is unsound.
GATED = ReactionNetwork(
    parameters={"opens": 0},
    inputs={"rain": "linear", "school": "step"},
    species={"Off": 4, "On": 0, "H": 0},
    reactions=[
        {"equation": "Off -> On", "rate": "(1 + school)*where(t >= opens, 1, -1)", "fast": True},
        {"equation": "On -> Off", "rate": "2 + sin(3*t)", "fast": True},
        {"equation": "On -> On + H", "rate": "rain"},
    ],
    reset=["H"],
    observe={"z": "poisson(H + 1)"},
).with_inputs(ROWS, {"rain": RAIN, "school": SCHOOL})


def mean_on(t):
    return 4 * (1 + school(t)) / (3 + school(t) + np.sin(3 * t))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        ("standard", {"eps": 1e-3}),
        ("equation_free", {"eps": 1e-3, "M": 20}),
        ("multiscale", {"eps": 1e-9}),
        ("rao_blackwell", {"eps": 1e-9}),
        ("multiscale", {"eps": 1e-9, "jumps": "leap", "leap_step": 0.002, "M_drift": 30}),
        ("rao_blackwell", {"eps": 1e-9, "jumps": "leap", "leap_step": 0.002}),
    ],
)
def test_inputs_in_fast_and_slow_rates(estimator, settings):
    """At t = 1 and 3 the step input jumps, and the fast switch has yet to notice."""
    times = np.array([1.0, 2, 3])
    results = replicates(GATED, Observations(times, {}), estimator, 12, particles=256, **settings)
    expected = np.array([integral(lambda t: rain(t) * mean_on(t), end, end - 1) for end in times])
    assert_mean(column(results, "mean_H"), expected, 0.005 * expected)
    assert_mean(column(results, "mean_On"), mean_on(times - 1e-9), 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"macro_step": 0.05}, {"jumps": "leap", "leap_step": 0.002}])
def test_the_solver_follows_inputs_and_switch_times(settings):
    """As above, but with a group that is not known for a chain, and an output that stops at t = 0.83."""
    model = ReactionNetwork(
        inputs={"rain": "linear", "school": "step"},
        species={"Off": 4, "On": 0, "H": 0},
        reactions=[
            {"equation": "Off -> On", "propensity": "(1 + school)*abs(Off)", "fast": True},
            {"equation": "On -> Off", "rate": "2 + sin(3*t)", "fast": True},
            {"equation": "On -> On + H", "rate": "rain*(t < 0.83)"},
        ],
        observe={"z": "poisson(H + 1)"},
    ).with_inputs(ROWS, {"rain": RAIN, "school": SCHOOL})
    results = replicates(model, Observations([1], {}), "rao_blackwell", 6, particles=512, **settings)
    assert_mean(column(results, "mean_H"), integral(lambda t: rain(t) * mean_on(t), 0.83), 0.01)
    assert_mean(column(results, "mean_On"), mean_on(1 - 1e-9), 1e-6)


@pytest.mark.slow
def test_a_burst_of_the_full_system_lands_on_a_switch_time():
    """Ten samples, from t = 0.1 to 1, of a count that grows only from t = 0.55 on."""
    model = ReactionNetwork(
        species={"A": 0, "B": 1},
        reactions=[
            {"equation": "0 -> A", "rate": "100*(t > 0.55)"},
            {"equation": "B -> 0", "rate": 0, "fast": True},
        ],
        observe={"z": "poisson(A + 1)"},
    )
    results = replicates(
        model, Observations([1], {}), "equation_free", 8, particles=512, M=10, micro_step=0.1
    )
    assert_mean(column(results, "mean_A"), 100 * (np.arange(1, 11) / 10 - 0.55).clip(0).mean())


@pytest.mark.parametrize("estimator", ["averaged", "multiscale", "rao_blackwell", "equation_free"])
@pytest.mark.parametrize("jumps", ["exact", "leap"])
def test_an_accumulator_of_a_fast_reaction_is_not_averaged(estimator, jumps):
    model = ReactionNetwork(
        species={"A": 1, "H": 0},
        reactions=[{"equation": "A -> A + H", "rate": 1, "fast": True}],
        reset=["H"],
        observe={"z": "poisson(H)"},
        settings={"micro_step": 1, "macro_step": 1, "leap_step": 1},
    )
    with pytest.raises(UnsupportedError, match=r"accumulator H counts the fast reaction A -> A \+ H"):
        run_filter(model, Observations([1], {"z": [1]}), estimator, jumps=jumps)


@pytest.mark.slow
def test_a_window_of_a_poisson_process_has_the_right_likelihood():
    model = ReactionNetwork(
        species={"H": 0},
        reactions=[{"equation": "0 -> H", "rate": "6*t"}],
        reset=["H"],
        observe={"z": "binomial(H, 0.5)"},
    )
    results = replicates(model, Observations([1, 2], {"z": [2, 3]}), "standard", 16)
    expected = stats.poisson.logpmf([2, 3], [1.5, 4.5]).sum()
    assert_mean(np.exp(column(results, "log_likelihood")[:, -1] - expected), 1)
