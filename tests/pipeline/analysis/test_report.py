import base64
import re

import numpy as np
import pandas as pd
import pytest

from made_up import made_up, page_text, unfinish
from msfilter.analysis.report import write_report

pytestmark = pytest.mark.filterwarnings("error")


def test_a_full_sweep_gives_every_figure_with_its_numbers(tmp_path):
    estimators = ("standard", "averaged", "multiscale", "exact")
    ds = made_up(
        estimators, eps=[1e-2, 1e-3], particles=[100, 400], M=[10, 100], replicate=range(3), quantities=["x"]
    )
    ds = ds.assign(path_x=("path_time", [0.0, 1.0, 0.5]), stationary_density=("fast_value", [0.1, 0.8, 0.1]))
    ds = ds.assign_coords(path_time=[0, 5, 10], fast_value=[-1, 0, 1]).assign_attrs(fast_variables=["y"])
    written = write_report(ds, tmp_path)

    figures = {path.stem for path in written if path.suffix == ".png"}
    assert figures == {
        *("hidden_path", "stationary_density", "estimates", "ess_over_time", "cost_vs_eps"),
        *("ess_ratio_vs_M", "ess_ratio_vs_eps", "ess_ratio_vs_particles", "variance_reduction"),
        *("error_vs_particles", "error_vs_cost", "gain_at_equal_error"),
    }
    page = page_text(tmp_path)
    for name in figures:
        assert base64.b64encode((tmp_path / f"{name}.png").read_bytes()).decode() in page
        assert b"/Type3" not in (tmp_path / f"{name}.pdf").read_bytes()
        assert len(pd.read_csv(tmp_path / f"{name}.csv"))
    assert {tmp_path / link for link in re.findall(r'href="([^#"]+)"', page)} == set(written[:-1])
    assert f"{len(np.unique(ds.computation_id))} distinct computations" in page
    assert "msfilter sweep model=made_up.yaml" in page and f"numpy {np.__version__}" in page

    drawn = pd.read_csv(tmp_path / "ess_over_time.csv").query("estimator == 'multiscale'")
    main = ds.isel(run=(ds.eps == 1e-3) & (ds.particles == 400) & (ds.M == 100))
    np.testing.assert_allclose(drawn["ess"], main.ess.sel(estimator="multiscale").mean("run"))


def test_findings_are_computed_and_name_what_is_held(tmp_path, charts):
    write_report(made_up(eps=[1e-1, 1e-2, 1e-3], M=200, noise=0), tmp_path)
    page = page_text(tmp_path)
    assert (
        "standard is 100 at ε = 0.001, particles = 1,000, M = 200. Against that, multiscale has 6 times"
        in page
    )
    assert "at particles = 1,000, M = 200 is −1.00 for standard and 0.00 for multiscale" in page
    assert "cheaper than one of standard below ε = 0.005." in page
    assert "need replicates" in page


def test_simulated_data_give_no_profile_and_the_report_says_why(tmp_path, charts):
    write_report(made_up(params_k=[1.0, 2.0]), tmp_path)
    assert not [name for name in charts if name.startswith("likelihood")]
    assert "data of its own" in page_text(tmp_path)


def test_failures_skips_and_warnings_are_listed(tmp_path, charts):
    ds = made_up(("standard", "averaged", "multiscale"), M=[10, 100], replicate=[0, 1])
    unfinish(ds, range(4), "standard", "skipped", "over budget", 900.0)
    unfinish(ds, [0], "multiscale", "failed", "y became infinite before t=3")
    unfinish(ds, [1], "multiscale", "pending")
    ds.message[2:, 1] = ["low ESS: 2 at t=1", "low ESS: 3.5 at t=7"]
    write_report(ds, tmp_path)
    page = page_text(tmp_path)
    assert "6 done, 4 skipped, 1 failed and 1 pending" in page
    assert "y became infinite" in page and page.count("low ESS") == 1
    assert "The mean ESS of averaged" in page
    assert len(pd.read_csv(tmp_path / "messages.csv")) == 7


def with_status(ds, status):
    for estimator in ds.estimator.values:
        unfinish(ds, range(ds.sizes["run"]), estimator, status, "why")
    return ds


@pytest.mark.parametrize(
    ("make", "figures"),
    [
        (lambda: made_up(["multiscale"], times=[1], quantities=["x"], simulated=False), ["ess_over_time"]),
        (lambda: made_up(times=[0], simulated=False), []),
        (lambda: made_up(["exact"], eps=[0.1, 0.01]), ["cost_vs_eps"]),
        (
            lambda: made_up(["multiscale"], warm_start=[True, False]).assign_coords(estimator=["mine"]),
            ["ess_over_time", "ess_vs_warm_start"],
        ),
    ],
)
def test_a_small_store_gives_what_it_can(tmp_path, charts, make, figures):
    write_report(make(), tmp_path)
    assert list(charts) == ["estimates", *figures]
    assert not re.search(r"\bnan\b", page_text(tmp_path))


@pytest.mark.parametrize("status", ["pending", "failed", "skipped"])
def test_a_store_with_nothing_finished_still_has_a_report(tmp_path, charts, status):
    write_report(with_status(made_up(eps=[0.1, 0.01]), status), tmp_path)
    assert not charts and f"4 {status}" in page_text(tmp_path)


def test_a_large_store_is_drawn_in_part_and_says_so(tmp_path, charts):
    names = [f"v{index}" for index in range(9)]
    ds = made_up(quantities=names, times=range(1, 5001), M=[10, 20], particles=range(100, 700, 100))
    write_report(ds, tmp_path)
    page = page_text(tmp_path)
    assert max(len(chart.figure.axes) for chart in charts.values()) == 6
    assert charts["estimates"].numbers["time"].nunique() <= 2000
    assert "Of 9 quantities" in page and "One time in 3" in page and "4 of 6 settings" in page


def test_users_text_stays_text(tmp_path):
    name = "=$\\bad{$<script>漢"
    ds = made_up(["multiscale"], quantities=[name], simulated=False, times=[1, 2])
    ds = ds.assign_coords(date=("time", np.array(["2020-01-01", "2020-02-01"], "datetime64[ns]")))
    ds.attrs |= {"model_name": name, "model_text": name, "commands": [name]}
    ds.message[:] = name
    write_report(ds, tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text("utf-8") and name in page_text(tmp_path)
    assert pd.read_csv(tmp_path / "estimates.csv")["quantity"][0] == f"'{name}"
    assert pd.read_csv(tmp_path / "messages.csv")["message"][0] == f"'{name}"
