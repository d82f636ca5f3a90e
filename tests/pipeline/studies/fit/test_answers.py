"""Whole fits, against exact answers and on public data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import msfilter
from exact_posteriors import assert_posterior
from fitting import assert_same_fit
from msfilter.studies.fit.reading import read_fit
from msfilter_core import InputError, ReactionNetwork, load_model

pytestmark = pytest.mark.slow

CELLS = pd.DataFrame({"cell": [*"aaabb"], "time": [1, 2, 4, 3, 4], "z": [0.9, 1.1, 3.2, 0.4, 1.5]})
PANEL = {"observations": {"file": CELLS, "series": "cell"}, "priors": {"start": "normal(0, 1)"}}
IF2 = {"method": "if2", "draws": None, "warmup": None}

# The data of `drift.py` are normal, with the mean DESIGN @ (drift, start).
TIMES, CELL, Z = (CELLS[name].to_numpy() for name in ("time", "cell", "z"))
DESIGN = np.column_stack([TIMES, np.ones(5)])
HIDDEN = (CELL[:, None] == CELL) * (0.25 + 0.25 * np.minimum.outer(TIMES, TIMES))
NOISE = HIDDEN + np.eye(5)
INFORMATION, PULL = DESIGN.T @ np.linalg.solve(NOISE, DESIGN), DESIGN.T @ np.linalg.solve(NOISE, Z)


def test_a_panels_posterior_and_its_smoothed_state(fit):
    tree = fit(**PANEL, draws=500, warmup=100, figures=True)
    covariance = np.linalg.inv(INFORMATION + np.eye(2))
    exact = zip(("drift", "start"), covariance @ PULL, np.sqrt(np.diag(covariance)), strict=True)
    assert_posterior(tree.posterior, {name: (mean, sd, 3) for name, mean, sd in exact})

    before = HIDDEN + DESIGN @ DESIGN.T
    gain = before @ np.linalg.inv(before + np.eye(5))
    smoothed = tree.smoothed.to_dataset().sel(series=xr.DataArray(list(CELL)), time=xr.DataArray(TIMES))
    # At worst the paths of a filter are one, and there are 100 filters.
    sd = np.sqrt(np.diag(gain))
    assert (np.abs(smoothed.smoothed_mean_x - gain @ Z) < 4 * sd / 10).all()
    assert (np.abs(np.sqrt(smoothed.smoothed_var_x) / sd - 1) < 4 / np.sqrt(200)).all()
    assert tree.smoothed.smoothed_mean_x.sel(series="a", time=3).isnull()
    assert set(pd.read_csv("a/fitted.csv")["series"]) == {"a", "b"}
    label, _, observations = read_fit("a.zarr", load_model("drift.py")).series[1]
    assert label == "b" and observations.times.tolist() == [3, 4]


def test_a_panel_that_is_spread_over_workers_gives_the_same_bits(fit):
    keys = {"observations": PANEL["observations"], "chains": 1, "draws": 10, "warmup": 5}
    assert_same_fit(fit(**keys, chunk_size=1), fit(**keys, store="b.zarr"))


def test_a_maximum_and_a_profile_that_is_added_later(fit, command):
    keys = PANEL | IF2 | {"iterations": 24, "particles": 600}
    first = fit(**keys)
    assert dict(first.trace.sizes) == {"chain": 2, "iteration": 24} and "profile" not in first.children
    tree = fit(**keys, profile="drift", figures=True)
    np.testing.assert_array_equal(tree.estimate.drift, first.estimate.drift)

    best, errors = np.linalg.solve(INFORMATION, PULL), np.sqrt(np.diag(np.linalg.inv(INFORMATION)))
    ends = np.column_stack([tree.estimate.drift, tree.estimate.start])
    exact = np.array([stats.multivariate_normal(DESIGN @ one, NOISE).logpdf(Z) for one in (*ends, best)])
    assert (np.abs(tree.estimate.log_likelihood - exact[:2]) < 5 * tree.estimate.se_log_likelihood).all()
    assert exact[:2].max() > exact[2] - 0.1
    interval = best[0] + 1.96 * errors[0] * np.array([-1, 1])
    np.testing.assert_allclose(tree["profile/drift_interval"], interval, atol=0.1 * errors[0])
    assert tree.attrs["warnings"] == {} and Path("a/profiles.png").exists()
    assert "95% from" in command("status", "a.zarr")[1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"estimator": "rao_blackwell"}, "estimator=multiscale, or method=pmmh"),
        ({"profile": "k_on"}, "'k_on' is not being fitted"),
        ({"draws": 5}, "draws is a key of method=pmmh"),
    ],
)
def test_what_if2_refuses(fit, keys, expected):
    with pytest.raises(InputError, match=expected):
        fit(model="enzyme", priors={"k_cat": "lognormal(-2, 1)"}, **IF2 | keys)


def test_the_posterior_covers_the_rates_of_wilkinsons_lotka_volterra_data(folder, client, public_data):
    true = {"birth": 1, "predation": 0.005, "death": 0.6}
    model = ReactionNetwork(
        parameters=dict.fromkeys(true, 1),
        species={"Prey": "poisson(50)", "Predator": "poisson(100)"},
        reactions=[
            {"equation": "Prey -> 2 Prey", "rate": "birth"},
            {"equation": "Prey + Predator -> 2 Predator", "rate": "predation"},
            {"equation": "Predator -> 0", "rate": "death"},
        ],
        observe={"Prey": "normal(Prey, 10)", "Predator": "normal(Predator, 10)"},
        priors={
            "birth": "lognormal(-0.3, 0.5)",
            "predation": "lognormal(-5, 0.5)",
            "death": "lognormal(-0.2, 0.5)",
        },
        settings={"max_events": 10_000},  # without predators, the prey explode
    )
    file = public_data("data/lotka_volterra/LVnoise10.csv")
    tree = msfilter.fit(
        model=model, observations={"file": file}, chains=2, draws=500, warmup=200, client=client
    )
    for name, value in true.items():
        row = tree.summary.to_dataset().sel(parameter=name)
        assert row["low"] < value < row["high"] and row["sd"] < 0.06 * value and row["r_hat"] < 1.1


def test_if2_finds_the_top_of_the_ridge_of_the_consett_measles_outbreak(folder, client, public_data):
    """Two starts, where the default is these two and six more."""
    tree = msfilter.fit(
        model="measles",
        jumps="leap",
        params={"I0": 1},
        priors={"beta": "uniform(1, 80)", "rho": "uniform(0, 1)", "eta": "uniform(0, 1)"},
        observations={"file": public_data("data/consett/cases.csv"), "until": 42},
        method="if2",
        chains=2,
        client=client,
    )
    best = tree.estimate.to_dataset().sortby("log_likelihood").isel(chain=-1)
    assert best.log_likelihood - 2 * best.se_log_likelihood > -104.6
    assert "ridge" in tree.attrs["warnings"]
