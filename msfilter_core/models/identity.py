"""A model's fingerprint. Stores hold it, so it never changes for a model that a release could read.

It is the hash of a canonical text of the model's parsed content. That text spells out formula trees, so the
way in which `formulas.tree.apply` folds a released formula is part of the stored format too.
`tests/core/models/test_identity.py` pins both.
"""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

from msfilter_core.formulas.tree import Definition

# The records in a model's content, and the fields of each that are always spelt, in this order.
_ALWAYS_SPELT = {
    "Formula": ("op", "args", "value"),
    "Law": ("name", "args"),
    "Reaction": ("label", "change", "propensity", "fast", "rate"),
    "Event": ("label", "trigger", "assignments", "held_at_start", "values_from_trigger_time", "persistent"),
}


def fingerprint(content: tuple[Any, ...], optional: Mapping[str, Any]) -> str:
    """The hash of `content`, and of those sections in `optional` that are not empty."""
    used = {key: value for key, value in sorted(optional.items()) if value}
    return _hash(_spell((*content, used) if used else content))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _spell(value: Any) -> str:
    if isinstance(value, Definition):  # the section `define` spells its body, once
        return f"Definition({value.value!r})"
    if dataclasses.is_dataclass(value):
        fields = ", ".join(f"{key}={_spell(getattr(value, key))}" for key in _telling_fields(value))
        return f"{type(value).__name__}({fields})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_spell(key)}: {_spell(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spell, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_spell, value))}{',' * (len(value) == 1)})"
    return repr(value)


def _telling_fields(record: Any) -> list[str]:
    """Any further field counts only where it is not at its default, and never if it has `compare=False`."""
    always = _ALWAYS_SPELT.get(type(record).__name__, ())
    further = [
        field.name
        for field in dataclasses.fields(record)
        if field.name not in always and field.compare and getattr(record, field.name) != _default(field)
    ]
    return [*always, *further]


def _default(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
