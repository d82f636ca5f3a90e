"""Resampling. The methods themselves are in `kernels/loops/resampling.py`."""

import numpy as np
from numpy.typing import NDArray

from msfilter_core.data import Array
from msfilter_core.kernels.calls import filter_program
from msfilter_core.streams import Stream

Ancestors = NDArray[np.int64]


def method_code(method: str) -> int:
    return getattr(filter_program().module, method.upper())


def resample(weights: Array, method: str, stream: Stream) -> Ancestors:
    """As many ancestors as there are normalised weights, in rising order, without bias."""
    ancestors = np.empty(len(weights), np.int64)
    filter_program().run("resample", weights, method_code(method), stream.key_words, ancestors)
    return ancestors
