"""Resamplers. Each takes normalised weights and returns as many ancestors, in rising order, without bias."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from msfilter_core.data import Array

Ancestors = NDArray[np.intp]


def _at_quantiles(weights: Array, quantiles: Array) -> Ancestors:
    cumulative = weights.cumsum()
    found = np.searchsorted(cumulative, quantiles * cumulative[-1], side="right")
    return np.minimum(found, np.flatnonzero(weights)[-1])  # rounding must never pick a weight of 0


def systematic(weights: Array, rng: np.random.Generator) -> Ancestors:
    return _at_quantiles(weights, (np.arange(len(weights)) + rng.random()) / len(weights))


def stratified(weights: Array, rng: np.random.Generator) -> Ancestors:
    return _at_quantiles(weights, (np.arange(len(weights)) + rng.random(len(weights))) / len(weights))


def multinomial(weights: Array, rng: np.random.Generator) -> Ancestors:
    return _at_quantiles(weights, np.sort(rng.random(len(weights))))


def residual(weights: Array, rng: np.random.Generator) -> Ancestors:
    size = len(weights)
    remainders, whole = np.modf(size * weights)
    copies = whole.astype(np.intp)
    if missing := size - copies.sum():
        copies += np.bincount(_at_quantiles(remainders, rng.random(missing)), minlength=size)
    return np.repeat(np.arange(size), copies)


RESAMPLERS: dict[str, Callable[[Array, np.random.Generator], Ancestors]] = {
    resampler.__name__: resampler for resampler in (systematic, stratified, residual, multinomial)
}
