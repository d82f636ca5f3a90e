import pytest

from msfilter.analysis.wording import in_ascii, number


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (999.6, "1,000"),
        (-0.012345, "−0.0123"),
        (1e-8, "10⁻⁸"),
        (2.5e9, "2.5×10⁹"),
        (999_999, "10⁶"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text
    assert float(in_ascii(text).replace(",", "")) == pytest.approx(value, rel=0.005)
