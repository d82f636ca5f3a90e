"""A Numba type for one value in each of a block's particles.

Arithmetic on `Lanes` becomes LLVM vector instructions directly, which LLVM splits into the widest registers
that the processor has. No formula can fall off the vector path, as one can with an auto-vectoriser.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.tracing import traced

# Aliases for annotations in compiled code, where a checker cannot follow Numba's types.
Lanes = Any  # a number in each lane
Mask = Any  # a truth value in each lane
Rows = Any  # a fixed number of Lanes on the stack; small ones end up in registers
Shared = Any  # numbers that all lanes share: parameters, observed values, tables

intrinsic: Callable[..., Any] = extending.intrinsic


def _compiler(**options: Any) -> Callable[..., Any]:
    return njit(error_model="numpy", no_cfunc_wrapper=True, **options)  # type: ignore[call-overload]


entry = _compiler(nogil=True, cache=True)  # called from Python, and knows no model


def device(function: Any) -> Callable[..., Any]:
    """For a function that is called from kernels, and inlined there."""
    return traced(function, _compiler(no_cpython_wrapper=True, forceinline=True)(function), inline=True)


def subroutine(function: Any) -> Callable[..., Any]:
    """Likewise, for one too long to inline. Numba would else take `forceinline` from its caller."""
    return traced(function, _compiler(no_cpython_wrapper=True, forceinline=False)(function), inline=False)


# Fused multiply-adds, and no sign on zero. NaN and infinity keep their meaning, so a blow-up stays visible.
_FLAGS = ("contract", "nsz")
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class RowsType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Rows({dtype})")


class SharedType(types.Type):
    pass


_REALS, _MASK, _SHARED = LanesType(types.float64), LanesType(types.boolean), SharedType("Shared")


def _vector(dtype: Any) -> ir.VectorType:
    reals = {types.float64: ir.DoubleType(), types.float32: ir.FloatType(), types.boolean: ir.IntType(1)}
    return ir.VectorType(reals.get(dtype) or ir.IntType(dtype.bitwidth), LANES)


def _represent(numba_type: type, llvm_type: Callable[[Any], Any]) -> None:
    @register_model(numba_type)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: Any, described: Any) -> None:
            super().__init__(manager, described, llvm_type(described))


_represent(LanesType, lambda lanes: _vector(lanes.dtype))
_represent(RowsType, lambda rows: _vector(rows.dtype).as_pointer())
_represent(SharedType, lambda _: ir.DoubleType().as_pointer())


def _spread(context: Any, builder: Any, value: Any, given: Any, dtype: Any) -> Any:
    """`value` as a vector: a scalar is repeated in every lane."""
    if isinstance(given, LanesType):
        return value
    empty = ir.Constant(_vector(dtype), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, dtype), _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _common(*operands: Any) -> LanesType | None:
    """The one type of Lanes among operands that are otherwise scalars."""
    others = {operand for operand in operands if not isinstance(operand, types.Number | types.Boolean)}
    only = others.pop() if len(others) == 1 else None
    return only if isinstance(only, LanesType) else None


def _define(functions: list[Any], emit: Callable[..., Any], arity: int = 2, gives_mask: bool = False) -> None:
    """Teach Numba an operation on Lanes; `emit(builder, dtype, *vectors)` writes its instructions."""

    def result(*operands: Any) -> Any:
        lanes = _common(*operands)
        return _MASK if lanes and gives_mask else lanes

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        dtype = next(given.dtype for given in signature.args if isinstance(given, LanesType))
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, dtype, *(_spread(context, builder, *pair, dtype) for pair in pairs))

    typer = (lambda a: result(a)) if arity == 1 else (lambda a, b: result(a, b))
    mixed = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for function in functions:
        type_callable(function)(lambda context: typer)
        for operands in [(LanesType,)] if arity == 1 else mixed:
            lower_builtin(function, *operands)(lower)


def _instruction(whole: str, real: str = "") -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, *vectors: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, real)(*vectors, flags=_FLAGS)
        return getattr(builder, whole)(*vectors)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, left, right)
        return builder.icmp_unsigned(sign, left, right)

    return emit


def _function(emit: Callable[..., Any], arity: int) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        raise TypeError("functions on lanes exist only in compiled code")

    _define([function], emit, arity)
    return function


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, vector: Any) -> Any:
        shape = ir.FunctionType(_vector(dtype), [_vector(dtype)])
        symbol = f"llvm.{name}.v{LANES}f{dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), [vector])

    return _function(emit, 1)


def _extreme(sign: str) -> Callable[..., Any]:
    """Passes NaN on. So does llvm.minimum, but LLVM 15, which Numba 0.61 has, aborts on that."""

    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        wins, undefined = builder.fcmp_ordered(sign, left, right), builder.fcmp_unordered("!=", left, left)
        return builder.select(builder.or_(wins, undefined), left, right)

    return _function(emit, 2)


_define([operator.add, operator.iadd], _instruction("add", "fadd"))
_define([operator.sub, operator.isub], _instruction("sub", "fsub"))
_define([operator.mul, operator.imul], _instruction("mul", "fmul"))
_define([operator.truediv], _instruction("udiv", "fdiv"))
_define([operator.neg], _instruction("neg", "fneg"), arity=1)
_define([operator.and_, operator.iand], _instruction("and_"))
_define([operator.or_, operator.ior], _instruction("or_"))
_define([operator.xor, operator.ixor], _instruction("xor"))
_define([operator.invert], _instruction("not_"), arity=1)
_define([operator.lshift], _instruction("shl"))
_define([operator.rshift], _instruction("lshr"))
for _sign, _name in {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}.items():
    _define([getattr(operator, _name)], _comparison(_sign), gives_mask=True)

sqrt, fabs, floor = _llvm_function("sqrt"), _llvm_function("fabs"), _llvm_function("floor")
minimum, maximum = _extreme("<"), _extreme(">")


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""
    return _REALS(value), lambda context, builder, _, args: _spread(
        context, builder, args[0], value, types.float64
    )


@intrinsic
def where(typing: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    lanes = _common(if_true, if_false) or _REALS

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _spread(context, builder, args[1], if_true, lanes.dtype)
        return builder.select(args[0], first, _spread(context, builder, args[2], if_false, lanes.dtype))

    return lanes(mask, if_true, if_false), emit


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), emit


def _conversion(instruction: str, dtype: Any) -> Callable[..., Any]:
    @intrinsic
    def convert(typing: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], _vector(dtype))

        return LanesType(dtype)(lanes), emit

    return convert


widen, narrow = _conversion("fpext", types.float64), _conversion("fptrunc", types.float32)
signed_to_single, signed_to_double = (
    _conversion("sitofp", types.float32),
    _conversion("sitofp", types.float64),
)
single_bits, double_bits = _conversion("bitcast", types.uint32), _conversion("bitcast", types.uint64)
as_single, as_double = _conversion("bitcast", types.float32), _conversion("bitcast", types.float64)


def _allocator(dtype: Any) -> Callable[..., Any]:
    @intrinsic(prefer_literal=True)
    def allocate(typing: Any, count: Any) -> Any:
        if not isinstance(count, types.IntegerLiteral):
            return None
        size = max(count.literal_value, 1)
        return RowsType(dtype)(count), lambda _, builder, *rest: cgutils.alloca_once(
            builder, _vector(dtype), size
        )

    return allocate


rows, word_rows = _allocator(types.float64), _allocator(types.uint32)


@intrinsic
def shared(typing: Any, array: Any) -> Any:
    """A contiguous array of doubles, or a kernel's `Table`, whose items are then read into all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(array, types.Integer):
            return builder.inttoptr(args[0], ir.DoubleType().as_pointer())
        return context.make_array(array)(context, builder, args[0]).data

    suits = isinstance(array, types.Integer) or (array.dtype == types.float64 and array.layout == "C")
    return (_SHARED(array), emit) if suits else None


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(container: Any, index: Any) -> Any:
        if isinstance(container, RowsType):
            return LanesType(container.dtype)
        return _REALS if isinstance(container, SharedType) else None

    return typer


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda container, index, value: types.none if isinstance(container, RowsType) else None


