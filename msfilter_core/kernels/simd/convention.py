"""The one way in which every kernel is called, which lets one compiled loop run any model's kernels.

A kernel is `f(states, seeds, tallies, values, call, out)`. Arrays are rows x particles, in whole
blocks. `seeds` holds the lanes' generators, `tallies` their WORK and STATUS, and `values` the parameters.
`call` is a record of the arguments that `@kernel(name=type, ...)` declares. A state that is left infinite or
undefined counts as a fault, so a kernel need not look for that.
"""

import functools
import struct
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from msfilter_core.kernels.simd.lanes import intrinsic

_ROWS = types.float64[:, ::1]
_LEADING = (_ROWS, types.uint32[:, ::1], _ROWS, types.float64[::1])


class Table:
    """The type of an argument that is a contiguous array of doubles. A kernel reads it through `shared`."""


class Kernel:
    def __init__(self, function: Callable[..., None], arguments: dict[str, type]) -> None:
        self.arguments = arguments
        codes = {name: "d" if kind is float else "q" for name, kind in arguments.items()}
        self.pack = struct.Struct("".join(codes.values())).pack
        self.signature = (*_LEADING, numba.from_dtype(np.dtype(list(codes.items()), align=True)), _ROWS)
        self.dispatcher = numba.njit(  # type: ignore[call-overload]
            error_model="numpy", cache=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
        )(function)

    @functools.cached_property
    def address(self) -> int:
        """Of its machine code, once that is compiled."""
        (compiled,) = self.dispatcher.overloads.values()
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def kernel(**arguments: type) -> Callable[[Callable[..., None]], Kernel]:
    """Declares a kernel, whose arguments are each a `float`, an `int` or a `Table`."""
    return lambda function: Kernel(function, arguments)


@intrinsic
def call_kernel(
    typing: Any, address: Any, states: Any, seeds: Any, tallies: Any, values: Any, call: Any, out: Any
) -> Any:
    """`call` is the packed arguments, as an array of words. Numba passes any record as a pointer."""
    given = (*_LEADING, types.voidptr, _ROWS)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, *leading, words, result = args
        record = context.make_array(call)(context, builder, words).data
        record = builder.bitcast(record, context.get_value_type(types.voidptr))
        shape = context.call_conv.get_function_type(types.none, given)
        function = builder.inttoptr(target, shape.as_pointer())
        context.call_conv.call_function(builder, function, types.none, given, [*leading, record, result])
        return context.get_dummy_value()

    return types.none(types.int64, *_LEADING, call, _ROWS), emit
