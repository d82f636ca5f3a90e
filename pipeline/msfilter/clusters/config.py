"""Checking the `cluster.*` keys. Which keys a kind has, and their defaults, is in conf/cluster/."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.reading.locations import conf_directory

BATCH_KINDS = ("slurm", "pbs", "sge", "lsf")
KINDS = ("local", *BATCH_KINDS, "remote")
MAX_WORKERS = 10_000
NO_MEMORY_REQUEST = 0

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


class Options(dict[str, Any]):
    """Every key of one kind of cluster, checked: durations in seconds, memory in bytes, `auto` as None."""


def resolve(config: Mapping[str, Any]) -> Options:
    kind = config.get("kind")
    if kind not in KINDS:
        raise InputError(f"cluster.kind: unknown kind '{kind}'.{did_you_mean(str(kind), KINDS)}")
    defaults = yaml.safe_load((conf_directory() / "cluster" / f"{kind}.yaml").read_text(encoding="utf-8"))
    options = Options()
    for key, value in {**defaults, **config}.items():
        if key not in defaults:
            raise InputError(f"cluster={kind} has no key 'cluster.{key}'.{did_you_mean(str(key), defaults)}")
        if value is None and key != "dashboard":
            value = defaults[key]
        try:
            unset = value is None or value == defaults[key] == "auto"
            options[key] = None if unset else _READERS.get(key, _word)(value)
        except ValueError as wanted:
            raise InputError(f"cluster.{key} must be {wanted}, not {value!r}.") from None
    if kind == "remote" and options["address"] is None:
        raise InputError("cluster=remote needs its scheduler's address: cluster.address=tcp://host:8786.")
    if kind in BATCH_KINDS and (options["min_workers"] or 0) > options["workers"]:
        raise InputError("cluster.min_workers is above cluster.workers, which is the most that may run.")
    return options


def lifetime(options: Options) -> float:
    """Seconds until a worker retires. The rest of a walltime is for the prologue, the imports and leaving."""
    walltime = options.get("walltime", math.inf)
    return float(walltime - min(walltime / 4, 300))


def _whole(value: Any, low: int, high: int) -> int:
    if not re.fullmatch(r"\d{1,9}(\.0*)?", str(value)) or not low <= float(value) <= high:
        raise ValueError(f"a whole number from {low} to {high:,}")
    return int(float(value))


def _duration(value: Any) -> float:
    # A bare 90 or 1:30 is refused: each batch system reads it in its own unit.
    text = str(value).strip().lower()
    seconds = 0.0
    if clock := re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", text):
        seconds = sum(
            int(n or 0) * size for n, size in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    elif amount := re.fullmatch(r"(\d{1,7}(?:\.\d+)?) *(s|m|h|d|(?:sec|min|hour|day)s?)", text):
        seconds = float(amount[1]) * _SECONDS[amount[2][0]]
    if seconds <= 0:
        raise ValueError('a time such as 90s, 30min, 2h, "02:00:00" or "1-12:00:00"')
    return seconds


def _wait(value: Any) -> float:
    return _duration(f"{value}s" if re.fullmatch(r"[\d.]+", str(value)) else value)


def _memory(value: Any) -> int:
    if str(value).lower() == "none":
        return NO_MEMORY_REQUEST
    # Batch systems mean 1024**3 bytes by G and GB, so cluster.memory=16GB asks for --mem=16G.
    amount = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) *([mgt])(?:i?b)?", str(value).strip().lower())
    if not amount or float(amount[1]) == 0:
        raise ValueError("an amount with its unit, such as 500MiB or 16GiB, or none")
    return math.ceil(float(amount[1]) * 1024 ** (2 + "mgt".index(amount[2])))


def _word(value: Any) -> str:
    # Directives are not read by a shell, and batch systems agree on no way to escape these characters.
    if not isinstance(value, str | int | Path) or not re.fullmatch(
        r"""[^\x00-\x1f\x7f"'`\\$]+""", str(value)
    ):
        raise ValueError("one line of text without quotes, backslashes or $")
    return str(value)


def _path(value: Any) -> str:
    if not isinstance(value, str | Path) or not str(value).isprintable() or not str(value):
        raise ValueError("a path")
    return str(Path(value).expanduser() if str(value).startswith("~/") else value)


def _file(value: Any) -> str:
    if not Path(path := _path(value)).is_file():
        raise ValueError("a file that exists")
    return path


def _lines(value: Any) -> list[str]:
    parts = [value] if isinstance(value, str) else value
    if not isinstance(parts, Sequence) or not all(isinstance(part, str) for part in parts):
        raise ValueError("a line of text, or a list of lines")
    return [line for part in parts for line in part.splitlines() if line.strip()]


def _address(value: Any) -> str:
    address = re.fullmatch(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})/?", str(value))
    if not address or not 0 < int(address[4]) < 65536:
        raise ValueError("a scheduler's address, such as tcp://host:8786 or tls://host:8786")
    return str(value).rstrip("/")


_READERS: dict[str, Callable[[Any], Any]] = {
    "workers": partial(_whole, low=1, high=MAX_WORKERS),
    "min_workers": partial(_whole, low=1, high=MAX_WORKERS),
    "cores": partial(_whole, low=1, high=1024),
    "dashboard": partial(_whole, low=0, high=65535),
    "memory": _memory,
    "walltime": _duration,
    "wait": _wait,
    "prologue": _lines,
    "directives": _lines,
    "python": _path,
    "log_directory": lambda value: _word(_path(value)),
    "key_directory": _path,
    "address": _address,
    "tls_ca_file": _file,
    "tls_cert": _file,
    "tls_key": _file,
}
