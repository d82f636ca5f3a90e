"""Recorders: each turns the records of a run's steps into some outputs, which it declares."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, Self

from msfilter_core.errors import InputError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Recorder, Variable
from msfilter_core.filtering.recorders.errors import Errors
from msfilter_core.filtering.recorders.moments import Moments
from msfilter_core.filtering.recorders.predictions import Predictions
from msfilter_core.filtering.recorders.quantiles import Quantiles
from msfilter_core.filtering.recorders.smoothing import Smoothing
from msfilter_core.filtering.recorders.trajectories import Trajectories
from msfilter_core.models.base import Model

__all__ = ["Outputs", "Variable", "WithOutputs", "by_field", "declared", "recorders_for"]

RECORDERS: list[type[Recorder]] = [Moments, Quantiles, Errors, Predictions, Smoothing, Trajectories]


def declared(model: Model, outputs: Outputs) -> list[Variable]:
    """The variables that a run gives."""
    variables = [one for recorder in RECORDERS for one in recorder.variables(model, outputs)]
    for name, count in Counter(one.name for one in variables).items():
        if count > 1:
            raise InputError(
                f"Two outputs would be called {name}. Rename that variable or report in the model."
            )
    return variables


def recorders_for(estimator: Estimator, outputs: Outputs) -> list[Recorder]:
    return [one(estimator, outputs) for one in RECORDERS if one.variables(estimator.model, outputs)]


def by_field(
    variables: Iterable[Variable], values: Mapping[str, Any], time_last: bool = False
) -> dict[str, Any]:
    """The values as results hold them. With `time_last`, a path is a row, as in a simulation."""
    found: dict[str, Any] = {}
    for one in variables:
        value = values[one.name].T if time_last and "draw" in one.dims else values[one.name]
        if one.key is None:
            found[one.field] = value
        else:
            found.setdefault(one.field, {})[one.key] = value
    return found


class WithOutputs:
    """For a dataclass of results. Outputs that it has no field for become plain attributes."""

    @classmethod
    def from_fields(cls, **values: Any) -> Self:
        result = cls(**{one.name: values.pop(one.name) for one in fields(cls)})  # type: ignore[arg-type]
        vars(result).update(values)
        return result

    def __getattr__(self, name: str) -> Any:
        keys = ", ".join(one.name for one in fields(Outputs))
        raise AttributeError(f"{type(self).__name__} has no {name!r}. Further outputs come with: {keys}.")
