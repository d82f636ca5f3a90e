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
