"""Numbers, names and settings as a reader sees them, in tables, sentences and figures alike."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from msfilter.terminal.wording import as_typed

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(value: float, digits: int = 3) -> str:
    """A number as a journal prints it, with a raised exponent."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.{digits}g}×".removeprefix("1×").replace("-", "−")
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def number(value: float, digits: int = 3) -> str:
    """A measured value to a few significant digits."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "−∞"
    rounded = float(f"{value:.{digits}g}")
    if rounded and not 1e-3 <= abs(rounded) < 1e6:
        return power_of_ten(rounded, digits)
    return f"{rounded:,.{max(digits, 6)}g}".replace("-", "−")


def fixed(value: float, decimals: int = 2) -> str:
    """For slopes and log-likelihoods, where the differences matter and not the ratios."""
    if not abs(value) < 1e9:
        return number(value)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def with_interval(row: Mapping[str, Any], name: str, unit: str = "", *, decimals: int | None = None) -> str:
    """'6.6 times (6.2 to 7)', or '6.6 times' when there is no interval."""
    value, low, high = (
        number(row[key]) if decimals is None else fixed(row[key], decimals)
        for key in (name, f"{name}_low", f"{name}_high")
    )
    return f"{value}{unit} ({low} to {high})" if low and low != high else f"{value}{unit}"


def shorten(text: str, width: int = 28) -> str:
    """Cuts out the middle, since long names and paths tend to differ at their ends."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[-(width - width // 2 - 1) :]}"


def key_label(key: str) -> str:
    return "ε" if key == "eps" else shorten(key.removeprefix("params_"))


def key_value(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return (number(value, 8) or "none") if isinstance(value, float) else shorten(str(value))


def setting_label(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{key_label(key)} = {key_value(value)}" for key, value in setting.items())


def setting_as_typed(setting: Mapping[str, Any]) -> str:
    """As on the command line."""
    typed = {re.sub("^(params|observations)_", r"\1.", key): value for key, value in setting.items()}
    return " ".join(f"{key}={as_typed(np.asarray(value).item())}" for key, value in typed.items())


def in_ascii(text: str) -> str:
    """Numbers as they are typed, so that what a terminal shows can be pasted into a program."""
    digits = {raised: digit for digit, raised in _SUPERSCRIPTS.items()}
    text = re.sub(r"(?<![×\d])10(?=[⁻⁰¹²³⁴-⁹])", "1×10", text)
    text = re.sub(r"×10([⁻⁰¹²³⁴-⁹]+)", lambda power: "e" + power[1].translate(digits), text)
    return text.translate({ord("−"): "-", ord("±"): "+-", ord("∞"): "inf"})


def listing(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last
