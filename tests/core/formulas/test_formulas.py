import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msfilter_core import InputError
from msfilter_core.formulas.parser import parse_formula
from msfilter_core.formulas.tree import TIME, Averages, name

SCOPE = {key: name(key) for key in ("x", "y", "lambda")}
VALUES = {"x": 1.5, "y": -0.7, "lambda": 2.0, TIME: 3.0}


def parse(text):
    return parse_formula(text, SCOPE, "here")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x^2", 2.25),
        ("-x**2", -2.25),
        ("2**-1", 0.5),
        ("2^3^2", 512),
        ("1e-4", 1e-4),
        ("x/2/3", 0.25),
        ("x - y - 1", 1.2),
        ("\u2212x \u00d7 2", -3),
        ("lambda*t + pi", 6 + math.pi),
        ("max(x, y, 4) + min(x, y)", 3.3),
        ("log(exp(y)) + 1/exp(x)", -0.7 + math.exp(-1.5)),
        ("where(x > 1 and y >= 0 or t == 3, 1, 2)", 1),
        ("where(x > 1 and (y >= 0 or t != 3), 1, 2)", 2),
        ("where(not x < 1, 1, 2) + where(not not y, 10, 20)", 11),
        ("(y < 0 < x \u2264 1.5) + 2*(y < x < 0) - (x > y)*4", -3),
        ("x + 1 > 2*x - 1", 1),
        ("where(2 > 1, x, y)", 1.5),
        ("floor(y) + 10*ceil(x) + 100*round(x) + 1000*round(x + 1)", 2219),
        ("mod(y, 2) + mod(t, -2)", 0.3),
        ("sign(y) + 10*sign(x) + 100*sign(t - 3)", 9),
        ("atan2(x, y)", math.atan2(1.5, -0.7)),
        ("lgamma(x) + erf(y) + log10(1000*x)", math.lgamma(1.5) + math.erf(-0.7) + math.log10(1500)),
    ],
)
def test_formulas_are_read_as_meant(text, value):
    assert parse(text).evaluate(VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected '.'"),
        ("${oc.env:HOME}", "unexpected '\\$'"),
        ("(" * 9000 + "x" + ")" * 9000, "nested"),
        ("(" * 10_000 + "x" + ")" * 10_000, "characters"),
        ("-" * 5000 + "x", "nested"),
        ("x" + "/y" * 5000, "factors"),
        ("2x", r"2\*x"),
        ("0,5", "point"),
        ("ln(x)", "Did you mean 'log'"),
        ("arctan(x)", "Did you mean 'atan'"),
        ("log2(x)", r"log\(x\)/log\(2\)"),
        ("x = 1", "=="),
        ("x > 0 && y > 0", "the words and, or, not"),
        ("x % 2", "mod"),
        ("1 if x > 0 else 2", "where"),
        ("where(x > 0, 1)", r"where\(condition, a, b\) takes 3"),
        ("x" + " or y" * 3000, "may join"),
        ("(1<" * 55 + "x" + "<2)" * 55, "levels deep"),
        ("lamda", "Did you mean 'lambda'"),
        ("x/eps", "scaled by eps for you"),
        ("9**9**9", "infinite"),
        ("max(x", "brackets"),
        ("exp(x, y)", "one argument"),
        ("", "expected a number"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_formulas_are_refused_with_advice(text, advice):
    with pytest.raises(InputError, match=advice):
        parse(text)


@pytest.mark.parametrize(
    "function", ["atanh", "asinh", "log2", "sinc", "cot", "exp2", "erfc", "cbrt", "mean"]
)
def test_no_hint_offers_a_different_function(function):
    with pytest.raises(InputError, match="unknown function") as refusal:
        parse(f"{function}(x)")
    assert "Did you mean" not in str(refusal.value)


def test_names_may_be_those_of_functions_and_conditions():
    scope = {key: name(key) for key in ("floor", "where", "not", "and")}
    formula = parse_formula("floor(floor)*where(where > 0 and and, not, 0)", scope, "here")
    assert formula.evaluate({"floor": 2.5, "where": 1, "not": 3, "and": 1}) == 6


TEXTS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5", "3"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*"), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-({})".format),
        inner.map("({})**2".format),
        inner.map("({})/(2 + x*x)".format),
        inner.map("sin({})".format),
    ),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, database=None)
@given(TEXTS)
def test_the_parser_agrees_with_python(text):
    expected = eval(text, {"sin": math.sin, **VALUES})
    assert parse(text).evaluate(VALUES) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@settings(derandomize=True, deadline=None, database=None)
@given(TEXTS)
def test_averaging_the_fast_parts_averages_the_whole(text):
    formula, averages = parse(text), Averages(["y"])
    rewritten, sample = averages.of(formula), {"x": 1.5, "y": np.array([-0.7, 0.2, 1.1])}
    means = {
        key: term.evaluate(sample).mean() for key, term in zip(averages.names, averages.terms, strict=True)
    }
    assert rewritten.evaluate({"x": 1.5, **means}) == pytest.approx(
        np.mean(formula.evaluate(sample)), abs=1e-8
    )
