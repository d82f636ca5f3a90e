"""Datasets in a sweep's layout whose statistics are known."""

import html
import itertools

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

DEFAULTS = {"eps": 0.01, "particles": 1000, "M": 100, "replicate": 0, "seed": 0, "t0": 0.0}
ESS_SHARE = {"standard": 0.1, "averaged": 0.11, "multiscale": 0.6, "rao_blackwell": 0.7, "exact": np.nan}
VARIANCE = {"standard": 8.0, "averaged": 8.0, "multiscale": 2.0, "rao_blackwell": 1.0, "exact": 0.0}
IGNORES = {"standard": ["M", "M_drift"], "rao_blackwell": ["M", "M_drift"]}
IGNORES["exact"] = ["M", "M_drift", "particles", "replicate"]


def made_up(
    estimators=("standard", "multiscale"),
    times=range(1, 11),
    quantities=("x", "y"),
    noise=0.1,
    simulated=True,
    rng=0,
    **axes,
):
    """A full grid over `axes`.

    ESS is ESS_SHARE of the particles. Filtered means are normal about the exact ones with VARIANCE /
    particles. A particle takes 100 / eps steps for each time under `standard`, and 100 M otherwise, of a
    nanosecond each. ESS and CPU time carry relative `noise`. The log-likelihood peaks at -50 where each
    parameter is 2, with curvature 1 / 0.5^2.
    """
    rng = np.random.default_rng(rng)
    grid = {key: np.atleast_1d(value).tolist() for key, value in (DEFAULTS | axes).items()}
    runs = pd.DataFrame(itertools.product(*grid.values()), columns=list(grid))
    if "M_drift" not in runs:
        runs["M_drift"] = runs["M"]
    keys = list(runs)
    times = np.asarray(times, float)
    parameters = [key for key in keys if key.startswith("params_")]
    data = runs.groupby(["eps", "seed", *parameters]).ngroup().to_numpy() * simulated
    if "series" in runs:
        data = runs.groupby("series").ngroup().to_numpy()

    def draws(groups):
        return rng.standard_normal((groups.max() + 1, len(times)))[groups]

    def column(key):
        return runs[key].to_numpy()[:, None]

    def stacked(make):
        return ("run", "time", "estimator"), np.stack([make(name) for name in estimators], axis=-1)

    def jitter(name):
        return np.exp(noise * draws(computation[name]) - noise**2 / 2)

    def steps(name):
        return (
            100 * column("particles") * (1 / column("eps") if name == "standard" else column("M")) + 0 * times
        )

    def log_likelihood(name):
        final = -50 - sum((column(key) - 2) ** 2 for key in parameters) / (2 * 0.5**2)
        spread = noise * VARIANCE[name] ** 0.5 * draws(computation[name])
        return (final + spread) * np.arange(1, len(times) + 1) / len(times)

    computation = {
        name: runs.groupby([key for key in keys if key not in IGNORES.get(name, [])]).ngroup().to_numpy()
        for name in estimators
    }
    table = (len(runs), len(estimators))
    variables = {
        "ess": stacked(lambda name: ESS_SHARE[name] * column("particles") * jitter(name)),
        "steps": stacked(steps),
        "cpu_seconds": stacked(lambda name: 1e-9 * steps(name) * jitter(name)),
        "log_likelihood": stacked(log_likelihood),
        "status": (("run", "estimator"), np.full(table, "done", object)),
        "message": (("run", "estimator"), np.full(table, "", object)),
        "projected_seconds": (("run", "estimator"), np.full(table, np.nan)),
        "computation_id": (
            ("run", "estimator"),
            np.array([[f"{name}{number}" for number in computation[name]] for name in estimators], object).T,
        ),
    }
    for quantity in quantities:
        exact = draws(data)
        variables[f"mean_{quantity}"] = stacked(
            lambda name, exact=exact: (
                exact + (VARIANCE[name] / column("particles")) ** 0.5 * draws(computation[name])
            )
        )
        variables[f"var_{quantity}"] = stacked(lambda name: np.full((len(runs), len(times)), 0.25))
        truth = exact + 0.5 * draws(data)
        if simulated:
            variables[f"truth_{quantity}"] = (("run", "time"), truth)
    variables["observed_z"] = (("run", "time"), truth + 0.1 * draws(data))
    coords = {key: ("run", runs[key].to_numpy()) for key in keys} | {
        "time": times,
        "estimator": np.array(estimators, object),
        "run_id": ("run", np.array([f"run{number}" for number in runs.index], object)),
        "data_id": ("run", np.array([f"data{number}" for number in data], object)),
        "truth_method": ("run", np.full(len(runs), "full" if simulated else "", object)),
        "M_auto": ("run", np.zeros(len(runs), bool)),
    }
    attrs = {
        "format_version": 1,
        "msfilter_version": "0.1.0",
        "versions": {"numpy": np.__version__},
        "commands": ["msfilter sweep model=made_up.yaml"],
        "model_name": "made_up",
        "model_kind": "sde",
        "model_text": "kind: sde",
        "slow_variables": list(quantities[:1]),
        "fast_variables": list(quantities[1:]),
        "reports": [],
        "observed_quantity": {"z": quantities[-1]},
        "keys": keys,
    }
    return xr.Dataset(variables, coords, attrs)


