"""The commands, as Python functions."""

import os
import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import xarray as xr

from msfilter.config.composition import from_keywords
from msfilter.execution.compiling import on_compiling
from msfilter.studies import COMMANDS, keys_of
from msfilter.studies.results import draw_safely
from msfilter.terminal.reporter import Reporter

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
    figures: bool = False,
    fail_fast: bool = False,
    config_dir: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> xr.Dataset:
    """Runs a grid of filters into a store, or resumes one, and returns all that the store holds.

    `keys` are those of `msfilter sweep`, with a dict for each family: `params={"sigma": 0.2}`. A list,
    range or array is an axis. `model` may be a `Model`, and `observations`, or its `file`, a DataFrame
    or a Dataset. `client` is a Dask client to use in place of `cluster`; it is left open.

    Bad input raises `InputError`. A run that fails raises nothing: see `status` and `message`.
    """
    options: dict[str, Any] = {"client": client, "overwrite": overwrite, "fail_fast": fail_fast}
    return cast(xr.Dataset, _perform("sweep", keys, config_dir=config_dir, figures=figures, **options))


def simulate(
    *, overwrite: bool = False, config_dir: str | os.PathLike[str] | None = None, **keys: Any
) -> xr.Dataset:
    """Paths and observations of a model, as a dataset of `path` x `time`.

    `keys` are those of `msfilter simulate`. Nothing is written unless `store` or `csv` is among them.
    """
    return cast(xr.Dataset, _perform("simulate", keys, config_dir=config_dir, overwrite=overwrite))


def fit(
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
    figures: bool = False,
    fail_fast: bool = False,
    config_dir: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> xr.DataTree:
    """Estimates parameters from data into a store, or resumes or extends a fit, and returns its groups.

    `keys` are those of `msfilter fit`, as in `priors={"k": "lognormal(0, 1)"}`; the rest is as for `sweep`.
    Reasons to distrust the result are printed, and kept in `attrs["warnings"]`.
    """
    options: dict[str, Any] = {"client": client, "overwrite": overwrite, "fail_fast": fail_fast}
    return cast(xr.DataTree, _perform("fit", keys, config_dir=config_dir, figures=figures, **options))


def check(
    store: str | os.PathLike[str] | None = None,
    *,
    client: "Client | None" = None,
    figures: bool = False,
    config_dir: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> xr.Dataset:
    """Measures the error of each approximation in a filter, or in the fit in `store`, by `source`.

    `keys` are those of `msfilter check`. An error that is too large raises nothing: see `verdict`, and the
    line of overrides in `attrs["overrides"]`.
    """
    keys = keys if store is None else {"store": store, **keys}
    return cast(xr.Dataset, _perform("check", keys, config_dir=config_dir, figures=figures, client=client))


def _perform(
    name: str,
    keys: Mapping[str, Any],
    *,
    config_dir: str | os.PathLike[str] | None = None,
    figures: bool = False,
    **options: Any,
) -> Any:
    """A command's result. `options` are those of `Study.perform`."""
    reporter = Reporter()
    with on_compiling(reporter.compiling):
        study = COMMANDS[name].study(from_keywords(keys_of(name), keys, config_dir))
        study.perform(_as_call(name, keys), reporter, **options)
    result = study.result()
    if figures:
        draw_safely(COMMANDS[name].views, study, result)
    return result


def _as_call(function: str, keys: Mapping[str, Any]) -> str:
    return f"msfilter.{function}({', '.join(f'{name}={_show(value)}' for name, value in keys.items())})"


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {_show(entry)}" for name, entry in value.items()) + "}"
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif getattr(value, "ndim", 2) < 2 and hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, str | int | float | list | tuple | range | None):
        return f"<{type(value).__name__}>"
    shortener = reprlib.Repr()
    shortener.maxlist = shortener.maxtuple = shortener.maxstring = shortener.maxother = 200
    return shortener.repr(value)
