import numpy as np
import pytest

from made_up import made_up, page_text, with_outputs
from msfilter.analysis.report import write_report

pytestmark = pytest.mark.filterwarnings("error")


def test_the_fan_holds_the_forecast_and_nothing_else_does(tmp_path, charts):
    ds = with_outputs(made_up(times=range(1, 31), simulated=False), ahead=5)
    write_report(ds, tmp_path)
    fan = charts["forecast"].numbers.query("quantity == 'z (observed)' and series == 'forecast, 95%'")
    ahead = ds.isel(run=0, time=slice(25, None)).sel(estimator="multiscale")
    assert fan["time"].tolist() == [26, 27, 28, 29, 30]
    np.testing.assert_allclose(
        fan["high"], ahead.predicted_mean_z + 1.96 * ahead.predicted_var_z**0.5, atol=1e-3
    )
    for name in ("estimates", "smoothed", "predictions", "ess_over_time"):
        assert charts[name].numbers["time"].max() == 25
    page = page_text(tmp_path)
    assert "For t = 30, z is forecast at" in page and "25 times and 5 more of forecast" in page


def test_a_misfit_opens_the_page_and_its_worst_observation_is_listed(tmp_path, charts):
    ds = made_up(times=range(1, 101), simulated=False)
    write_report(with_outputs(ds), tmp_path)
    assert "show no misfit" in page_text(tmp_path) and 'class="alert"' not in page_text(tmp_path)

    ds["observed_z"] *= 3
    ds["observed_z"][0, 41] = 77.5
    write_report(with_outputs(ds), tmp_path)
    page = page_text(tmp_path)
    assert '<p class="alert">The model does not fit the data: the predictions of z are too narrow.' in page
    assert (
        page.split("surprised the model most")[1].split("<tr>")[2].startswith("<td>42</td><td>z</td><td>77.5")
    )
    counts = charts["predictive_check"].numbers
    assert counts["count"].sum() == 100 and (counts["count"] > counts["high"]).iloc[[0, -1]].all()
