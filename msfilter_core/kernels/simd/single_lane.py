"""One lane as a plain number, for rare work that is not worth doing for a whole block."""

from typing import Any

from numba import types

from msfilter_core.kernels.simd.lanes import intrinsic


@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    return lanes.dtype(lanes, types.intp), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def with_lane(typing: Any, lanes: Any, index: Any, value: Any) -> Any:
    """A copy in which that lane has this value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_element(args[0], args[2], args[1])

    return lanes(lanes, types.intp, lanes.dtype), emit
