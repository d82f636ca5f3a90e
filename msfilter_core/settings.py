"""The settings of one filter, and the checks on each."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from msfilter_core.errors import InputError, Notice, did_you_mean

MAX_PARTICLES = 100_000_000
MAX_BURST = 1_000_000_000

Reader = Callable[[str, Any], Any]
"""Takes a key and a value, typed or as text; returns the typed value or raises InputError."""


def _as_float(value: Any) -> float:
    """Text may be a fraction, such as 1/7."""
    if isinstance(value, str) and "/" in value:
        above, below = value.split("/")
        return float(above) / float(below)
    return float(value)


def number(wanted: str = "a finite number", accept: Callable[[float], bool] = math.isfinite) -> Reader:
    def read(key: str, value: Any) -> float:
        try:
            parsed = math.nan if isinstance(value, bool) else _as_float(value)
        except (TypeError, ValueError, ArithmeticError):
            parsed = math.nan
        if not (math.isfinite(parsed) and accept(parsed)):
            raise InputError(f"{key} must be {wanted}, not {str(value)[:60]!r}.")
        return parsed

    return read


def whole(low: int, high: int) -> Reader:
    def accept(value: float) -> bool:
        from msfilter_core.data import snap_to_whole  # it loads NumPy, which `--help` does without

        return snap_to_whole(value) == round(value) and low <= round(value) <= high

    as_float = number(f"a whole number from {low} to {high:,}", accept)
    return lambda key, value: round(as_float(key, value))


def choice(*options: str) -> Reader:
    def read(key: str, value: Any) -> str:
        if not isinstance(value, str) or value not in options:
            raise InputError(f"{key} cannot be {str(value)[:60]!r}.{did_you_mean(str(value), options)}")
        return value

    return read


def flag(key: str, value: Any) -> bool:
    text = str(value).lower()
    if text not in ("true", "false", "yes", "no"):
        raise InputError(f"{key} must be true or false, not {str(value)[:60]!r}.")
    return text in ("true", "yes")


def or_auto(read: Reader) -> Reader:
    return lambda key, value: "auto" if isinstance(value, str) and value == "auto" else read(key, value)


positive = number("a finite number above 0", lambda v: v > 0)
share = number("a number from 0 to 1", lambda v: 0 <= v <= 1)


def _key(default: Any, read: Reader, meaning: str) -> Any:
    return field(default=default, metadata={"read": read, "help": meaning})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything but the model and the data that can change a filter's result.

    Values may be given as text. `Model.configure` builds one on top of a model's own defaults.
    """

    eps: float = _key(1.0, positive, "scale separation")
    particles: int = _key(1000, whole(1, MAX_PARTICLES), "number of particles")
    M: int | Literal["auto"] = _key(
        1000, or_auto(whole(1, MAX_BURST)), "fast samples in each averaged weight, or auto"
    )
    M_drift: int | Literal["auto"] = _key(
        1000, or_auto(whole(1, MAX_BURST)), "fast samples for each macro step or slow event, or auto"
    )
    macro_step: float | Literal["auto"] = _key(
        0.01, or_auto(positive), "the slow step; for reactions, auto by default"
    )
    micro_step: float | Literal["auto"] = _key(
        0.01, or_auto(positive), "the fast step, in units of eps; for reactions, auto by default"
    )
    warm_start: bool = _key(True, flag, "start each burst where the last one ended, not from 0")
    drift_estimate: str = _key("average", choice("average", "endpoint"), "a burst's average or endpoint")
    burn_in: float = _key(0.1, share, "samples discarded before a burst, as a share of it")
    increments: str = _key("weak", choice("weak", "gaussian"), "noise inside bursts: weak or gaussian")
    integrator: str = _key("euler", choice("euler", "rk4"), "how drifts are stepped: euler or rk4")
    projective: bool = _key(False, flag, "equation_free takes projective macro steps")
    max_events: int = _key(
        0,
        whole(0, 2**53),
        "reaction events one particle may take between two times; 0 sets it from the rates",
    )
    jumps: str = _key("exact", choice("exact", "leap"), "how slow reactions fire: exact (the SSA) or leap")
    leap_step: float | Literal["auto"] = _key("auto", or_auto(positive), "the longest leap, or auto")
    replicate: int = _key(0, whole(0, 2**53), "picks the filter's random streams, with seed")
    seed: int = _key(0, whole(0, 2**53), "picks the simulated data and the filter's random streams")
    resampling: str = _key(
        "systematic",
        choice("systematic", "stratified", "residual", "multinomial"),
        "systematic, stratified, residual or multinomial",
    )
    resample_below: float = _key(1.0, share, "resample when ESS/n is at or under this")
    t0: float = _key(0.0, number(), "the time of the prior")

    def __post_init__(self) -> None:
        for name, read in READERS.items():
            object.__setattr__(self, name, read(name, getattr(self, name)))

    @property
    def undecided(self) -> list[str]:
        """The keys that are still `auto`."""
        return [name for name in READERS if getattr(self, name) == "auto" and name not in self.idle]

    @property
    def idle(self) -> tuple[str, ...]:
        """The keys of a feature that is switched off. They are part of no result's identity."""
        return ("jumps", "leap_step") if self.jumps == "exact" else ()


READERS: Mapping[str, Reader] = {key.name: key.metadata["read"] for key in fields(Settings)}


def stray_settings(keys: Iterable[str]) -> list[Notice]:
    """Of a model's own settings, those that look like slips. Other unknown ones may be keys of a command."""
    known, found = {key.lower(): key for key in READERS}, []
    for key in keys:
        head = key.partition(".")[0]
        if not head.isidentifier():
            found.append(f"{key[:60]!r} (write `key: value`, and numbers without commas)")
        elif key not in READERS and (near := difflib.get_close_matches(head.lower()[:100], known, 1, 0.8)):
            found.append(f"{key[:60]!r} (did you mean '{known[near[0]]}'?)")
    text = f"the model's `settings` hold what no filter reads: {', '.join(found[:8])}."
    return [Notice("unknown settings", text)] if found else []
