"""Reads a fit back from its store as something that can be filtered again, as `msfilter check` does."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from msfilter.analysis.fit.tables import point_estimate
from msfilter.config.keys import under
from msfilter.store.reading import find_store
from msfilter.studies.fit import views
from msfilter_core.data import Observations
from msfilter_core.errors import InputError
from msfilter_core.models.base import Model
from msfilter_core.reading.loading import load_model


@dataclass(frozen=True)
class Fitted:
    model: Model
    """With the estimate as its parameters, and the fit's priors."""
    series: list[tuple[str | None, Model, Observations]]
    """The label of each, the model with its inputs, and its observations."""
    estimator: str
    keys: dict[str, Any]
    """Those of the filter, settled; but `t0` may be "first"."""
    estimate: dict[str, float]
    """The posterior medians, or the best start of IF2."""


def read_fit(store: str | os.PathLike[str], model: Model | None = None) -> Fitted:
    path, content = find_store(store)
    if content != "fit":
        raise InputError(f"{path} holds a {content}, not a fit.")
    tree = views.read(path, True)
    estimate, tuning, keys = point_estimate(tree), tree.attrs["tuning"], dict(tree.attrs["keys"].items())
    if not estimate:
        raise InputError(f"The fit in {path} has no estimate yet. See `msfilter status`, and resume it.")
    model = model or _stored_model(tree)
    if model is None or model.fingerprint != tree.attrs["model_fingerprint"]:
        raise InputError(
            f"The model that was fitted in {path}, {tree.attrs['model_name']}, is Python code, or is not "
            "at hand as it was. Give it with model=."
        )
    model = model.with_parameters(under("params.", keys) | estimate)
    model = model.with_priors(dict.fromkeys(model.priors) | under("priors.", keys))
    observed, constant = (tree[group].to_dataset() for group in ("observed_data", "constant_data"))
    labels = [str(label) for label in observed["series"].values] if "series" in observed.dims else [None]
    series = [(label, *_one_series(model, observed, constant, label)) for label in labels]
    return Fitted(
        model, series, tuning["estimator"], tuning["keys"] | {"particles": tuning["particles"]}, estimate
    )


def _stored_model(tree: xr.DataTree) -> Model | None:
    """From its file if that is unchanged, or else from its text. Reading a store never runs Python code."""
    with tempfile.TemporaryDirectory() as folder:
        text = tree.attrs["model_text"]
        copy = Path(folder, "model.xml" if text.lstrip().startswith("<") else "model.yaml")
        copy.write_text(text, "utf-8")
        recorded = tree.attrs["model_source"]
        for source in [copy] if ".py" in recorded.lower() else [recorded, copy]:
            try:
                model = load_model(source)
            except InputError:
                continue
            if model.fingerprint == tree.attrs["model_fingerprint"]:
                model.name = tree.attrs["model_name"]
                return model
    return None


def _one_series(
    model: Model, observed: xr.Dataset, constant: xr.Dataset, label: str | None
) -> tuple[Model, Observations]:
    observed, constant = (
        group.sel({dim: label for dim in ("series", "input_series") if dim in group.dims})
        for group in (observed, constant)
    )
    rows = constant["has_row"].values
    values = {name: observed[name].values[rows] for name in model.observed}
    censored = {
        name: constant[f"censored_{name}"].values[rows] for name in values if f"censored_{name}" in constant
    }
    if model.inputs:
        inputs = {name: constant[f"input_{name}"].values for name in model.inputs}
        own = ~np.isnan(list(inputs.values())).all(axis=0)
        model = model.with_inputs(
            constant["input_time"].values[own], {name: inputs[name][own] for name in inputs}
        )
    return model, Observations(observed["time"].values[rows], values, censored=censored)
