import pytest

from msfilter.analysis.plotting import Chart


@pytest.fixture
def charts(monkeypatch):
    """Keeps a report's figures in place of rendering them, which is most of its cost."""
    kept = {}

    def keep(chart):
        kept[chart.name] = chart
        return {f"{chart.name}.png": b""}

    monkeypatch.setattr(Chart, "files", keep)
    return kept
