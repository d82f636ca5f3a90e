"""The sections that both kinds of model have, short of running them."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from msfilter_core import (
    SDE,
    BlackBox,
    Filter,
    InputError,
    Observations,
    ReactionNetwork,
    UnsupportedError,
    load_model,
)
from msfilter_core.streams import Stream

FILE = """\
kind: sde
parameters: {k: 2, start: 3, twice: 2*k, n: 10}
inputs: {rain: linear, school: step}
define:
  force: k*where(school > 0, 1.2, 0.8)*x
  total: force + rain
slow:
  x: {drift: -total, diffusion: 1, initial: start*rain + t, support: [0, inf], at_bound: clip}
  H: {drift: where(x > 1, force, 0), initial: 0}
reset: [H]
observe:
  z: {log_density: -abs(z - H) - log(2)}
  hits: binomial(n, 0.5)
report: {force: force}
priors: {k: lognormal(0, 1), start: uniform(1, 5)}
settings: {macro_step: 1/7}
"""
TABLE = {"rain": [1, np.nan, 5, 7], "school": [0, 1, np.nan, 0]}


@pytest.fixture
def load(tmp_path):
    def from_text(text=FILE):
        (tmp_path / "mine.yaml").write_text(text, encoding="utf-8")
        return load_model(tmp_path / "mine.yaml")

    return from_text


def test_inputs_are_read_between_their_rows(load):
    model = load().with_inputs([0, 0.1 + 0.2, 2, 3], TABLE)
    values = model.values_at(np.ones((2, 1)), np.array([0, 0.29, 0.3, 2.5, 3]))
    assert values["rain"] == pytest.approx([1, 1.58, 1.6, 6, 7])
    assert values["school"].tolist() == [0, 0, 1, 1, 0]
    assert model.scope["total"].evaluate(values) == pytest.approx([2.6, 3.18, 4, 8.4, 8.6])
    assert model.draw_prior(Stream((0,)), 1, 2.0)[:, 0].tolist() == [17, 0]
    assert model.input_table.jumps.tolist() == [0.1 + 0.2, 3]
    assert [notice.code for notice in model.check_times([1, 2, 3], 0)] == ["gaps in inputs"]


def test_a_table_changes_the_key_but_not_the_fingerprint(load):
    model, frame = load(), pd.DataFrame({"Time": range(4), **TABLE, "unused": list("abcd")})
    attached = [model.with_inputs(one) for one in (frame, frame.set_index("Time"), frame.fillna(3))]
    assert attached[0].key == attached[1].key == model.with_inputs(range(4), TABLE).key != attached[2].key
    assert {one.fingerprint for one in attached} == {model.fingerprint}
    with pytest.raises(InputError, match="column called time"):
        model.with_inputs(frame.drop(columns="Time"))
    with pytest.raises(InputError, match="no column 'rain'"):
        model.with_inputs(frame.drop(columns="rain"))


@pytest.mark.parametrize(
    ("table", "t0", "end", "message"),
    [
        (None, 0, 3, "needs a table of its inputs: rain, school"),
        ({}, -0.1, 3, "'rain' starts at t=0.*Add an earlier row"),
        ({}, 0, 3.1, "'rain' ends at t=3.*Add later rows"),
        ({"rain": [np.nan, 1, 1, 1]}, 0.5, 3, "'rain' starts at t=1.*Fill in its first rows"),
        ({"rain": [1, 1, 1, np.nan]}, 0, 2.5, "'rain' ends at t=2.*Fill in its last rows"),
        ({"school": [1, 1, 1, np.nan]}, 0, 3, "'school' ends at t=2.*Fill in its last rows"),
        ({"school": [np.nan] * 4}, 0, 3, "no value at all"),
    ],
)
def test_inputs_are_never_extrapolated(load, table, t0, end, message):
    with pytest.raises(InputError, match=message):
        (load() if table is None else load().with_inputs(range(4), TABLE | table)).check_times([end], t0)


def test_a_step_holds_past_its_last_row_and_rounded_times_are_covered(load):
    load().with_inputs(range(4), TABLE).check_cover(-1e-6, 3 + 1e-6)
    load(FILE.replace("rain: linear", "rain: step")).with_inputs(range(4), TABLE).check_cover(0, 99)


def test_the_rows_that_accumulators_need(load):
    model = load().with_inputs([0, 99], {"rain": [1, 1], "school": [0, 0]})

    def codes(times, t0, first=1.0):
        rows = Observations(times, {"z": [first] + [1] * (len(times) - 1)})
        return [notice.code for notice in model.check_times(rows, t0)]

    assert codes([31, 59, 90], 0) == codes([50, 51, 52], 0, np.nan) == codes([5, 6, 7], 5, np.nan) == []
    assert codes([1, 2, 4, 5], 0) == ["uneven gaps"]
    with pytest.raises(InputError, match=r"first row is at t0.*Set t0=4"):
        codes([5, 6, 7], 5)
    with pytest.raises(InputError, match="Set t0=49, or add an empty row"):
        codes([50, 51, 52], 0)


def test_priors_can_be_replaced_and_leave_the_fingerprint_alone(load):
    model = load()
    changed = model.with_priors({"k": "gamma(2, 3)", "start": None})
    assert {key: str(law) for key, law in changed.priors.items()} == {"k": "gamma(2, 3)"}
    assert list(model.priors) == ["k", "start"]
    assert (model.scope.domain("start"), changed.scope.domain("start")) == ((1, 5), (-np.inf, np.inf))
    assert changed.priors["k"].log_pdf([-1, 4]) == pytest.approx(stats.gamma(2, scale=3).logpdf([-1, 4]))
    assert changed.fingerprint == load(FILE.replace("uniform(1, 5)", "null")).fingerprint == model.fingerprint
    assert model.initial_only == ("start",)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rain: linear", "rain: step"),
        ("1.2", "1.3"),
        ("reset: [H]", ""),
        ("clip", "reject"),
        ("log(2)", "log(3)"),
    ],
)
def test_the_fingerprint_covers_each_section(load, old, new):
    assert load(FILE.replace(old, new)).fingerprint != load().fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("school: step", "school: steps", "Did you mean 'step'"),
        ("{rain: linear, school: step}", "[rain, school, k]", "'k' is declared twice"),
        ("{rain: linear, school: step}", "[{rain: linear}]", "no dashes"),
        ("twice: 2*k", "twice: 2*rain", "cannot depend on rain. Move it to `define`"),
        ("twice: 2*k", "twice: 2*t", "cannot depend on t. Move it to `define`"),
        ("force + rain", "force + rain(t)", "write rain for its value at t"),
        ("[0, inf]", "[0, k]", "two rising numbers"),
        ("lognormal(0, 1)", "gamma(shape=2, scale=1)", "in order, without their names"),
        ("uniform(1, 5)", "uniform(1, inf)", "Only a finite number"),
        ("uniform(1, 5)", "[1, 5]", "expected a law"),
        ("k*where", "total*where", "only the definitions above"),
        ("reset: [H]", "reset: h", "Did you mean 'H'"),
        ("reset: [H]", "reset: {H: 0}", "a list of names"),
        ("support: [0, inf], ", "", "needs a `support`"),
        ("clip", "absorb", "reflect, clip, reject"),
        ("  z: {", "  x: {", "both the observed value and the variable"),
        ("log_density:", "density:", "Did you mean 'log_density'"),
        ("k: lognormal(0, 1)", "kk: lognormal(0, 1)", "no parameter 'kk'"),
        ("k: lognormal(0, 1)", "twice: lognormal(0, 1)", "priors.twice is worked out as"),
        ("k: lognormal(0, 1)", "n: lognormal(0, 1)", "priors.n: n must be a whole number"),
        ("lognormal(0, 1)", "2", "expected a law"),
        ("lognormal(0, 1)", "lognormal(start, 1)", "must be numbers"),
        ("lognormal(0, 1)", "poisson(3)", "gives whole numbers"),
        ("lognormal(0, 1)", "lognormal(0, -1)", "must be above 0"),
        ("uniform(1, 5)", "uniform(1, 1)", "no width"),
    ],
)
def test_mistakes_are_named(load, old, new, message):
    assert old in FILE
    with pytest.raises(InputError, match=message):
        load(FILE.replace(old, new, 1))


def test_a_bound_may_be_worked_out(load):
    assert load(FILE.replace("[0, inf]", "[-1/2, 2*pi]")).support == {"x": (-0.5, 2 * np.pi)}


def test_fast_variables_neither_accumulate_nor_reject():
    with pytest.raises(InputError, match="y is fast"):
        SDE(fast={"y": {"initial": 0}}, reset=["y"])
    with pytest.raises(InputError, match="Use reflect or clip"):
        SDE(fast={"y": {"initial": 0, "support": [0, 1], "at_bound": "reject"}})


def test_definitions_are_not_written_out(load):
    """As a tree, the last would have 2^60 parts."""
    define = {"d0": "x + 1"} | {f"d{k}": f"(d{k - 1} + d{k - 1})/2" for k in range(1, 61)}
    model = SDE(slow={"x": {"drift": "d60", "initial": 0}}, define=define, report={"last": "d60"})
    copy = pickle.loads(pickle.dumps(model))
    assert copy.drift == model.drift
    assert copy.quantities_at(np.array([[2.0]]), 0.0)[:, 0].tolist() == [2, 3]
    assert load(model.text).fingerprint == model.fingerprint


def test_carried_parameters_are_the_last_rows(load):
    model = load().with_inputs(range(4), TABLE)
    carrying = model.carrying({"start": [1, 2, 3], "k": 5})
    assert (carrying.variables, carrying.slow_variables) == (("x", "H", "k", "start"), ("x", "H"))
    states = carrying.draw_prior(Stream((0,)), 3, 0.0)
    assert states.tolist() == [[1, 2, 3], [0, 0, 0], [5, 5, 5], [1, 2, 3]]
    assert carrying.quantities_at(states, 0.0)[-1] == pytest.approx([4, 8, 12])
    assert carrying.carrying({"k": 6}).fingerprint == carrying.fingerprint != model.fingerprint
    assert model.variables == ("x", "H")


def test_counts_are_whole_after_roundoff():
    model = ReactionNetwork(
        parameters={"N": 100, "f": 0.29},
        species={"A": "N*f", "B": "binomial(A, 1)", "C": "uniform_int(N*f, 29)", "D": "N*f - 29"},
        observe={"z": "binomial(N*f, 1)"},
    )
    assert model.draw_prior(Stream((0,)), 1)[:, 0].tolist() == [29, 29, 29, 0]
    model.check_observations(Observations([1], {"z": [100 * 0.29]}))
    assert model.laws["z"].log_pdf(29, model.parameters) == 0
    with pytest.raises(InputError, match=r"not 29\.00001"):
        model.with_parameters({"f": 0.2900001})
    with pytest.raises(InputError, match=r"Put round\(\.\.\.\) around it"):
        model.with_priors({"f": "uniform(0, 1)"})


def test_only_a_parameter_that_is_always_rounded_can_be_fitted_to_a_count():
    model = ReactionNetwork(parameters={"N": 100, "f": 0.29}, species={"S": "N - round(f*N)"})
    assert list(model.with_priors({"f": "uniform(0, 1)"}).priors) == ["f"]
    with pytest.raises(InputError, match="must be a whole number"):
        model.with_priors({"N": "uniform(50, 150)"})


def test_later_initial_values_see_earlier_ones_within_their_support():
    model = SDE(slow={"v": {"initial": "normal(0, 1)", "support": [0, "inf"]}, "sd": {"initial": "sqrt(v)"}})
    v, sd = model.draw_prior(Stream((0,)), 100)
    assert sd**2 == pytest.approx(v)


def test_a_black_box_carries_parameters_only_if_it_says_that_it_can():
    def box(**declared):
        return BlackBox(
            lambda x, t, dt, rng, p: x + p["speed"] * dt,
            variables=["x"],
            slow=["x"],
            parameters={"speed": 1},
            prior=lambda n, rng, p: np.ones((1, n)) * p["speed"],
            observe={"z": lambda z, x, p: -((z - x[0] - p["speed"]) ** 2)},
            **declared,
        )

    with pytest.raises(UnsupportedError, match="method=pmmh"):
        box().carrying({"speed": [1, 2]})
    model = cloudpickle.loads(cloudpickle.dumps(box(array_parameters=True).carrying({"speed": [1, 2]})))
    online = Filter(model.carrying({"speed": [1, 3]}), "standard", particles=2)
    assert online.update(1, {"z": 4}).log_likelihood == pytest.approx(np.log(np.exp([-1, -25]).mean()))
    assert online.particles["x"] == pytest.approx([2, 6])


def test_censoring_is_refused_under_other_laws(load):
    for key, law in (("hits", "binomial"), ("z", "a log density")):
        with pytest.raises(InputError, match=f"not under {law}"):
            load().check_observations(Observations([1], {key: [1]}, censored={key: [-1]}))
