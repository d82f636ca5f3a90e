"""A call of a kernel, with its arguments by name."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.kernels.cache import Program, load_program, off_the_clock
from msfilter_core.kernels.loops import FILTER_LOOPS, loop_source
from msfilter_core.kernels.simd.convention import Table
from msfilter_core.models.base import Model
from msfilter_core.streams import Stream

Derived = Callable[[Model], Array]
"""A `Table` that follows from the parameters. Equal ones must compare equal, as a module's functions do."""


@functools.cache
def filter_program() -> Program:
    """The loops that know no model."""
    with off_the_clock():
        return load_program(loop_source(*FILTER_LOOPS))


def kernel_values(model: Model, eps: float) -> Array:
    """The parameters, 1/eps, and the address of the model's table of inputs, which a double holds exactly."""
    table = address_of(model.needed_inputs().packed) if model.inputs else 0
    return np.array([*model.parameters.values(), 1 / eps, table], dtype=float)


def address_of(table: Array) -> int:
    assert table.dtype == np.float64 and table.flags.c_contiguous
    return table.__array_interface__["data"][0]


@dataclass(frozen=True)
class Call:
    program: Program
    kernel: str
    model: Model
    eps: float
    arguments: dict[str, Any]  # numbers; and for each Table, an array or a Derived
    out_rows: int = 0
    limit: float = math.inf  # the work at which a particle is lost

    def with_arguments(self, **changed: Any) -> "Call":
        return replace(self, arguments=self.arguments | changed)

    def packed(self) -> tuple[bytes, list[Array]]:
        """The record of its arguments, and the tables that must outlive that."""
        kernel, tables, fields = self.program.kernel(self.kernel), [], []
        for name, kind in kernel.arguments.items():
            value = self.arguments[name]
            if kind is Table:
                tables.append(value(self.model) if callable(value) else value)
                value = address_of(tables[-1])
            fields.append(value)
        return kernel.pack(*fields), tables

    def run(self, states: Array, tallies: Array, stream: Stream, first: int = 0) -> tuple[bool, Array]:
        """Change `states` and `tallies`, which has three rows. Returns whether all is sound, and `out`."""
        record, _tables = self.packed()
        size = states.shape[1]
        out, seeds = np.empty((self.out_rows, size)), np.empty((4, size), np.uint32)
        target = self.program.kernel(self.kernel).address, np.frombuffer(bytearray(record), np.int64)
        particles = stream.key_words, int(first), states, seeds, tallies
        values = kernel_values(self.model, self.eps)
        return filter_program().run("run_call", *target, float(self.limit), *particles, values, out), out
