"""Intervals around an estimate that stay inside what the quantity can be."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import betaincinv, gammaincinv, ndtri

from msfilter.analysis.grid import entries

Support = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)

_FAR = 100  # standard deviations, at which a bound no longer shapes the law
_FAN = (0.95, 0.8, 0.5)


@dataclass(frozen=True)
class Band:
    low: np.ndarray
    high: np.ndarray
    label: str


def support(ds: xr.Dataset, name: str) -> Support:
    """The least and the most that a quantity, or `observed_NAME`, can be."""
    if (stated := entries(ds, "supports").get(name)) is not None:
        # A sweep over parameters could take a report past the range that it has at the model's own.
        means = ds[f"mean_{name}"].to_numpy() if f"mean_{name}" in ds else np.empty(0)
        low, high = stated
        return (
            -np.inf if low is None or (means < low - 1e-9 * abs(low)).any() else low,
            np.inf if high is None or (means > high + 1e-9 * abs(high)).any() else high,
        )
    # Older stores do not say. Counts, and reports such as a square, show it by their values.
    if name in ds:
        values = ds[name].to_numpy()
        positive = not ((values < 0) | (values % 1 > 0)).any()
    elif name in list(ds.attrs["reports"]):
        positive = not any((ds[key] < 0).any() for key in (f"mean_{name}", f"truth_{name}") if key in ds)
    else:
        positive = ds.attrs["model_kind"] == "reactions"
    return (0.0, np.inf) if positive else UNBOUNDED


def moment_band(
    mean: np.ndarray, variance: np.ndarray, limits: Support = UNBOUNDED, coverage: float = 0.95
) -> Band:
    """The central interval of a law with these moments: normal, gamma beside a bound, or beta between two."""
    low, high = limits
    levels = np.array([1 - coverage, 1 + coverage]).reshape(2, *[1] * np.ndim(mean)) / 2
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.maximum(variance, 0))
        ends = normal = mean + sd * ndtri(levels)
        above, below = (mean - low) / sd, (high - mean) / sd
        if np.isfinite(low):
            ends = np.where(above < _FAR, low + sd / above * gammaincinv(above**2, levels), ends)
        if np.isfinite(high):
            ends = np.where(below < _FAR, high - sd / below * gammaincinv(below**2, 1 - levels), ends)
        if np.isfinite(high - low):
            share, size = above / (above + below), np.maximum(above * below - 1, 1e-3)
            between = low + (high - low) * betaincinv(share * size, (1 - share) * size, levels)
            ends = np.where((above < _FAR) & (below < _FAR), between, ends)
        ends = np.where(np.isfinite(ends), ends, normal).clip(low, high)
    ends = np.where(np.isfinite(ends), ends, np.nan)
    return Band(ends[0], ends[1], f"{coverage:.0%}")


def stored_bands(one: xr.Dataset, prefix: str, name: str, limits: Support) -> tuple[list[Band], bool]:
    """Nested bands of one estimator in one run, the widest first; and whether they are its own quantiles.

    `prefix` is "", "smoothed_" or "predicted_".
    """
    if (key := f"{prefix}quantile_{name}") in one:
        quantiles = one[key].dropna("quantile", how="all").sortby("quantile").transpose("quantile", "time")
        levels, values = quantiles["quantile"].to_numpy(), quantiles.to_numpy()
        pairs = [(at, -1 - at) for at in range(len(levels) // 2) if levels[at] < 0.5 < levels[-1 - at]]
        if pairs:
            pairs = pairs[:: -(-len(pairs) // len(_FAN))]
            label = "{:.4g}% to {:.4g}%".format
            return [
                Band(values[i], values[j], label(100 * levels[i], 100 * levels[j])) for i, j in pairs
            ], True
    mean, variance = (one[f"{prefix}{moment}_{name}"].to_numpy() for moment in ("mean", "var"))
    return [moment_band(mean, variance, limits, coverage) for coverage in _FAN], False


def how_made(own_quantiles: bool) -> str:
    """A sentence for a caption."""
    if own_quantiles:
        return " Bands are the filter's own quantiles."
    return (
        " Bands are those of a normal law with the filter's mean and variance, or of a gamma or beta law "
        "where the quantity has bounds; quantiles=0.025,0.975 gives the filter's own."
    )
