"""Particle filters for slow-fast systems: models, estimators and the loop, with no cluster or store."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from msfilter_core.data import Observations
    from msfilter_core.dynamics.base import Dynamics
    from msfilter_core.dynamics.chunk import Chunk, Weights
    from msfilter_core.errors import FilterError, FilterWarning, InputError, UnsupportedError
    from msfilter_core.estimators.base import Estimator, register_estimator
    from msfilter_core.filtering.likelihood import likelihood
    from msfilter_core.filtering.online import Estimate, Filter
    from msfilter_core.filtering.results import FilterResult, run_filter
    from msfilter_core.models.base import Model
    from msfilter_core.models.black_box import BlackBox
    from msfilter_core.models.reactions import ReactionNetwork
    from msfilter_core.models.sde import SDE
    from msfilter_core.reading.loading import load_model
    from msfilter_core.settings import Settings
    from msfilter_core.simulation.paths import Simulation, simulate

__all__ = [
    "SDE",
    "BlackBox",
    "Chunk",
    "Dynamics",
    "Estimate",
    "Estimator",
    "Filter",
    "FilterError",
    "FilterResult",
    "FilterWarning",
    "InputError",
    "Model",
    "Observations",
    "ReactionNetwork",
    "Settings",
    "Simulation",
    "UnsupportedError",
    "Weights",
    "likelihood",
    "load_model",
    "register_estimator",
    "run_filter",
    "simulate",
]

# Imported on first use, so that `msfilter --help` does not wait for NumPy and Numba.
_HOMES = {
    "dynamics.base": ("Dynamics",),
    "dynamics.chunk": ("Chunk", "Weights"),
    "filtering.likelihood": ("likelihood",),
    "errors": ("FilterError", "FilterWarning", "InputError", "UnsupportedError"),
    "estimators.base": ("Estimator", "register_estimator"),
    "filtering.online": ("Estimate", "Filter"),
    "reading.loading": ("load_model",),
    "models.base": ("Model",),
    "models.black_box": ("BlackBox",),
    "models.reactions": ("ReactionNetwork",),
    "models.sde": ("SDE",),
    "data": ("Observations",),
    "filtering.results": ("FilterResult", "run_filter"),
    "settings": ("Settings",),
    "simulation.paths": ("Simulation", "simulate"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
