"""The keys that ask a filter for more than means and variances. They change none of its other results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from msfilter_core.errors import InputError
from msfilter_core.settings import Reader, flag, number, whole

MAX_LEVELS = 1000
MAX_TRAJECTORIES = 100_000

_level = number("levels between 0 and 1, such as 0.05,0.5,0.95", lambda v: 0 < v < 1)


def levels(key: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        value = value.strip("[]() ").replace(",", " ").split()
    listed = (
        []
        if value is None
        else list(value)
        if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0
        else [value]
    )
    if len(listed) > MAX_LEVELS:
        raise InputError(f"{key} takes up to {MAX_LEVELS:,} levels, not {len(listed):,}.")
    return tuple(sorted({_level(key, one) for one in listed}))


def _key(default: Any, read: Reader, meaning: str, online: bool = True) -> Any:
    return field(default=default, metadata={"read": read, "help": meaning, "online": online})


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """Values may be given as text. A key that is not `online` needs the whole series."""

    smooth: bool = _key(False, flag, "also estimate each quantity given all the data", online=False)
    quantiles: tuple[float, ...] = _key((), levels, "levels of quantiles, as 0.05,0.5,0.95")
    errors: bool = _key(False, flag, "Monte Carlo standard errors from the one run")
    predict: bool = _key(False, flag, "each observation's law given those before it")
    forecast: float = _key(
        0.0,
        number("a span of time, 0 or more", lambda v: v >= 0),
        "a span of time past the last row",
        online=False,
    )
    trajectories: int = _key(
        0, whole(0, MAX_TRAJECTORIES), "whole hidden paths drawn given all the data", online=False
    )

    def __post_init__(self) -> None:
        for key in fields(self):
            object.__setattr__(self, key.name, key.metadata["read"](key.name, getattr(self, key.name)))
        object.__setattr__(self, "predict", self.predict or self.forecast > 0)

    @classmethod
    def taken_from(cls, keys: dict[str, Any]) -> "Outputs":
        """Removes its own from these keys."""
        return cls(**{key.name: keys.pop(key.name) for key in fields(cls) if key.name in keys})

    def check_online(self) -> None:
        for key in fields(self):
            if not key.metadata["online"] and getattr(self, key.name):
                raise InputError(
                    f"{key.name} needs the whole series, which a Filter never has. Use run_filter."
                )

    @property
    def sizes(self) -> Mapping[str, int]:
        """Of the dimensions that outputs have besides time."""
        return {"quantile": len(self.quantiles), "draw": self.trajectories}
