"""Generated source: it computes what its formulas say, once, and holds nothing of the user's text."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msfilter_core import SDE
from msfilter_core.dynamics.schemes.compiled import program_of
from msfilter_core.dynamics.schemes.euler import make_step
from msfilter_core.formulas.operations import OPERATIONS
from msfilter_core.formulas.parser import parse_formula
from msfilter_core.formulas.tree import TIME, define, name
from msfilter_core.kernels.codegen import sde_programs
from msfilter_core.kernels.codegen.shared_parts import SharedParts
from msfilter_core.kernels.codegen.statements import Statements

VALUES = {"x": np.array([1.5, -0.3]), "k": np.float64(-0.7), TIME: np.float64(0.4)}
SCOPE = {"x": name("x"), "k": name("k")}
SCOPE["d"] = define("d", parse_formula("x*k - sin(t)", SCOPE, ""))
SCOPE["e"] = define("e", parse_formula("k - t", SCOPE, ""))
TEXTS = st.recursive(
    st.sampled_from(["x", "k", "t", "d", "e", "2", "-0.5", "-1"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "<", ">=", "and", "or"]), inner).map(" ".join),
        st.tuples(inner, inner).map(lambda pair: "({})/(2 + ({})**2)".format(*pair)),
        st.tuples(inner, inner, inner).map(lambda three: "where({}, {}, {})".format(*three)),
        *(
            inner.map(form.format)
            for form in ("({})", "-({})", "(not {})", "sin({0})*({0})", "(3 + abs({}))**-2")
        ),
    ),
    max_leaves=12,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(TEXTS)
def test_statements_compute_their_formula(text):
    """NumPy stands in for lanes, after the shared parts have been taken out."""
    formula, shared = parse_formula(text, SCOPE, "here"), SharedParts("timed", ["k", TIME], [TIME])
    rest = shared.of(formula)
    assert TIME not in rest.names
    values = VALUES | {key: np.float64(part.evaluate(VALUES)) for part, key in shared.parts.items()}
    places = {key: f"v[{key!r}]" for key in values}
    lines = Statements(places, ["x"], {"x": "slow_1", "d": "defined_1"}, itertools.count()).assign(
        {"out": rest}
    )
    scope = {**OPERATIONS, "v": values, "splat": np.float64, "fabs": np.abs, "whole_power": np.power}
    exec("\n".join(lines), scope)
    np.testing.assert_allclose(scope["out"], formula.evaluate(VALUES), atol=1e-12)


def seasonal(rate="rate"):
    chain = {"d0": "tanh(x)"} | {f"d{k}": f"(d{k - 1} + d{k - 1})/2" for k in range(1, 41)}
    return SDE(
        parameters={rate: 1},
        inputs=["rain"],
        define={"season": f"cosh({rate}*t + rain)", **chain},
        slow={"x": {"drift": "season*x + d40", "initial": 0}, "y": {"drift": "d40/season", "initial": 0}},
        name='"""\nimport os',
    )


def test_what_is_shared_is_computed_once():
    functions = {
        text.partition("(")[0]: text
        for text in sde_programs.full_program(seasonal(), make_step, True).split("def ")
    }
    assert functions["changes"].count("tanh(") == functions["timed"].count("cosh(") == 1
    assert "cosh(" not in functions["changes"]


def test_names_are_in_the_legend_alone():
    programs = [
        program_of(seasonal(rate), sde_programs.full_program, make_step, True) for rate in ("ab_c", "de_f")
    ]
    assert programs[0] is programs[1]
    source = programs[0].path.read_text("utf-8")
    assert not any(text in source for text in ("ab_c", "rain", "season", "import os"))
    legends = "".join(file.read_text("utf-8") for file in programs[0].path.parent.glob("legend-*.txt"))
    for line in ("parameter_1 ab_c", "parameter_1 de_f", "input_1 rain", "defined_1 season", "slow_2 y"):
        assert line in " ".join(legends.split())


@pytest.mark.parametrize("sign", ["+", "*"])
def test_long_sums_and_products_compile_as_python(sign):
    variables = {f"x{k}": {"initial": 0} for k in range(50)}
    drift = "+".join(sign.join(f"sin({k}*{x})" for x in variables) for k in range(2, 30))
    model = SDE(slow=variables | {"y": {"drift": drift, "initial": 0}})
    assert compile(sde_programs.full_program(model, make_step, True), "program", "exec").co_names
