"""Whether a model fits its data, judged by where each observation fell in its predicted law.

Under the true model these probability integral transforms (PIT) are independent and uniform, those of counts
and censored values too, since the filter draws theirs from the range that each stands for. Their normal
scores are then white noise (Berkowitz 2001).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtr, kolmogorov, ndtr, ndtri

from msfilter.analysis.grid import observed_names, plain, without_forecast
from msfilter.analysis.wording import listing, number, shorten
from msfilter.terminal.wording import count

FALSE_ALARMS = 0.01
"""The most that the chance of blaming the true model can be, over all tests and observed names."""
FEW = 20

# A long series would detect even the filter's own small approximations, so a fault must also be this large.
_LEAST_SIZE = {"bias": 0.1, "spread": 0.1, "correlation": 0.1, "outlier": 0.0, "shape": 0.03}


def predictions(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each observed value of one estimator, in order of name, run and time.

    `score` is the PIT as a normal deviate, and `surprise` says how far out the value was, in the same unit.
    """
    ds = without_forecast(ds).transpose("run", "time", ...)
    frames = []
    for name in observed_names(ds):
        if f"pit_{name}" not in ds:
            continue
        run, time = np.nonzero((ds[f"pit_{name}"].notnull() & ds[f"observed_{name}"].notnull()).to_numpy())
        columns: dict[str, Any] = {"name": name, "run": run}
        if "series" in ds.coords:
            columns["series"] = plain(ds["series"])[run]
        columns |= {axis: ds[axis].to_numpy()[time] for axis in ("time", "date") if axis in ds.coords}
        for key in ("observed", "censored", "predicted_mean", "predicted_var", "pit"):
            columns[key] = ds[f"{key}_{name}"].to_numpy()[run, time] if f"{key}_{name}" in ds else 0
        # n particles say nothing of tails beyond 1/n: past the last of them, any value looks impossible.
        exact = ds["estimator"].item() == "exact"
        least = 1e-12 if exact else 0.5 / (ds["particles"].to_numpy()[run] + 1)
        frames.append(pd.DataFrame(columns | {"score": ndtri(np.clip(columns["pit"], least, 1 - least))}))
    if not frames:
        return pd.DataFrame()
    table = pd.concat(frames, ignore_index=True)
    table["predicted_sd"] = table.pop("predicted_var").clip(lower=0) ** 0.5
    # The PIT of a likely count, or of a likely limit, can be extreme by its own draw. Its residual cannot.
    residual = (table["observed"] - table["predicted_mean"]) / table["predicted_sd"]
    residual = residual.where(table["censored"].fillna(0) == 0, (residual * table["censored"]).clip(lower=0))
    residual = (
        residual.abs().fillna(0).where(np.isfinite(table["predicted_sd"]))
    )  # a law may have no variance
    return table.assign(surprise=np.fmin(np.abs(ndtri(table["pit"])), residual))


def fit_tests(table: pd.DataFrame) -> pd.DataFrame:
    """For each observed name and test: the `statistic`, its `p_value`, and whether that `fails` the model."""
    rows = [
        (name, test, len(own), *result)
        for name, own in table.groupby("name", sort=False)
        for test, result in _tests(
            own["score"].to_numpy(), own["pit"].to_numpy(), own["run"].to_numpy()
        ).items()
    ]
    tests = pd.DataFrame(rows, columns=["name", "test", "observations", "statistic", "p_value"])
    size = (tests["statistic"] - (tests["test"] == "spread")).abs()
    tests["fails"] = (tests["p_value"] < FALSE_ALARMS / len(tests)) & (size > tests["test"].map(_LEAST_SIZE))
    return tests


def _tests(scores: np.ndarray, pit: np.ndarray, series: np.ndarray) -> dict[str, tuple[float, float]]:
    n, worst = len(scores), np.abs(scores).max()
    distance = np.abs(np.sort(pit) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    results = {
        "bias": (scores.mean(), 2 * ndtr(-abs(scores.mean()) * n**0.5)),
        "outlier": (worst, min(2 * n * ndtr(-worst), 1)),
        "shape": (distance, kolmogorov(distance * n**0.5)),
    }
    centred = scores - scores.mean()
    if n > 1:
        squares = (centred**2).sum()
        below = chdtr(n - 1, squares)
        results["spread"] = ((squares / (n - 1)) ** 0.5, 2 * min(below, 1 - below))
        if (neighbours := series[1:] == series[:-1]).any() and squares > 0:
            correlation = (centred[1:] * centred[:-1])[neighbours].mean() * n / squares
            z = (correlation + 1 / n) * neighbours.sum() ** 0.5
            results["correlation"] = (correlation, 2 * ndtr(-abs(z)))
    return results


@dataclass(frozen=True)
class Verdict:
    fits: bool
    headline: str
    """One sentence."""
    details: list[str]
    """For each fault: what was seen, and what may be wrong with the model."""


def verdict(tests: pd.DataFrame) -> Verdict:
    failed = tests[tests["fails"]]
    if failed.empty:
        total = int(tests.drop_duplicates("name")["observations"].sum())
        weak = ", though so few could reveal only a gross one" if total < FEW else ""
        return Verdict(
            True,
            f"The {count(total, 'observation')} show{'s' * (total == 1)} no misfit with the model's "
            f"predictions{weak}.",
            [],
        )
    # Any other fault bends the shape too, and too narrow a law makes outliers.
    explained = failed["name"].isin(failed["name"][~failed["test"].isin(["shape", "outlier"])])
    failed = failed[~(explained & failed["test"].isin(["shape", "outlier"]))].sort_values(
        "p_value", kind="stable"
    )
    faults = [
        _describe(shorten(row["name"]), row["test"], row["statistic"]) for row in failed.to_dict("records")
    ]
    headline = f"The model does not fit the data: {listing(fault for fault, _ in faults[:2])}."
    return Verdict(False, headline, [f"{fault[0].upper()}{fault[1:]}{detail}" for fault, detail in faults])


def _describe(name: str, test: str, value: float) -> tuple[str, str]:
    size = number(abs(value), 2)
    if test == "bias":
        return (
            f"the predictions of {name} are too {'low' if value > 0 else 'high'}",
            f", by {size} standard deviations on average. Look at levels, rates and the observation's scale.",
        )
    if test == "spread":
        return (
            f"the predictions of {name} are too {'narrow' if value > 1 else 'wide'}",
            f": the errors are {size} times as large as the model expects. It has too "
            f"{'little' if value > 1 else 'much'} noise, in the observation or in the dynamics.",
        )
    if test == "correlation":
        cause = (
            "misses a trend, a cycle or an input, or follows the data too slowly"
            if value > 0
            else "follows each value too closely: it takes the observations' noise for the state's"
        )
        return (
            f"the errors in {name} {'come in runs' if value > 0 else 'alternate in sign'}",
            f": each has a correlation of {number(value, 2)} with the one before. The model {cause}.",
        )
    if test == "outlier":
        return (
            f"a value of {name} is all but impossible",
            f": it is as rare as one {size} standard deviations out. Check it, or give the law heavier "
            "tails.",
        )
    return (
        f"the predicted law of {name} has the wrong shape",
        ", though its centre and spread pass. Try another law.",
    )