def unfinish(ds, runs, estimator, status, message="", projected=np.nan):
    """Marks results as not done. Their numbers are made absurd, so that any use of them shows."""
    where = {"run": np.asarray(runs), "estimator": list(ds.estimator.values).index(estimator)}
    for name, value in {"status": status, "message": message, "projected_seconds": projected}.items():
        ds[name][where] = value
    for name in ds.data_vars:
        if ds[name].ndim == 3:
            ds[name][where] = 1e30
    return ds


def with_outputs(ds, ahead=0, levels=()):
    """Adds what `smooth`, `predict`, `errors` and `trajectories` store. The last `ahead` rows are forecasts.

    The predictions are those of the law that `made_up` draws observations from.
    """
    ds = ds.assign_coords(is_forecast=("time", np.arange(ds.sizes["time"])[::-1] < ahead))
    ds["observed_z"] = ds.observed_z.where(~ds.is_forecast)
    ds["se_log_likelihood"] = xr.full_like(ds.ess, 0.3)
    ds["predicted_mean_z"], ds["predicted_var_z"] = xr.full_like(ds.ess, 0), xr.full_like(ds.ess, 1.26)
    ds["pit_z"] = xr.apply_ufunc(norm.cdf, (ds.observed_z - ds.predicted_mean_z) / 1.26**0.5)
    laws = [("predicted_", "z")]
    for name in [key.removeprefix("mean_") for key in ds.data_vars if key.startswith("mean_")]:
        ds[f"smoothed_mean_{name}"], ds[f"smoothed_var_{name}"] = (
            0.9 * ds[f"mean_{name}"],
            ds[f"var_{name}"] / 2,
        )
        ds[f"trajectory_{name}"] = ds[f"smoothed_mean_{name}"] + xr.DataArray([-0.1, 0.1], dims="draw")
        laws += [("", name), ("smoothed_", name)]
    for prefix, name in laws if levels else ():
        scores = xr.DataArray(norm.ppf(levels), {"quantile": levels})
        ds[f"{prefix}quantile_{name}"] = (
            ds[f"{prefix}mean_{name}"] + ds[f"{prefix}var_{name}"] ** 0.5 * scores
        )
    return ds


def as_panel(ds):
    """Gives the series the rows in turn, each with a t0 of its own."""
    codes = xr.DataArray(pd.factorize(ds.series.values)[0], dims="run")
    own = xr.DataArray(np.arange(ds.sizes["time"]), dims="time") % (codes.max() + 1) == codes
    masked = {
        key: each.where(own) for key, each in ds.items() if "time" in each.dims and key != "log_likelihood"
    }
    return ds.assign(masked).assign_coords(t0=ds.time[codes].variable)


def page_text(folder):
    return html.unescape((folder / "report.html").read_text("utf-8"))
