"""What a user of `msfilter fit` sees."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msfilter
from fitting import SMALL_ARGUMENTS
from msfilter.studies.fit.reading import read_fit
from msfilter_core import InputError, load_model


@pytest.mark.slow
def test_it_says_what_it_chose_and_ends_with_a_table_and_a_report(run):
    status, out, err = run(*SMALL_ARGUMENTS, "priors.start=uniform(-1, 2)", "params.drift=3")
    assert status == 0
    for expected in (
        "Priors: drift ~ normal(0, 1), start ~ uniform(-1, 2)",
        "To hold it there, add priors.drift=null",
        "Rough cost: ",
        "estimator=standard: nothing is fast.",
        "particles=64: near the mode",
        "2 chains of 40 draws after warmup=20",
    ):
        assert expected in err
    assert re.search(r"warning: (chains disagree|few effective draws): .* Extend the fit with draws=\d+", err)
    tree = msfilter.open_store("outputs/drift_fit.zarr")
    header, first, *_ = out.splitlines()
    assert header.split() == [
        "parameter",
        "mean",
        "sd",
        "2.5%",
        "median",
        "97.5%",
        "R-hat",
        "effective",
        "draws",
    ]
    draws = tree.posterior.drift.values
    shown = [float(cell) for cell in first.split()[1:6]]
    assert shown == pytest.approx(
        [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975])], rel=0.03
    )
    drawn = {file.stem for file in Path("outputs/drift_fit").glob("*.png")}
    assert drawn == {"traces", "marginals", "pairs", "fitted", "smoothed"}
    assert "as simulated" in Path("outputs/drift_fit/report.html").read_text("utf-8")
    assert pd.read_csv("outputs/drift_fit/estimates.csv")["mean"][0] == pytest.approx(draws.mean())


def test_status_and_a_repeat_need_no_filter(small, run, command):
    status, out, _ = command("status", "a.zarr")
    assert status == 0 and "2 chains, draws of 40: 40, 40" in out and "warning: " in out
    status, out, err = run(*SMALL_ARGUMENTS, "store=a.zarr", "--no-figures")
    assert status == 0 and "already in the store" in err and "warning: " in err and "R-hat" in out
    assert not Path("filters.log").exists()


def test_a_dry_run_writes_nothing(run):
    status, out, _ = run(*SMALL_ARGUMENTS, "--dry-run")
    assert status == 0 and "Rough cost" in out and "estimator=standard" in out
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["priors.drift=null"], "has no priors.*priors.drift=lognormal"),
        (["priors.drfit=normal(0,1)"], "Did you mean 'drift'"),
        (["priors.drift=uniform(2,1)"], "priors.drift"),
        (["priors.drift=uniform(1,1)"], "priors.drift"),
        (["priors.drift=uniform(0,inf)"], "priors.drift"),
        (["priors.drift=normal(0,-1)"], "priors.drift"),
        (["priors.drift=poisson(3)"], "priors.drift"),
        (["priors.drift=3"], "priors.drift"),
        (["observations.file=null"], "needs data"),
        (["profile=drift"], "profile is a key of method=if2"),
        (["model=measles", "priors.I0=uniform(1,9)"], "I0.*whole"),
        (["method=mle"], "method cannot be"),
        (["estimator=standard,multiscale"], "one name"),
        (["estimator=standrad"], "Did you mean 'standard'"),
        (["estimators=standard"], "Did you mean 'estimator'"),
        (["eps=1,2"], "one value"),
        (["chains=1000", "draws=1e6"], "the limit is"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, words, expected):
    keys = dict(word.split("=", 1) for word in (*SMALL_ARGUMENTS, *words))
    status, _, err = run(*(f"{key}={value}" for key, value in keys.items()))
    assert status == 2 and re.search(expected, err)
    assert not Path("outputs").exists() and not Path("filters.log").exists()


def test_data_that_nothing_explains_leave_an_old_store_alone(small, fit):
    with pytest.raises(
        InputError, match=r"No starting point can explain the data.*At drift=.*widen the priors"
    ):
        fit(params={"cliff": -100}, particles=16, overwrite=True)
    assert msfilter.open_store("a.zarr").attrs["keys"]["params.cliff"] == 100


@pytest.mark.slow
def test_numerical_failures_are_counted_and_an_unused_parameter_is_only_its_prior(fit):
    tree = fit(params={"cliff": 0.6}, priors={"unused": "lognormal(0, 1)"}, draws=600, warmup=200)
    failed = int(tree.sample_stats.failed.sum())
    assert tree.posterior.drift.max() <= 0.6 and failed > 0
    assert tree.attrs["warnings"]["numerical failures"].startswith(f"{failed} of 1,200 filters failed")
    assert "say next to nothing of unused." in tree.attrs["warnings"]["only the prior"]


def test_a_fit_is_read_back_as_something_to_filter(small):
    with pytest.raises(InputError, match=r"Python code.*model="):
        read_fit("a.zarr")
    fitted = read_fit("a.zarr", load_model("drift.py"))
    assert (
        fitted.model.parameters["drift"] == fitted.estimate["drift"] == float(small.posterior.drift.median())
    )
    ((label, _, observations),) = fitted.series
    assert label is None and fitted.estimator == "standard" and fitted.keys["particles"] == 64
    np.testing.assert_array_equal(observations.values["z"], [0.3, np.nan, 1.4])
