"""Sweeps of slow-fast particle filters: from a grid of settings to a Zarr store, statistics and figures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msfilter.analysis.grid import to_grid
    from msfilter.analysis.statistics import (
        cost_scaling,
        equal_error_gain,
        error_scaling,
        ess_ratio,
        likelihood_profile,
        variance_ratio,
    )
    from msfilter.api import check, fit, simulate, sweep
    from msfilter.studies.results import open_store

__all__ = [
    "check",
    "cost_scaling",
    "equal_error_gain",
    "error_scaling",
    "ess_ratio",
    "fit",
    "likelihood_profile",
    "open_store",
    "simulate",
    "sweep",
    "to_grid",
    "variance_ratio",
]

# Names load on first use, so that `msfilter --help` and Dask workers import only what they need.
_HOMES = {
    "check": "api",
    "fit": "api",
    "simulate": "api",
    "sweep": "api",
    "open_store": "studies.results",
    "to_grid": "analysis.grid",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("msfilter")
    if name not in __all__:
        raise AttributeError(f"module 'msfilter' has no attribute {name!r}")
    return getattr(import_module(f"msfilter.{_HOMES.get(name, 'analysis.statistics')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
