"""The shapes in which the sections of a model are written."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.formulas.parser import NAME

Section = Mapping[str, Any] | None
Names = Iterable[str] | str | None


def section(source: Any, where: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A mapping whose keys are among `keys`, or else are valid names. Nothing at all counts as empty."""
    if source is None or (isinstance(source, str) and not source):
        return {}
    if not isinstance(source, Mapping):
        raise InputError(f"{where}: expected `name: value` entries, not {str(source)[:60]!r}.")
    for key in map(str, source):
        if keys is not None and key not in keys:
            raise InputError(f"{where}: unknown key {key[:60]!r}.{did_you_mean(key, keys)}")
        if keys is None and not (len(key) <= 100 and re.fullmatch(NAME, key)):
            raise InputError(
                f"{where}: {key[:60]!r} is not a name. "
                "Use up to 100 letters, digits and _, with no digit first."
            )
    return dict(source)


def name_list(source: Any, where: str) -> list[str]:
    """Names, from a list or from text with commas."""
    if isinstance(source, str):
        source = source.replace(",", " ").split()
    if isinstance(source, Mapping) or not isinstance(source, Iterable | None):
        raise InputError(f"{where}: expected a list of names, such as [a, b], not {str(source)[:60]!r}.")
    return list(section(dict.fromkeys(map(str, () if source is None else source)), where))


def abridged(names: Collection[str], most: int = 8) -> str:
    listed = ", ".join(list(names)[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"


def flatten(settings: Any, prefix: str = "") -> dict[str, Any]:
    """`observations: {until: 5}` and `observations.until: 5` are the same."""
    flat = {}
    keys = settings if isinstance(settings, Mapping) else ()
    for key, value in section(settings, "settings", keys).items():
        flat.update(
            flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
        )
    return flat


def plain(value: Any) -> Any:
    """A constructor's argument in the types that YAML writes."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if callable(value):
        return f"<function {getattr(value, '__name__', type(value).__name__)}>"
    return value if type(value) in (str, int, float, bool) else str(value)
