"""A fit's store: what it holds, who can read it, and how it is resumed, extended and mended."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import msfilter
from fitting import SMALL_ARGUMENTS, assert_same_fit
from msfilter_core import InputError


def filters_run():
    return len(Path("filters.log").read_text())


def test_the_groups_are_as_documented_and_plain_xarray_reads_them(small):
    assert_same_fit(small, xr.open_datatree("a.zarr", engine="zarr").load())
    assert dict(small.posterior.sizes) == {"chain": 2, "draw": 40}
    assert list(small.posterior.data_vars) == ["drift"]
    statistics, draws = small.sample_stats, small.posterior.drift.values
    np.testing.assert_allclose(statistics.lp, statistics.log_likelihood_estimate + stats.norm.logpdf(draws))
    for kept in (draws, statistics.log_likelihood_estimate.values):
        np.testing.assert_array_equal(np.diff(kept) != 0, statistics.accepted[:, 1:])
    np.testing.assert_array_equal(small.observed_data.z, [0.3, np.nan, 1.4])
    assert small.smoothed.smoothed_quantile_x.dims == ("time", "quantile")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_store_as_it_is(small):
    import arviz

    for tree in (small, xr.open_datatree("a.zarr", engine="zarr")):
        # Before version 1, ArviZ had a container of its own.
        data = arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
        row = arviz.summary(data, round_to="none").loc["drift"]
        for name in ("mean", "sd", "ess_bulk", "r_hat"):
            assert row[name] == pytest.approx(float(small.summary[name][0]), rel=1e-6)
    small.to_netcdf("a.nc", engine="h5netcdf")
    np.testing.assert_array_equal(xr.open_datatree("a.nc")["posterior/drift"], small.posterior.drift)


@pytest.mark.slow
def test_more_draws_and_chains_extend_a_fit_to_what_it_would_have_been(small, fit):
    extended = fit(draws=60, chains=5)
    cost = filters_run()
    np.testing.assert_array_equal(extended.posterior.drift[:2, :40], small.posterior.drift)
    assert_same_fit(extended, fit(draws=60, chains=5, store="b.zarr", checkpoint_seconds=0.02))
    assert cost < 0.7 * (filters_run() - cost)
    assert_same_fit(fit(draws=10, chains=1), extended)  # nothing is ever dropped
    assert len(extended.attrs["commands"]) == 2


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"priors": {"drift": "normal(0, 2)"}}, r"priors.drift=normal\(0, 1\), not normal\(0, 2\)"),
        ({"priors": {"step": "lognormal(0, 1)"}}, "priors.step=null, not lognormal"),
        ({"params": {"step": 1}}, "params.step=0.5, not 1"),
        ({"particles": 100}, "particles=auto, not 100"),
        ({"seed": 1}, "seed=0, not 1"),
        ({"warmup": 21}, "warmup=20, not 21"),
        ({"observations": {"file": "z.csv"}}, "other observations"),
    ],
)
def test_another_fit_cannot_join_a_store(small, fit, keys, expected):
    with pytest.raises(InputError, match=f"{expected}.*--overwrite"):
        fit(**keys)


def test_a_later_format_is_refused(small, fit):
    root = json.loads(Path("a.zarr/zarr.json").read_text())
    root["attributes"]["fit_format"] = 2
    Path("a.zarr/zarr.json").write_text(json.dumps(root))
    for opening in (fit, lambda: msfilter.open_store("a.zarr")):
        with pytest.raises(InputError, match=r"fit format 2.*Upgrade"):
            opening()


@pytest.mark.parametrize(
    "array",
    [
        "posterior/drift",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in (
                "posterior/draw",
                "sampler/done",
                "search/mean",
                "observed_data/z",
                "smoothed/smoothed_var_x",
            )
        ),
    ],
)
def test_a_damaged_chunk_is_noticed_and_made_again(small, fit, array):
    next(Path("a.zarr", array).glob("c*")).write_bytes(b"rubbish")
    with pytest.raises(InputError, match="damaged or missing"):
        msfilter.open_store("a.zarr")
    assert_same_fit(fit(), small)


@pytest.mark.slow
def test_a_killed_fit_is_readable_and_resumes_to_the_same_bits(fit, command):
    words = [word for word in SMALL_ARGUMENTS if "draws" not in word] + ["draws=1500", "store=killed.zarr"]
    process = subprocess.Popen(
        [sys.executable, "-m", "msfilter", "fit", *words, "cluster.workers=1", "checkpoint_seconds=0.2"],
        start_new_session=True,
    )
    try:
        deadline, done = time.monotonic() + 300, 0
        while done <= 0 and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.5)
            if Path("killed.zarr").exists():
                done = int(msfilter.open_store("killed.zarr").sampler.done.max())
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    partial = msfilter.open_store("killed.zarr")
    assert 0 < partial.posterior.drift.count() < 3000
    assert "repeat its command to resume" in command("status", "killed.zarr")[1]
    assert command("analyze", "killed.zarr")[0] == 0
    assert "not finished" in Path("killed/report.html").read_text("utf-8")
    assert_same_fit(fit(draws=1500, store="killed.zarr"), fit(draws=1500))
    assert not Path("killed.zarr/.checkpoints").exists()
