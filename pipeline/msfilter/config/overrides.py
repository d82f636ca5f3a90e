"""Values as people give them: Hydra overrides on a command line, and nested mappings."""

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import islice
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, QuotedString
from hydra.errors import HydraException

from msfilter.config.keys import MAX_RUNS, Grid, Keys, check_size
from msfilter_core.errors import InputError


def split_overrides(arguments: Iterable[str], *, grid: bool = True) -> dict[str, str]:
    """The text given for each key. Where a repeat cannot have been meant as a grid, the last one holds."""
    given: dict[str, str] = {}
    for argument in arguments:
        name, equals, text = argument.partition("=")
        name = name.lstrip("+").strip()
        if name.startswith("~"):
            raise InputError(f"A key cannot be deleted. To unset it, write {name[1:61]}=null.")
        if not (name and equals and text.strip()):
            raise InputError(f"Expected KEY=VALUE, with no space around = or a comma, not {argument[:60]!r}.")
        if name in given and grid:
            raise InputError(f"{name} is given twice. For a grid, list its values once: {name}=a,b.")
        given[name] = text
    return given


def parse_text(keys: Keys, name: str, text: str) -> list[Any]:
    """The values that one override's text stands for."""
    refuse_interpolation(name, text)
    if text == "null":
        return [None]
    if keys.find(name).axis:
        return expand(name, text)
    if (name.startswith("cluster.") or name.endswith(".missing")) and re.fullmatch(r"\[.*\]", text):
        return [_parse(name, text).value()]
    # Paths and column names are taken as the shell passes them; quotes added for Hydra's sake do no harm.
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return [text[1:-1] if quoted else text]


def expand(name: str, text: str) -> list[Any]:
    """The values of an axis, in Hydra's grammar: `a,b`, `range(...)`, `choice(...)` or `[a,b]`."""
    override = _parse(name, text)
    value = override.value()
    if not override.is_sweep_override():
        return value if isinstance(value, list) else [value]
    if not isinstance(value, ChoiceSweep):
        raise InputError(f"{name}={text[:60]} does not list its values. Use a,b or range(a,b,step).")
    return [v.text if isinstance(v, QuotedString) else v for v in override.sweep_iterator()]


def _range(start: int | float, stop: int | float | None = None, step: int | float = 1) -> ChoiceSweep:
    """The decimals that were meant, as a list.

    Hydra's own steps in binary, so that range(0.1,0.4,0.1) holds its end; and its `sort` and casts move a
    range's ends, and so change its values. On a list they cannot.
    """
    start, stop = (0, start) if stop is None else (start, stop)
    if not step or not all(map(math.isfinite, (start, stop, step))):
        raise InputError(f"range({start},{stop},{step}) does not list its values.")
    first, last, gap = (Fraction(repr(end)) for end in (start, stop, step))
    check_size(length := math.ceil((last - first) / gap))
    kind = int if all(isinstance(end, int) for end in (start, stop, step)) else float
    return ChoiceSweep(list=[kind(first + index * gap) for index in range(length)])


def _parse(name: str, text: str) -> Any:
    parser = OverridesParser.create()
    del parser.functions.definitions["range"]
    parser.functions.register("range", _range)
    try:
        if text.count("(") + text.count("[") + text.count("{") < 100:
            return parser.parse_overrides([f"key={text}"])[0]
    except HydraException as error:
        if isinstance(error.__cause__, InputError):
            raise InputError(f"{name}: {error.__cause__}") from None
    raise InputError(
        f"Cannot read {name}={text[:60]}. Give a value, a list a,b or range(start,stop,step). "
        "Formulas belong in a model file."
    )


def refuse_interpolation(name: str, value: Any) -> None:
    # A cluster's prologue is shell text, in which ${NAME} is the shell's to expand.
    if isinstance(value, str) and re.search(r"\$\{|^\?\?\?$", value) and not name.startswith("cluster."):
        raise InputError(
            f"{name}={value[:60]}: ${{...}} and ??? are never filled in. Write the value itself."
        )


def flatten(nested: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        key = f"{prefix}{name}"
        # An xarray Dataset is a Mapping too, but it is a value.
        flat |= flatten(value, f"{key}.") if isinstance(value, dict) else {key: value}
    return flat


def as_values(keys: Keys, name: str, value: Any) -> list[Any]:
    """The values that a Python or YAML object stands for: on an axis, any sequence lists them."""
    refuse_interpolation(name, value)
    if not keys.find(name).axis:
        return [value]
    if isinstance(value, str):
        return parse_text(keys, name, value) if value else [value]
    if getattr(value, "ndim", 1) == 0 or not isinstance(value, Iterable):
        return [value]
    values = list(islice(value, MAX_RUNS + 1))
    if len(values) > MAX_RUNS:
        raise InputError(f"{name} has more values than the limit of {MAX_RUNS:,} runs.")
    return values


def as_grid(keys: Keys, nested: Mapping[Any, Any]) -> Grid:
    return {name: as_values(keys, name, value) for name, value in flatten(nested).items()}
