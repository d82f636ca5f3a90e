"""Follows weights back in time, from particles to those that they came from."""

import numpy as np

from msfilter_core.data import Array
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.step import Record

FEW_ANCESTORS = 10  # an effective number


def link_of(record: Record) -> np.ndarray:
    """What leads back over this step: the ancestors; nothing, if each is its own; or the estimator's."""
    if record.ancestors is not None:
        return record.ancestors
    move, before = record.move, record.before
    own = move.estimator.link(
        before.states, before.weights, record.cloud.states, record.carried, move.end - move.start
    )
    return np.empty(0, np.int64) if own is None else own


def is_ancestry(link: np.ndarray) -> bool:
    return link.dtype.kind == "i"


def pull_back(estimator: Estimator, link: np.ndarray, masses: Array) -> Array:
    """Rows of masses on the particles after a step, as masses on those before it."""
    if not is_ancestry(link):
        return estimator.pull_back(link, masses)
    return np.array([np.bincount(link, row, len(link)) for row in masses]) if len(link) else masses


def counted_moments(record: Record) -> tuple[Array, Array]:
    """Each particle's means and variances, with 0 for whatever one that has no weight holds."""
    within, counts = record.moved.weights, record.cloud.weights > 0
    if counts.all():
        return within.mean, within.var
    return np.where(counts, within.mean, 0.0), np.where(counts, within.var, 0.0)
