"""The values that an override's text stands for."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msfilter.config.overrides import expand
from msfilter_core.errors import InputError

seeded = settings(derandomize=True, max_examples=30, deadline=None, database=None)


@given(st.lists(st.floats(1e-12, 1e12), min_size=1, max_size=5))
@seeded
def test_numbers_survive_the_command_line(values):
    assert expand("eps", ",".join(map(repr, values))) == values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("sort(range(1.3,0,-0.5))", [0.3, 0.8, 1.3]),
        ("sort(range(0,10,3),reverse=true)", [9, 6, 3, 0]),
        ("sort(range(10,0,-3))", [1, 4, 7, 10]),
        ("sort(range(5,1))", []),
        ("range(-0.3,0.2,0.1)", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("range(1e-9,4e-9,1e-9)", [1e-9, 2e-9, 3e-9]),
        ("int(range(0,5,2.5))", [0, 2]),
        ("float(range(stop=3,start=1))", [1, 2]),
        ("tag(a,range(2))", [0, 1]),
    ],
)
def test_a_range_holds_the_decimals_meant_whatever_wraps_it(text, values):
    assert expand("params.a", text) == values


@given(st.integers(-999, 999), st.integers(-99, 99).filter(bool), st.integers(1, 12), st.integers(0, 9))
@seeded
def test_a_range_stops_before_its_end_and_reordering_keeps_its_values(start, step, length, digits):
    meant = [float(Decimal(start + index * step).scaleb(-digits)) for index in range(length + 1)]
    text = f"range({meant[0]!r},{meant.pop()!r},{float(Decimal(step).scaleb(-digits))!r})"
    assert expand("params.a", text) == meant
    assert expand("params.a", f"sort({text})") == sorted(meant)
    assert sorted(expand("params.a", f"shuffle({text})")) == sorted(meant)


@pytest.mark.parametrize("text", ["range(0,inf)", "range(nan)", "range(0,1e300,1e-300)", "interval(0,1)"])
def test_what_cannot_be_listed_is_refused(text):
    with pytest.raises(InputError, match=r"does not list|limit is"):
        expand("params.a", text)
