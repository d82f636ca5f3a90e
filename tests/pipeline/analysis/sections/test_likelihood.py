import pytest

from made_up import as_panel, made_up
from msfilter.analysis.plotting import journal_style
from msfilter.analysis.sections.likelihood import likelihood_section
from msfilter.analysis.study import Study

pytestmark = pytest.mark.filterwarnings("error")


def test_each_swept_parameter_gets_a_profile_under_a_name_of_its_own():
    ds = made_up(params_k=[0.0, 1.0, 2.0, 9.0], params_K=[1.5, 2.0], simulated=False, noise=0)
    with journal_style():
        section = likelihood_section(Study(ds))
    assert len({chart.name.lower() for chart in section.charts}) == 2
    assert "greatest at k = 2, where it is −50.00" in section.findings[0]
    assert "between 1 and 9" in section.findings[0]
    assert "does not rule out lower or higher values of K" in section.findings[1]


def test_series_share_their_parameters():
    ds = as_panel(
        made_up(params_k=[0.0, 1.5, 2.0, 2.5, 4.0], series=["a", "b", "c", "d"], simulated=False, noise=0)
    )
    with journal_style():
        (finding,) = likelihood_section(Study(ds)).findings
    # One series alone would put 1.5 and 2.5 only 0.5 below the maximum.
    assert "summed over the series" in finding and "−200.00" in finding and "between 1.5 and 2.5" in finding
