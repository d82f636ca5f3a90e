"""Seeds for tests that call the samplers outside any kernel."""

import numpy as np


def seed_lanes(stream, first, count):
    """The generators of the particles from `first` on, as words x particles."""
    words = stream.words(first, count)
    return np.concatenate([words, words >> np.uint64(32)]).astype(np.uint32)
