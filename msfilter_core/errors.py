"""The ways in which msfilter refuses, fails and warns."""

import difflib
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


class InputError(ValueError):
    """A model, setting or table that cannot be used. The message names the cause and the cure."""


class UnsupportedError(InputError):
    """An estimator does not apply to this model. A sweep stores it as `skipped`."""


class FilterError(RuntimeError):
    """A filter or a simulation could not go on. A sweep stores it as `failed`.

    `log_likelihood` is -inf when the observation was impossible, and NaN for any other cause.
    """

    def __init__(self, message: str, log_likelihood: float = math.nan) -> None:
        super().__init__(message)
        self.log_likelihood = log_likelihood


class UnstableError(FilterError):
    """A state stopped being finite, which shorter time steps may mend."""


class FilterWarning(UserWarning):
    """A result was computed, but there is a reason to distrust it."""


@dataclass(frozen=True)
class Notice:
    """A warning, or a mere note of what was chosen. Code goes by its fields, and people read its `str`."""

    code: str  # a few fixed words, the same for every notice of its kind
    text: str  # what was seen, and the cure
    keys: tuple[str, ...] = ()  # settings at fault: it does not concern an estimator that ignores them
    level: Literal["warning", "note"] = "warning"

    def __str__(self) -> str:
        return f"{self.code}: {self.text}"


MEASURE = "`msfilter check` measures the error."
"""Ends a warning that stems from a rule of thumb."""


def warn(notices: Iterable[Notice]) -> list[str]:
    """Raise the warnings among these as FilterWarning, at the line that called the caller; and list them."""
    texts = [str(notice) for notice in notices if notice.level == "warning"]
    for text in texts:
        warnings.warn(text, FilterWarning, stacklevel=3)
    return texts


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known name or else lists them."""
    names = list(known)
    by_lower_case = {option.lower(): option for option in names}
    if nearest := difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1):
        return f" Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return ""
    return f" Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"
