from pathlib import Path

import numpy as np
import pytest

from core.reading.sbml.writing import compartment, decay, event, parameter, reaction, rule, sbml, species
from monte_carlo import assert_mean
from msfilter_core import InputError, Observations, load_model, run_filter, simulate

PATHS = 4000
FILES = Path(__file__).parents[3] / "faults"


def test_when_events_fire_and_in_what_order(load):
    flags = ("on", "after", "never", "first", "x", "y", "order", "early", "late", "cancelled", "chained")
    model = load(
        decay(
            "0",
            *(parameter(key, 0) for key in flags),
            parameter("when", 2),
            event("at", "time >= when", {"on": "1"}),
            event("just_after", "time > when", {"after": "1"}, delay="0"),
            event("held", "time >= 0", {"never": "1"}),
            event("at_start", "time >= 0", {"first": "1", "x": "1", "y": "2"}, held=False),
            event("swap", "time >= 1", {"x": "y", "y": "x"}),
            event("low", "time >= 1", {"order": "10*order + 1", "late": "order"}, priority="2", early=False),
            event("high", "time >= 1", {"order": "10*order + 2"}, priority="3", early=False),
            event("old_values", "time >= 1", {"early": "order + 5"}, priority="1"),
            event("fragile", "time >= 1 && order == 0", {"cancelled": "1"}, persistent=False),
            event("cascade", "on > 0", {"chained": "chained + 1"}),
        )
    )
    states = simulate(model, [0, 2, 3], paths=2).states
    assert {key: states[key][0].tolist() for key in flags} == {
        "on": [0, 1, 1],
        "after": [0, 0, 1],
        "never": [0, 0, 0],
        "first": [1, 1, 1],
        "x": [1, 2, 2],
        "y": [2, 1, 1],
        "order": [0, 21, 21],
        "early": [0, 5, 5],
        "late": [0, 2, 2],
        "cancelled": [0, 0, 0],
        "chained": [0, 1, 1],
    }
    assert simulate(model.with_parameters({"when": 2.5}), [2, 3], paths=2).states["on"][0].tolist() == [0, 1]


def test_laws_follow_time_events_and_sizes(load):
    """Three Poisson counters whose rates change on the way, and one that a threshold resets."""
    model = load(
        sbml(
            compartment(2, constant=False),
            *(species(key, 0) for key in "ABCD"),
            species("diluted", initialConcentration=6, hasOnlySubstanceUnits=False, boundaryCondition=True),
            species("buffered", initialConcentration=6, hasOnlySubstanceUnits=False, constant=True),
            species("dosed", 0, hasOnlySubstanceUnits=False),
            parameter("k", 1),
            parameter("laps", 0),
            reaction("a", "-> A", "piecewise(10, 1 <= time && time < 1.5, 1)"),
            reaction("b", "-> B", "k"),
            reaction("c", "-> C", "diluted + buffered"),
            reaction("d", "-> D", "5"),
            reaction("idle", "dosed ->", "0"),
            event("grow", "time >= 1", {"k": "4", "cell": "6"}),
            event("dose", "time >= 1.5", {"dosed": "0.5"}),
            event("lap", "D >= 3", {"D": "0", "laps": "laps + 1"}),
        )
    )
    end = {key: values[:, -1] for key, values in simulate(model, [2.0], paths=PATHS).states.items()}
    for counts, mean in ((end["A"], 6.5), (end["B"], 5), (end["C"], 16), (end["D"] + 3 * end["laps"], 10)):
        assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / PATHS))
    assert end["D"].max() == 2
    assert [set(end[key]) for key in ("diluted", "buffered", "dosed")] == [{12}, {12}, {3}]


def test_setting_a_concentration_and_its_size_at_once_is_refused(load):
    parts = species("B", 1, hasOnlySubstanceUnits=False), event("e", "A < 1", {"B": "1", "cell": "2"})
    with pytest.raises(InputError, match="event 'e': it sets both"):
        load(decay("k*A", *parts))


def test_an_event_that_moves_its_own_time_on():
    doses = simulate(load_model(FILES / "event_repeat_dose.xml"), [3, 3.5], paths=PATHS).states
    assert_mean(doses["A"], [10 * np.exp([-2, -1, 0]).sum(), 9.117])
    assert (doses["next"] == 4).all()


@pytest.mark.slow
def test_events_at_times_that_the_path_sets(load):
    """The molecule's death starts a timer, which rings half a unit later. Another rings every 0.1."""
    model = load(
        sbml(
            species("A", 1),
            *(parameter(key, value) for key, value in {"due": 1e9, "rung": 0, "ticks": 0}.items()),
            reaction("death", "A ->", "A"),
            event("start", "A < 1", {"due": "time + 0.5"}),
            event("ring", "2*time - 1 > 2*due - 1", {"rung": "rung + 1"}),
            event("tick", "time >= 0.1*(ticks + 1)", {"ticks": "ticks + 1"}),
        )
    )
    states = simulate(model, [0.3, 0.7, 2], paths=PATHS).states
    assert_mean(states["rung"], 1 - np.exp([0, -0.2, -1.5]))
    assert (states["ticks"] == [3, 7, 20]).all()


@pytest.mark.slow
def test_an_event_with_no_attributes():
    model = load_model(FILES / "event_no_attributes.xml")
    assert_mean(simulate(model, [3], paths=PATHS).states["A"], 10 * np.exp(-3) + 40 * np.exp(-1))


@pytest.mark.parametrize(("t0", "missed"), [(0, False), (1.9, False), (2, True), (5, True)])
def test_an_event_before_t0_is_named(t0, missed):
    found = simulate(load_model(FILES / "event_before_t0.xml"), [6], paths=2, t0=t0)
    assert (found.states["A"] == (0 if missed else 50)).all()
    assert [warning.startswith("event before t0: event 'e0'") for warning in found.warnings] == [
        True
    ] * missed


@pytest.mark.slow
def test_a_law_may_vary_with_time_a_rate_rule_and_an_input(load):
    parts = parameter("y", 2), rule("y", "-y", "rateRule"), parameter("dose"), species("B", 0)
    xml = decay("y*time*A", *parts, reaction("supply", "-> B", "dose"))
    model = load(xml, "inputs: {dose: step}\nreset: [B]\npriors: {k: 'uniform(0, 1)'}")
    states = simulate(model.with_inputs([0, 1.5], {"dose": [4, 10]}), [1, 2], paths=PATHS).states
    assert_mean(states["A"], 10 * np.exp(-2 * (1 - np.array([2 / np.e, 3 / np.e**2]))))
    assert_mean(states["B"], [4, 7])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "jumps"), [("multiscale", "exact"), ("multiscale", "leap"), ("standard", "leap")]
)
def test_repeated_doses_under_averaging_and_leaps(load, estimator, jumps):
    xml = decay(
        "k*A",
        species("B", 0),
        parameter("next", 1),
        reaction("swap", "A -> B", "A - B", reversible=True),
        event("dose", "time >= next", {"B": "B + 10", "next": "next + 1"}),
    )
    model = load(xml, "fast: [swap]\nreport: {all: A + B}\nobserve: {z: poisson(A)}")
    settings = {"eps": 1e-3, "M": 200, "jumps": jumps, "leap_step": 0.03, "particles": 256}
    means = [
        run_filter(model, Observations([2.5], {}), estimator, replicate=one, **settings).mean["all"]
        for one in range(12)
    ]
    assert_mean(means, 10 * np.exp(-0.25 * np.array([2.5, 1.5, 0.5])).sum(), 0.05 * (jumps == "leap"))
