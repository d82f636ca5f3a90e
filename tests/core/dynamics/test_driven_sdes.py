"""SDEs with inputs, definitions and an accumulator, against a Kalman filter."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

from monte_carlo import assert_likelihood, assert_mean, column, read_observations, replicates
from msfilter_core import (
    SDE,
    Filter,
    InputError,
    Observations,
    UnsupportedError,
    load_model,
    run_filter,
    simulate,
)
from msfilter_core.streams import Stream

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.FilterWarning")
slow = pytest.mark.slow

# `level` jumps between two observations, and at one: there the fast variable still shows the old level.
TABLE = pd.DataFrame({"time": [0, 0.33, 1, 1.5, 2], "push": [1, 3, -2, 0, 1], "level": [0, 2, -1, -1, 1]})
DRIVEN = SDE(
    parameters={"gain": 1.5},
    inputs={"push": "linear", "level": "step"},
    define={"target": "level + x/2", "flow": "x + y"},
    slow={
        "x": {"drift": "y - 2*x + gain*push", "diffusion": 1, "initial": "normal(push, 1)"},
        "H": {"drift": "flow", "initial": 0.25},
    },
    fast={"y": {"drift": "target - y", "diffusion": 1, "initial": 0}},
    reset=["H"],
    observe={"total": "normal(H + push, 0.3)", "glimpse": "normal(y + level, 0.5)"},
).with_inputs(TABLE)
DATA = Observations([0.5, 1, 1.5, 2], {"total": [3.2, np.nan, -0.7, 0.4], "glimpse": [4.4, 1.0, np.nan, 0.2]})


def kalman(eps, gain=1.5, data=DATA):
    """Means and variances of x, H and y, and the log-likelihood. The state also holds `push`, and a 1."""
    mean, covariance = np.array([1, 0.25, 0, 1, 1.0]), np.diag([1.0, 0, 0, 0, 0])
    rows, total = [], 0.0
    for start, end in itertools.pairwise(np.union1d(TABLE.time, data.times)):
        level = TABLE.level[TABLE.time <= start].iloc[-1]
        slope = np.diff(np.interp([start, end], TABLE.time, TABLE.push))[0] / (end - start)
        drift = np.zeros((5, 5))
        drift[:3] = [[-2, 0, 1, gain, 0], [1, 0, 1, 0, 0], np.array([0.5, 0, -1, 0, level]) / eps]
        drift[3, 4] = slope
        lyapunov = np.zeros((26, 26))
        lyapunov[:-1, :-1] = np.kron(drift, np.eye(5)) + np.kron(np.eye(5), drift)
        lyapunov[:-1, -1] = np.diag([1, 0, 1 / eps, 0, 0]).ravel()
        mean = linalg.expm(drift * (end - start)) @ mean
        covariance = (linalg.expm(lyapunov * (end - start)) @ [*covariance.ravel(), 1])[:-1].reshape(5, 5)
        if end not in data.times:
            continue
        now, z = TABLE.level[TABLE.time <= end].iloc[-1], data.at(list(data.times).index(end))
        for key, seen, sd in (("total", [0, 1, 0, 1, 0], 0.3), ("glimpse", [0, 0, 1, 0, now], 0.5)):
            if not np.isnan(z.get(key, np.nan)):
                spread = seen @ covariance @ seen + sd**2
                total += stats.norm(seen @ mean, spread**0.5).logpdf(z[key])
                weight = covariance @ seen / spread
                mean = mean + weight * (z[key] - seen @ mean)
                covariance = covariance - np.outer(weight, seen @ covariance)
        rows.append((mean[:3].copy(), np.diag(covariance)[:3].copy(), total))
        mean[1] = covariance[1] = covariance[:, 1] = 0
    return [np.array(series) for series in zip(*rows, strict=True)]


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        ("standard", {"eps": 0.05}),
        pytest.param("multiscale", {"eps": 1e-7, "M": 4000, "M_drift": 400}, marks=slow),
        pytest.param("averaged", {"eps": 1e-7, "M_drift": 400}, marks=slow),
        pytest.param("rao_blackwell", {"eps": 1e-7}, marks=slow),
        pytest.param("equation_free", {"eps": 1e-3, "M": 200}, marks=slow),
    ],
)
def test_inputs_and_an_integrated_observation(estimator, settings):
    results = replicates(DRIVEN, DATA, estimator, 12, particles=256, macro_step=0.004, **settings)
    mean, var, log_likelihood = kalman(settings["eps"])
    # The allowances are for Euler steps of 0.004 where rates reach 8, and for the bias of 256 particles.
    for index, key in enumerate(("x", "H", "y")):
        assert_mean(column(results, f"mean_{key}"), mean[:, index], 0.015, key)
        assert_mean(column(results, f"var_{key}"), var[:, index], 0.03 * var[:, index], key)
    assert_likelihood(results, log_likelihood, 0.03)


@slow
def test_auto_bursts_keep_up_with_the_inputs():
    """Bursts that are short enough without inputs would leave the fast variable behind its target."""
    results = replicates(DRIVEN, DATA, "multiscale", 12, particles=256, eps=1e-7, macro_step=0.004, M="auto")
    assert results[0].settings.M_drift >= 300  # a relaxation time is 100 micro steps
    assert_likelihood(results, kalman(1e-7)[2], 0.03)


@slow
def test_the_cost_is_flat_in_eps():
    runs = [run_filter(DRIVEN, DATA, "multiscale", eps=eps, particles=16, M=50) for eps in (1e-2, 1e-12)]
    assert runs[0].steps.sum() == runs[1].steps.sum()


@pytest.mark.parametrize(("method", "eps"), [("full", 0.05), pytest.param("averaged", 1e-7, marks=slow)])
def test_simulated_accumulators_reset_at_each_time(method, eps):
    settings = {"method": method, "eps": eps, "macro_step": 0.004, "M_drift": 400}
    paths = simulate(DRIVEN, DATA.times, paths=2000, **settings)
    mean, *_ = kalman(eps, data=Observations(DATA.times, {}))
    assert_mean(paths.states["H"], mean[:, 1], 0.015)
    assert_mean(paths.observed["total"], mean[:, 1] + np.interp(DATA.times, TABLE.time, TABLE.push), 0.015)
    one = simulate(DRIVEN, DATA.times, **settings)  # its further times, for drawing, reset nothing
    assert np.abs(one.states["H"][0]).sum() > 20 * np.abs(np.diff(one.dense["H"])).mean()


def test_the_online_filter_resets_and_never_extrapolates():
    online = Filter(DRIVEN, "standard", eps=0.05, particles=64)
    estimates = [online.update(time, DATA.at(row)) for row, time in enumerate(DATA.times)]
    whole = run_filter(DRIVEN, DATA, "standard", eps=0.05, particles=64)
    assert [one.mean["H"] for one in estimates] == whole.mean["H"].tolist()
    with pytest.raises(InputError, match="'push' ends at t=2"):
        online.update(2.5)
    with pytest.raises(InputError, match="'push' ends at t=2"):
        simulate(DRIVEN, [1, 3])


@slow
def test_other_inputs_give_other_results():
    """Nothing that is remembered of a model may outlive its table."""
    other = DRIVEN.with_inputs(TABLE.assign(push=TABLE.push + 1))
    means = [run_filter(model, DATA, "multiscale", particles=16, M=20).mean["x"] for model in (DRIVEN, other)]
    assert (means[0] != means[1]).all()


@slow
@pytest.mark.parametrize(("estimator", "eps"), [("standard", 0.05), ("multiscale", 1e-7)])
def test_each_particle_may_carry_its_own_parameter(estimator, eps):
    """Half have each gain, so the likelihood is the mean of two."""
    model, settings = DRIVEN.carrying({"gain": [1.0, 2.5]}), {"macro_step": 0.004, "M_drift": 400}
    results = replicates(model, DATA, estimator, 12, particles=256, eps=eps, **settings)
    logs = np.array([kalman(eps, gain)[2] for gain in (1.0, 2.5)])
    assert_likelihood(results, special.logsumexp(logs, axis=0) - np.log(2), 0.03)
    assert_mean(column(results, "mean_gain"), [1.0, 2.5] @ special.softmax(logs, axis=0), 0.02)


PULSES = SDE(
    parameters={"start": 0.7},
    inputs={"dose": "step", "ramp": "linear"},
    slow={
        "dosed": {"drift": "dose", "initial": 0},
        "pulsed": {"drift": "where(start < t <= start + 0.001, 1000, 0)", "initial": 0},
        "days": {"drift": "floor(10*t)", "initial": 0},
        "area": {"drift": "ramp*t", "initial": 0},
    },
    observe={"z": "normal(dosed, 1)"},
).with_inputs([0, 0.3, 0.3001, 1], {"dose": [0, 1e4, 0, 0], "ramp": [0, 0.6, 0.6002, 2]})


@pytest.mark.parametrize("integrator", ["euler", pytest.param("rk4", marks=slow)])
@pytest.mark.parametrize("step", [0.1, 1e-5])
def test_steps_land_on_switches(integrator, step):
    """Pulses far shorter than a step count in full. The short steps fill many pages of the timetable."""
    end = simulate(PULSES, [0.8, 1], paths=40, macro_step=step, integrator=integrator).states
    assert end["dosed"] == pytest.approx(1, rel=1e-9)
    assert end["pulsed"] == pytest.approx(1, rel=1e-9)
    assert end["days"][:, 1] - end["days"][:, 0] == pytest.approx(1.7, rel=1e-9)
    assert end["area"][:, 1] == pytest.approx(2 / 3, abs=1e-9 if integrator == "rk4" else 1.01 * step)


def test_rounded_times_add_no_step():
    model = PULSES.with_inputs([1891, 1893], {"dose": [0, 0], "ramp": [0, 0]})
    rows = Observations(np.round(1891 + np.arange(1, 25) / 12, 6), {})
    result = run_filter(model, rows, "standard", t0=1891, macro_step="1/240", particles=16)
    assert (result.steps == 20 * 16).all()


def test_what_would_be_unsound_is_refused():
    def model(drift="y", **sections):
        slow = {"x": {"drift": drift, "diffusion": 1, "initial": 0, **sections.pop("bounds", {})}}
        fast = {"y": {"drift": "-y", "diffusion": 1, "initial": 0}}
        return SDE(slow=slow, fast=fast, observe={"z": "normal(x, 1)"}, **sections)

    bounded = model(bounds={"support": [-1, 1]})
    for refused, estimator, settings, message in [
        (model("u", inputs=["u"]).with_inputs([0, 1], {"u": [0, 1]}), "exact", {}, "free of t and inputs"),
        (model(reset=["x"]), "exact", {}, "reset"),
        (bounded, "exact", {}, "support"),
        (bounded, "equation_free", {"projective": True, "eps": 1e-6}, "support"),
        (model("y > 0"), "rao_blackwell", {}, "jumps as y changes"),
    ]:
        with pytest.raises(UnsupportedError, match=message):
            run_filter(refused, Observations([1], {"z": [0]}), estimator, particles=16, **settings)


@slow
def test_cholera_in_dacca(public_data):
    """pomp 6.4 gives -3747.6, with a standard error of 0.2."""
    model = load_model(Path(__file__).parents[3] / "benchmarks/dacca.yaml")
    model = model.with_inputs(pd.read_csv(public_data("data/dacca/inputs.csv")))
    assert model.draw_prior(Stream((0,)), 1, 1891.0)[:, 0].tolist() == [1502003, 914263, 0, 2039, 2351, 0, 0]
    results = replicates(
        model, read_observations(public_data("data/dacca/deaths.csv")), "standard", 12, particles=5000
    )
    assert results[0].steps.sum() == 12_000 * 5000
    assert_likelihood(results, -3747.6, allowance=2 * 0.2)
