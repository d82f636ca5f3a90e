import numpy as np
import pytest

from msfilter_core import SDE, ReactionNetwork
from msfilter_core.models.ranges import quantity_ranges

INF = np.inf


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x**2", (0, INF)),
        ("k*x*x", (0, INF)),
        ("x**3", (-INF, INF)),
        ("x + v", (-INF, INF)),
        ("1 - v", (-3, 1)),
        ("-exp(x)", (-INF, 0)),
        ("sqrt(v) + abs(x)", (0, INF)),
        ("v/(k + v)", (0, 1)),
        ("1/(1 + exp(-x))", (0, 1)),
        ("x/v", (-INF, INF)),
        ("2*sin(x)", (-2, 2)),
        ("where(x > 0, 1, -v)", (-4, 1)),
        ("min(1, max(0, x))", (0, 1)),
        ("square + 1", (1, INF)),
    ],
)
def test_the_range_of_a_report_holds_all_its_values(formula, expected):
    moving = {"drift": 0, "diffusion": 1, "initial": 1}
    model = SDE(
        slow={"x": moving, "v": moving | {"support": [0, 4]}},
        parameters={"k": 2},
        define={"square": "x**2"},
        report={"r": formula},
    )
    assert quantity_ranges(model)["r"] == expected
    rng = np.random.default_rng(0)
    values = model.quantities_at(np.array([rng.normal(0, 5, 1000), rng.uniform(0, 4, 1000)]), 0.0)[-1]
    assert expected[0] <= values.min() and values.max() <= expected[1]


def test_conserved_totals_bound_species_and_what_is_observed_of_them():
    model = ReactionNetwork(
        species={"Off": 2, "On": 0, "P": 0},
        reactions=[{"equation": each, "rate": 1} for each in ("Off -> On", "On -> Off", "On -> On + P")],
        observe={"lit": "binomial(On, 0.5)", "seen": "poisson(P)", "glow": "normal(P, 1)"},
    )
    assert quantity_ranges(model) == {
        **{"Off": (0, 2), "On": (0, 2), "P": (0, INF)},
        **{"observed_lit": (0, 2), "observed_seen": (0, INF), "observed_glow": (-INF, INF)},
    }
