"""`msfilter check`: how far one filter's result can be trusted. `msfilter_core.checking` has the method."""

from typing import Any

from msfilter.config.keys import (
    CLUSTER_KEYS,
    FILTER_KEYS,
    INPUT_KEYS,
    MODEL_KEYS,
    SIMULATED_KEYS,
    TABLE_KEYS,
    Key,
    path,
)
from msfilter.studies.base import Command
from msfilter_core.errors import InputError
from msfilter_core.settings import number, positive


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str) or "," in value:
        raise InputError(f"{key} takes one name, such as standard, not {str(value)[:60]!r}.")
    return value


COMMAND = Command(
    name="check",
    purpose="measure the error of each approximation in a filter or a fit, and say what to change",
    example="msfilter check model=enzyme observations.file=counts.csv",
    keys={
        **MODEL_KEYS,
        "estimator": Key("the estimator to check; for a black box, equation_free", "multiscale", _name),
        "tolerance": Key(
            "the error allowed in the log-likelihood; a filtered mean may be off by a tenth of its sd",
            0.5,
            number("a number from 1e-6 to 1e6", lambda value: 1e-6 <= value <= 1e6),
        ),
        "budget": Key("CPU seconds in all", 60.0, positive, from_model=False),
        "store": Key("a fit to check at its estimate, with its data and its filter", None, path),
        **FILTER_KEYS,
        **TABLE_KEYS,
        **SIMULATED_KEYS,
        **INPUT_KEYS,
        **CLUSTER_KEYS,
    },
    positional="store",
    needs_workers=lambda request: False,
)
