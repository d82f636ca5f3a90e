"""Rate rules that depend on time alone, against a numerical solution."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from core.reading.sbml.writing import decay, event, parameter, rates, rule
from msfilter_core import InputError

TIMES = [0, 0.4, 1, 1.7, 2, 3.5]


def drifting(rate, *parts):
    return decay("y*A", parameter("y", 2), rule("y", rate, "rateRule"), *parts)


@pytest.mark.parametrize("k", [0.5, 0, -0.2, 1e-18])
@pytest.mark.parametrize(
    ("rate", "slope"),
    [
        ("k", lambda t, y, k: k),
        ("time*(k + time)^2/3", lambda t, y, k: t * (k + t) ** 2 / 3),
        ("3*exp(1 - k*time) + 2^time", lambda t, y, k: 3 * np.exp(1 - k * t) + 2**t),
        ("sin(k*time + 1) - cos(2*time)/4", lambda t, y, k: np.sin(k * t + 1) - np.cos(2 * t) / 4),
        (
            "1/(1 + k*time) + 2/(1 + time)^2 + sqrt(time)",
            lambda t, y, k: 1 / (1 + k * t) + 2 / (1 + t) ** 2 + t**0.5,
        ),
        ("time*piecewise(k, time > 1 && time <= 2, 3)", lambda t, y, k: t * (k if 1 < t <= 2 else 3)),
        ("piecewise(1, time < k || !(3 > 2*time), 0)", lambda t, y, k: float(t < k or t >= 1.5)),
        ("-k*y", lambda t, y, k: -k * y),
        ("k*(5 - y)", lambda t, y, k: k * (5 - y)),
        ("y*cos(time)", lambda t, y, k: y * np.cos(t)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_value_follows_its_rate(load, rate, slope, k):
    model = load(drifting(rate)).with_parameters({"k": k})
    expected = solve_ivp(slope, (0, 3.5), [2], args=(k,), t_eval=TIMES, rtol=1e-10, atol=1e-10).y[0]
    assert [rates(model, time)["decay"] / 10 for time in TIMES] == pytest.approx(expected, rel=1e-6)
    assert "y" in model.reports


def test_one_rate_rule_may_use_another(load):
    model = load(drifting("speed", parameter("speed", 1), rule("speed", "k", "rateRule")))
    assert rates(model, 2.0)["decay"] == 10 * (2 + 2 + 0.5 * 0.5 * 4)


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        (drifting("k*A"), "rateRule for 'y': .*depends on 'A'"),
        (drifting("k", event("e", "time > 1", {"k": "2"})), "rateRule for 'y': .*depends on 'k'"),
        (drifting("k", event("e", "time > 1", {"y": "2"})), "rateRule for 'y': .*is reset by an event"),
        (drifting("exp(-time^2)"), "rateRule for 'y': .*give it as an assignment rule"),
        (drifting("y*y"), "rateRule for 'y': .*give it as an assignment rule"),
    ],
    ids=range(5),
)
def test_other_rate_rules_are_refused(load, xml, message):
    with pytest.raises(InputError, match=message):
        load(xml)
