"""Counts, durations and values, as every command words them."""

import json
from collections.abc import Sequence
from typing import Any


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, size in (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def as_typed(value: Any) -> str:
    """A key's value as it is written on the command line."""
    if isinstance(value, bool) or value is None:
        return json.dumps(value)
    if isinstance(value, list | tuple):
        return ",".join(map(as_typed, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def first_few(values: Sequence[Any], limit: int) -> str:
    return ", ".join(map(as_typed, values[:limit])) + (", ..." if len(values) > limit else "")
