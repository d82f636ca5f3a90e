"""Which further outputs a stored result has, in the words of the store's variable `outputs`."""

import functools
import json
from dataclasses import fields
from typing import Any

from msfilter_core.filtering.outputs import Outputs

NONE = Outputs()


@functools.cache
def as_text(outputs: Outputs) -> str:
    asked = {name: value for name, value in vars(outputs).items() if value}
    return json.dumps(asked) if asked else ""


@functools.cache
def from_text(text: str) -> Outputs:
    """Any that only a later release knows are left out."""
    stored, known = json.loads(text or "{}"), [key.name for key in fields(Outputs)]
    return Outputs(**{name: stored[name] for name in known if name in stored})


@functools.cache
def union(first: Outputs, second: Outputs) -> Outputs:
    """All of both: every level, the longer forecast, and the greater number of trajectories."""

    def both(one: Any, other: Any) -> Any:
        return (*one, *other) if isinstance(one, tuple) else max(one, other)

    return Outputs(**{name: both(value, getattr(second, name)) for name, value in vars(first).items()})
