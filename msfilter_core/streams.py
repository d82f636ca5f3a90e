"""Random numbers by address, so that a particle's numbers never depend on who computes it.

`kernels/loops/calls.py` does the same arithmetic in compiled code.
"""

import functools
import hashlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

POSITION_STEP = 0x9E3779B97F4A7C15  # SplitMix64's increment
CHILD_STEP = 0xD1B54A32D192ED03  # another, so that a child's key is none of its parent's words
MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
_WORD = 2**64 - 1

Key = tuple[int, int]
Address = tuple[int | str, ...]


def _mix(z: int) -> int:
    z = (z ^ (z >> 30)) * MULTIPLIERS[0] & _WORD
    z = (z ^ (z >> 27)) * MULTIPLIERS[1] & _WORD
    return z ^ (z >> 31)


@functools.lru_cache(1024)
def _text_as_number(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def _descend(key: Key, parts: Address) -> Key:
    first, second = key
    for part in parts:
        number = _text_as_number(part) if isinstance(part, str) else int(part)
        first = _mix((first + (number + 1) * CHILD_STEP) & _WORD)
        second = _mix((second + first) & _WORD)
        first ^= second >> 1
    return first, second


@dataclass(frozen=True)
class Stream:
    """An address such as (seed, replicate, estimator, time index). Different addresses are independent."""

    address: Address
    key: Key = field(default=(0, 0), repr=False)  # follows from the address

    def __post_init__(self) -> None:
        if self.key == (0, 0):
            object.__setattr__(self, "key", _descend(MULTIPLIERS, self.address))

    def child(self, *parts: int | str) -> "Stream":
        return Stream((*self.address, *parts), _descend(self.key, parts))

    @property
    def key_words(self) -> NDArray[np.uint64]:
        return np.array(self.key, dtype=np.uint64)

    def generator(self) -> np.random.Generator:
        """For draws that are made in one place, such as the prior."""
        return np.random.default_rng(self.key_words)

    def words(self, first: int, count: int) -> NDArray[np.uint64]:
        """Two random words for each of the particles from `first` on: SplitMix64 at those positions."""
        positions = np.arange(first, first + count, dtype=np.uint64)
        z = self.key_words[:, None] + positions * np.uint64(POSITION_STEP)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(MULTIPLIERS[0])
        z = (z ^ (z >> np.uint64(27))) * np.uint64(MULTIPLIERS[1])
        return z ^ (z >> np.uint64(31))

    def uniforms(self, first: int, count: int) -> NDArray[np.float64]:
        """Two uniforms in (0, 1) for each particle."""
        return ((self.words(first, count) >> np.uint64(12)) + 0.5) * 2.0**-52
