"""Stores hold fingerprints, so those of models that a release could read are pinned. Never renew a pin."""

from dataclasses import dataclass, field

import pytest

from msfilter_core import SDE, ReactionNetwork, load_model
from msfilter_core.models.identity import fingerprint

EVERY_FOLDING = (
    "log(exp(x)) + y/exp(k) + x**0 + x^1 + y/1 + 0*x + 2*3*x - -y + (x + (y + 1)) + 2**3 + sqrt(2)*pi*t"
    " + min(x, y, 1)*max(x, 0) + abs(x)*sin(x)*cos(y)/tanh(k) + half"
)


def sde():
    return SDE(
        parameters={
            "k": 2,
            "half": "k/2",
            "floor": 1,
            "where": 2,
            "inputs": 3,
            "gamma": 4,
            "not": 5,
            "or": 6,
        },
        slow={
            "x": {
                "drift": EVERY_FOLDING,
                "diffusion": {"a": 1, "b": "floor*where"},
                "initial": "normal(0, k)",
            },
            "u": {"drift": "not - or*inputs", "initial": "uniform(x, x + gamma)"},
        },
        fast={"y": {"drift": "x - y", "diffusion": "sqrt(y)", "initial": 1, "support": [0, "inf"]}},
        observe={
            "a": "lognormal(x, 1)",
            "b": "student_t(3, y, k)",
            "c": "poisson(y)",
            "d": "binomial(10, 0.5)",
            "e": "negative_binomial(y, k)",
        },
        report={"square": "x**2"},
        settings={"eps": 0.01, "M": "auto", "observations": {"until": 5}},
    )


def network():
    return ReactionNetwork(
        parameters={"k": 0.5},
        species={"A": "poisson(30)", "B": "uniform_int(0, 3)", "C": "2*B"},
        reactions=[
            {"equation": "2 A -> B", "rate": "k", "fast": True},
            {"equation": "B -> 2 A", "rate": 1, "fast": True},
            {"equation": "0 -> C", "propensity": "k*A/(1 + A)"},
        ],
        observe={"z": "poisson(C)"},
        settings={"macro_step": "0.1"},
    )


@pytest.mark.parametrize(
    ("build", "pin"),
    [(sde, "406dcdf31578ef64fb582fcf4345ae3b"), (network, "f5238e35f890328c39287b7100b55197")],
)
def test_models_built_in_python(build, pin):
    assert build().fingerprint == pin


@pytest.mark.parametrize(
    ("built_in", "pin"),
    [
        ("binding", "05c5c9a37ffb1c49e3a697dc0dad3707"),
        ("double_well", "c8f9ce7424b6f76038f9a6ff65f6b336"),
        ("enzyme", "f545bd24536aba686969b680cec3e850"),
        ("linear", "949216327a375f8ef635a60e0859286c"),
        ("volatility", "5d289c26f25ba77221263554b2fc6cae"),
    ],
)
def test_built_in_models(built_in, pin):
    assert load_model(built_in).fingerprint == pin


def sbml_model(folder):
    from core.reading.sbml.writing import decay, event, parameter, reaction, rule, species

    functions = (
        "tan(A) + sinh(k) + cosh(k) + arctan(A) + arcsin(k) + arccos(k) + ceil(k) + floor(k) + log10(A)"
        " + factorial(A) + rem(A, 3) + root(3, A) + piecewise(1, A != 2 || k >= 1, 0)"
    )
    xml = decay(
        "k*A",
        species("B", 2),
        parameter("on", 0),
        parameter("shown"),
        rule("shown", functions),
        reaction("swap", "2 A -> B", "k*A*(A - 1) - c*B", reversible=True, c=3),
        reaction("pulse", "-> B", "piecewise(10, 1 <= time && time < 1.5, on)"),
        event("dose", "time >= 2", {"A": "A + 5", "on": "1"}, held=False, priority="2"),
        event("cap", "B > 30", {"B": "0"}, persistent=False, early=False, priority="1"),
    )
    (folder / "model.xml").write_text(xml, encoding="utf-8")
    (folder / "model.yaml").write_text("sbml: model.xml\nfast: [swap]\nobserve: {z: poisson(B)}")
    return load_model(folder / "model.yaml")


def test_an_sbml_model_with_events(tmp_path):
    pytest.importorskip("libsbml")
    assert sbml_model(tmp_path).fingerprint == "a2c0a84a3fda82822673c5cc43ecae46"


@pytest.mark.parametrize(
    ("file", "pin"),
    [
        ("BIOMD0000000035.xml", "bedd3d99461e249ef2e9cb6e5bda823d"),
        ("BIOMD0000000091.xml", "478afbbba02952824597f8e5b9393708"),
        ("ch07-ar-stoch.xml", "e160bb91851e877886399b4ed5b0ec1d"),
        ("ch07-mm-stoch.xml", "131e2cfa4468b1f0cdb75078ad668226"),
        ("hsr.xml", "2e59979ed55ed2d6682bb7e4fa320530"),
    ],
)
def test_published_sbml_models(public_data, file, pin):
    pytest.importorskip("libsbml")
    assert load_model(public_data(f"data/sbml_models/{file}")).fingerprint == pin


def test_a_new_field_or_section_counts_only_where_it_is_used():
    @dataclass
    class Law:
        name: str
        args: tuple
        added: float = 0.0
        remark: str = field(default="", compare=False)

    before = fingerprint((load_model("linear").prior["x"],), {})
    args = load_model("linear").prior["x"].args
    assert fingerprint((Law("normal", args, remark="any"),), {"section": {}}) == before
    assert fingerprint((Law("normal", args, added=1.0),), {}) != before
    assert fingerprint((Law("normal", args),), {"section": {"a": 1}}) != before


def test_the_order_of_a_law_and_a_log_density_counts():
    """Kernels are remembered by fingerprint, and take the observed values by position."""
    entries = [("a", "normal(x, 1)"), ("b", {"log_density": "-(b - x)**2"})]
    one, other = (SDE(slow={"x": {"initial": 0}}, observe=dict(order)) for order in (entries, entries[::-1]))
    assert one.fingerprint != other.fingerprint
