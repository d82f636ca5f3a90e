import pytest

from made_up import made_up, unfinish
from msfilter.analysis.plotting import journal_style
from msfilter.analysis.sections.cost import cost_section
from msfilter.analysis.study import Study

pytestmark = pytest.mark.filterwarnings("error")


def test_projected_costs_are_hollow():
    ds = made_up(eps=[1e-1, 1e-2, 1e-6])
    unfinish(ds, [2], "standard", "skipped", projected=1234.0)
    with journal_style():
        (chart,) = cost_section(Study(ds)).charts
    seconds, steps = chart.figure.axes
    hollow = [line for line in seconds.lines + steps.lines if line.get_markerfacecolor() == "white"]
    assert [line.get_xydata().tolist() for line in hollow] == [[[1e-6, 1234.0]]]
