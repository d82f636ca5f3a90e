import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.reading.sbml.writing import (
    decay,
    event,
    function,
    parameter,
    rates,
    reaction,
    rule,
    sbml,
    species,
    start,
)
from msfilter_core import InputError, simulate

TRIGONOMETRY = {}
for stem, reciprocal in (("sin", "csc"), ("cos", "sec"), ("tan", "cot")):
    for h in ("", "h"):
        forward, inverse = getattr(math, stem + h), getattr(math, f"a{stem}{h}")
        points = {"cosh": (1.5, 40.0), "tan": (-300.0, 0.01, 2.0)}.get(stem + h, (-0.8, 0.3))
        for x in points:
            TRIGONOMETRY[f"{stem}{h}(x*{x})"] = forward(x)
            TRIGONOMETRY[f"{reciprocal}{h}(x*{x})"] = 1 / forward(x)
            TRIGONOMETRY[f"arc{stem}{h}(x*{x})"] = inverse(x)
            TRIGONOMETRY[f"arc{reciprocal}{h}(x/{x})"] = inverse(x)

# At x = 1.
OTHERS = {
    "arcsin(x)": math.pi / 2,
    "7*x/2": 3.5,
    "-(2*x)^2": -4,
    "root(3, 27*x)": 3,
    "sqrt(16*x)": 4,
    "log(2, 8*x)": 3,
    "log10(100*x)": 2,
    "ln(exponentiale*x) + exp(x)": 1 + math.e,
    "abs(-pi*x)": math.pi,
    "floor(-2.5*x) + 10*ceil(2.5*x)": 27,
    "factorial(12*x)": 479001600,
    "min(3, x, 2) + 10*max(x, 5, 2)": 51,
    "quotient(-7*x, 2)": -3,
    "rem(-7*x, 2)": -1,
    "avogadro*x": 6.02214179e23,
    "piecewise(1, x < 0, 2, x <= 1, 3)": 2,
    "piecewise(1, x > 1, 2, x >= 2, 3)": 3,
    "piecewise(1, x < 0, 2, x >= 0)": 2,
    "piecewise(4, x)": 4,
    "lt(0, x, 2) + 2*lt(0, x, 1) + 4*eq(x, 1, 1) + 8*(x != 1)": 5,
    "and(x > 0, true) + 2*or(x > 1, false) + 4*xor(x > 0, x > 0, true) + 8*xor(x > 0, true)": 5,
    "not(x > 1) + 2*implies(x > 0, x > 1) + 4*implies(x > 1, false)": 5,
    "piecewise(x > 0, x < 2, false) && x < 3": 1,
    "<apply><times/><ci>x</ci><cn type='rational'>1<sep/>4</cn>"
    "<cn type='e-notation'>2<sep/>3</cn></apply>": 500,
    "<apply><plus/><ci>x</ci><apply><plus/></apply><apply><times/></apply></apply>": 2,
    "<apply><log/><apply><times/><cn>100</cn><ci>x</ci></apply></apply>": 2,
    "<apply><root/><apply><times/><cn>9</cn><ci>x</ci></apply></apply>": 3,
    "<semantics><ci>x</ci></semantics>": 1,
}


def with_rule(formula, *parts):
    return decay("k*A", parameter("x", 1), parameter("y"), rule("y", formula), *parts)


@pytest.mark.parametrize(("formula", "expected"), (TRIGONOMETRY | OTHERS).items())
def test_each_operator(load, formula, expected):
    model = load(with_rule(formula))
    assert model.scope["y"].evaluate(model.parameters) == pytest.approx(expected, rel=1e-12)


def test_the_kernels_agree_on_the_operators(load):
    cases = {key: value for key, value in OTHERS.items() if not key.startswith("<") and "arc" not in key}
    cases |= {"arctan(x*2)": math.atan(2), "piecewise(1, !(k > 1) && x > 0, 2)": 1, "k > 0 || k < -1": 1}
    assigned = {f"y{index}": formula for index, formula in enumerate(cases)}
    results = [parameter(key, 0) for key in assigned]
    model = load(
        decay(
            "k*A",
            species("x", 1),
            reaction("idle", "x ->", "0"),
            *results,
            event("e", "true", assigned, held=False),
        )
    )
    states = simulate(model, [1.0], paths=2).states
    assert [states[key][0, 0] for key in assigned] == pytest.approx(list(cases.values()), rel=1e-11)


def test_a_piecewise_with_no_piece_that_applies_is_undefined(load):
    model = load(decay("piecewise(A, A > 5)"))
    assert rates(model) == {"decay": 10}
    assert np.isnan(rates(model, A=3)["decay"])


def test_functions_call_one_another_and_their_arguments_hide_ids(load):
    hill = function("hill", "lambda(k, A, n, ratio(k^n, A^n))")
    model = load(decay("hill(A, k, 2)", hill, function("ratio", "lambda(a, b, a/(a + b))")))
    assert rates(model)["decay"] == pytest.approx(100 / 100.25)


def test_a_long_sum_is_read_without_deep_recursion(load):
    assert rates(load(decay(f"<apply><plus/>{'<ci>A</ci>' * 900}</apply>"))) == {"decay": 9000}


EXPRESSIONS = st.recursive(
    st.sampled_from(["A", "k", "2", "0.25"]),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
    max_leaves=8,
)


def test_arithmetic_agrees_with_python(load):
    @settings(derandomize=True, deadline=None, max_examples=40, database=None)
    @given(EXPRESSIONS)
    def check(text):
        model = load(
            sbml(
                species("A", 7),
                species("y"),
                parameter("k", 1.5),
                rule("y", text),
                reaction("r", "A ->", "A"),
            )
        )
        assert start(model)["y"] == pytest.approx(eval(text, {"A": 7, "k": 1.5}))

    check()


def test_functions_that_expand_without_bound_are_refused(load):
    doubling = [function(f"f{n + 1}", f"lambda(x, f{n}(x) * sin(f{n}(x)))") for n in range(60)]
    with pytest.raises(InputError, match=r"reaction 'decay'.*20,000 parts"):
        load(decay("f60(A)", function("f0", "lambda(x, x)"), *doubling))


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ('<cn type="integer">1.5</cn>', "not of its type, integer"),
        ('<cn type="integer">1e6</cn>', "not of its type, integer"),
        ('<cn type="rational">1.5<sep/>3</cn>', "not of its type, rational"),
        ('<cn type="e-notation">1<sep/>2.5</cn>', "not of its type, e-notation"),
        ("<cn>1<sep/>3</cn>", "not of its type, real"),
        ("<cn>1 000</cn>", "not a number"),
        ('<cn type="integer" base="2">101</cn>', "has a base"),
        ("<apply><log/><cn>8</cn><logbase><cn>2</cn></logbase></apply>", "<logbase> must come"),
        ("<apply><root/><cn>8</cn><degree><cn>3</cn></degree></apply>", "<degree> must come"),
    ],
)
def test_what_libsbml_would_read_as_another_number_is_refused(load, written, message):
    with pytest.raises(InputError, match=message):
        load(decay(written))


def test_each_type_of_number(load):
    parts = {"integer": " +2.0 ", "rational": "-1 <sep/> 4", "e-notation": "1.5<sep/>-01", "real": "1E3"}
    terms = "".join(f'<cn type="{kind}">{text}</cn>' for kind, text in parts.items())
    assert rates(load(decay(f"<apply><plus/>{terms}</apply>")))["decay"] == pytest.approx(1001.9)
