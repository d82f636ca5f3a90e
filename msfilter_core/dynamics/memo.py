"""Remembers, in this process, what is dear to work out from a model."""

import functools
import threading
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import cachetools

from msfilter_core.models.base import Model

Result = TypeVar("Result")


def model_key(model: Model, parameters: Collection[str] | None = None) -> tuple[Any, ...]:
    """Equal for a model and its copy on a worker; given `parameters`, also where only others differ."""
    if parameters is None:
        return model.key
    if parameters == ():  # a program, say, is the same for any inputs too
        return (model.fingerprint,)
    read = (value for key, value in model.parameters.items() if key in parameters)
    return *model.key[: len(model.key) - len(model.parameters)], *read


def remembered(
    size: int, reads: Callable[[Any], Collection[str]] | None = None
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Memoise a function of a model and hashable arguments.

    `reads(model)` names the parameters that matter, if not all do. A fit of the others then never misses.
    """

    def key(model: Model, *arguments: Any) -> tuple[Any, ...]:
        return model_key(model, reads(model) if reads else None), *arguments

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        cached = cachetools.cached(cachetools.LRUCache(size), key=key, lock=threading.Lock())(function)
        return functools.wraps(function)(cached)

    return decorate


def no_parameters(model: Model) -> Collection[str]:
    return ()
