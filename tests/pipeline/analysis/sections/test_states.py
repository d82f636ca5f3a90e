import numpy as np
import pytest

from made_up import as_panel, made_up, page_text, unfinish, with_outputs
from msfilter.analysis.report import write_report

pytestmark = pytest.mark.filterwarnings("error")


def with_path(ds):
    return ds.assign(path_x=("path_time", ds.truth_x[0].values)).assign_coords(path_time=ds.time.values)


def line(chart, series, quantity="x"):
    return chart.numbers.query("series == @series and quantity == @quantity")


def test_both_figures_show_one_hidden_path_or_say_that_they_do_not(tmp_path, charts):
    ds = with_path(made_up(["multiscale"], eps=[1e-2, 1e-4], quantities=["x"]))
    write_report(ds, tmp_path)
    np.testing.assert_array_equal(
        *(line(charts[name], "hidden path")["value"] for name in ("hidden_path", "estimates"))
    )
    assert "is the one above" in charts["estimates"].caption

    write_report(unfinish(ds, [0], "multiscale", "failed"), tmp_path)
    assert "not the one above, but that at ε = 10⁻⁴" in charts["estimates"].caption


@pytest.mark.parametrize(
    "attrs", [{"supports": '{"x": [0, null]}'}, {"reports": ["x"]}, {"model_kind": "reactions"}]
)
def test_no_band_goes_below_what_a_quantity_can_be(tmp_path, charts, attrs):
    ds = made_up(["multiscale"], quantities=["x"], simulated=False).assign_attrs(attrs)
    ds["mean_x"] = 0.1 * ds.mean_x**2
    write_report(with_outputs(ds), tmp_path)
    for name in ("estimates", "smoothed"):
        assert 0 <= charts[name].numbers["low"].min() < 0.01


def test_smoothed_bands_are_the_stored_quantiles_of_the_run_that_has_them(tmp_path, charts):
    ds = with_outputs(made_up(particles=[100, 400], simulated=False), ahead=2, levels=[0.05, 0.5, 0.95])
    for name in ds.data_vars:
        if name.startswith(("smoothed_", "quantile_", "pit_", "predicted_", "trajectory_")):
            ds[name][{"run": 1}] = np.nan
    ds["censored_z"] = (("run", "time"), np.tile(np.eye(10)[3] - np.eye(10)[5], (2, 1)))
    write_report(ds, tmp_path)
    stored = ds.isel(run=0, time=slice(8)).sel(estimator="multiscale")
    for series, key in (("smoothed", "smoothed_quantile_x"), ("filtered", "quantile_x")):
        ends = line(charts["smoothed"], series)[["low", "high"]]
        np.testing.assert_array_equal(ends, stored[key].sel(quantile=[0.05, 0.95]))
    marks = {each.get_marker(): each.get_xdata().tolist() for each in charts["smoothed"].figure.axes[1].lines}
    assert (marks["^"], marks["v"]) == ([4], [6])


def test_each_series_is_drawn_at_its_own_times_with_its_own_inputs(tmp_path, charts):
    ds = as_panel(with_outputs(made_up(["multiscale"], series=["a", "b"], simulated=False, noise=0)))
    ds["input_u"] = (("input_series", "input_time"), [[7, 7, 7], [1, np.nan, 3]])
    ds = ds.assign_coords(input_series=["b", "a"], input_time=[0, 4, 5]).assign_attrs(inputs={"u": "step"})
    write_report(ds, tmp_path)
    filtered = charts["series"].numbers.query("line == 'filtered'")
    assert filtered.groupby("series")["time"].agg(list).to_dict() == {
        "a": [1, 3, 5, 7, 9],
        "b": [2, 4, 6, 8, 10],
    }
    assert charts["inputs"].numbers[["time", "value"]].values.tolist() == [[1, 1], [5, 3], [9, 3]]
    assert "10 observations" in page_text(tmp_path) and "of all 2 series is −100" in page_text(tmp_path)