@lower_builtin(operator.getitem, RowsType, types.Integer)
def _get_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(builder.gep(args[0], [args[1]]))


@lower_builtin(operator.setitem, RowsType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _spread(context, builder, args[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, builder.gep(args[0], [args[1]]))
    return context.get_dummy_value()


@lower_builtin(operator.getitem, SharedType, types.Integer)
def _get_shared(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _spread(
        context, builder, builder.load(builder.gep(args[0], [args[1]])), types.float64, types.float64
    )


@lower_builtin(operator.getitem, SharedType, LanesType)
def _gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Each lane reads at its own index, a whole number held as a double, which must be in range."""
    indices = builder.fptosi(args[1], ir.VectorType(_INDEX, LANES))
    result = ir.Constant(_vector(types.float64), ir.Undefined)
    for lane in map(_INDEX, range(LANES)):
        item = builder.load(builder.gep(args[0], [builder.extract_element(indices, lane)]))
        result = builder.insert_element(result, item, lane)
    return result


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any, column: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    item = cgutils.get_item_pointer(context, builder, array_type, view, [row, column])
    return builder.bitcast(item, _vector(array_type.dtype).as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any, start: Any) -> Any:
    """`array[row, start : start + LANES]` of a C-ordered array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return (LanesType(array.dtype)(array, types.intp, types.intp), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, row: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, array, *args[:3]), align=1)
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, value), emit) if array.layout == "C" else None


def _row_copier(reading: bool) -> Callable[..., Any]:
    @intrinsic(prefer_literal=True)
    def copy_rows(typing: Any, block: Any, count: Any, array: Any, row: Any, start: Any) -> Any:
        if not isinstance(count, types.IntegerLiteral) or array.layout != "C":
            return None

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            for index in map(args[3].type, range(count.literal_value)):
                outer = _address(context, builder, array, args[2], builder.add(args[3], index), args[4])
                inner = builder.gep(args[0], [index])
                if reading:
                    builder.store(builder.load(outer, align=1), inner)
                else:
                    builder.store(builder.load(inner), outer, align=1)
            return context.get_dummy_value()

        return types.none(block, count, array, types.intp, types.intp), emit

    return copy_rows


# (block, count, array, row, start): `count` rows of `array`, from `row` on, into or out of `block`.
load_rows, store_rows = _row_copier(reading=True), _row_copier(reading=False)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, with the coefficients in a tuple, lowest power first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        result, *lower = (
            _spread(context, builder, value, coefficients.dtype, x.dtype) for value in values[::-1]
        )
        for term in lower:
            result = builder.fadd(builder.fmul(result, args[0], flags=_FLAGS), term, flags=_FLAGS)
        return result

    return x(x, coefficients), emit


@intrinsic(prefer_literal=True)
def whole_power(typing: Any, x: Any, exponent: Any) -> Any:
    """x to a constant power of 1 or more, by repeated squaring."""
    if not isinstance(exponent, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0]
        for digit in f"{exponent.literal_value:b}"[1:]:
            result = builder.fmul(result, result, flags=_FLAGS)
            if digit == "1":
                result = builder.fmul(result, args[0], flags=_FLAGS)
        return result

    return x(x, exponent), emit
