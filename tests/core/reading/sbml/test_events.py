import numpy as np
import pytest

from core.reading.sbml.writing import compartment, decay, event, parameter, reaction, sbml, species
from msfilter_core import InputError, simulate

PATHS = 4000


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
    for counts, mean in ((end["A"], 6.5), (end["B"], 5), (end["C"], 20), (end["D"] + 3 * end["laps"], 10)):
        assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / PATHS))
    assert end["D"].max() == 2
    assert [set(end[key]) for key in ("diluted", "buffered", "dosed")] == [{12}, {36}, {3}]


def test_setting_a_concentration_and_its_size_at_once_is_refused(load):
    parts = species("B", 1, hasOnlySubstanceUnits=False), event("e", "A < 1", {"B": "1", "cell": "2"})
    with pytest.raises(InputError, match="event 'e': it sets both"):
        load(decay("k*A", *parts))
