"""A recording of the kernel calls that an estimator makes, for the compiled loop to replay."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NoReturn, cast

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.chunk import Explain, WeightRows, Weights
from msfilter_core.kernels.calls import Call, Derived, address_of
from msfilter_core.models.base import Model


class NeedsPython(Exception):
    """An operation looked at the particles between kernels, so it cannot be replayed."""


class Tape:
    """Stands in for a `Chunk`, one observation after another, and has no particles to look at."""

    def __init__(self) -> None:
        self.allowance = 0.0
        self.parameters: set[str] = set()  # with other values of these, it must be recorded again
        self._rows: list[tuple[int, ...]] = []
        self._calls: list[tuple[int, int, int]] = []
        self._limits: list[float] = []
        self._records = bytearray()
        self._tables: list[Array] = []  # the records hold their addresses
        self._derived: dict[Derived, list[int]] = defaultdict(list)  # the words that point to each
        self._weighed: WeightRows | None = None

    def __getattr__(self, name: str) -> NoReturn:
        raise NeedsPython(name)

    def run(self, call: Call, explain: Explain) -> None:
        kernel, (record, tables), start = (
            call.program.kernel(call.kernel),
            call.packed(),
            len(self._records) // 8,
        )
        for word, name in enumerate(kernel.arguments, start):
            if callable(derived := call.arguments[name]):
                self._derived[derived].append(word)
        self._calls.append((kernel.address, start, call.out_rows))
        self._limits.append(call.limit)
        self._records += record
        self._tables += tables
        self._weighed = None

    def weigh(self, call: Call, rows: WeightRows, explain: Explain) -> Weights:
        self.run(call, explain)
        self._weighed = rows
        return cast(Weights, self)

    def depends_on(self, parameters: Collection[str]) -> None:
        self.parameters.update(parameters)

    def end_row(self, weights: Any, seen: bool) -> None:
        """The calls since the last row make one more, which ended in these weights."""
        if weights is not self or not (rows := self._weighed):
            raise NeedsPython("weights")
        first = self._rows[-1][1] if self._rows else 0
        self._rows.append((first, len(self._calls), seen, rows.var, rows.unmixed, rows.fast))
        self.allowance = 0.0

    def finish(self) -> None:
        self.rows, self.calls = np.array(self._rows, dtype=np.int64), np.array(self._calls, dtype=np.int64)
        self.limits, self._words = np.array(self._limits, dtype=float), np.frombuffer(self._records, np.int64)

    def words(self, model: Model) -> tuple[np.ndarray, list[Array]]:
        """All calls' arguments at this model's parameters, and the tables that must outlive them."""
        words, tables = self._words.copy() if self._derived else self._words, []
        for derived, places in self._derived.items():
            tables.append(derived(model))
            words[places] = address_of(tables[-1])
        return words, tables
