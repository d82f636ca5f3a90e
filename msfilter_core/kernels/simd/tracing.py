"""Compiles a function by running it once on stand-ins for its arguments, if it branches on none of them.

Numba would analyse each small function, optimise it and turn it into machine code, only to inline it
afterwards. That takes about a millisecond for each operation, and generated formulas have thousands. Here
Numba still types and lowers every operation, so the meaning is the same, but straight into the caller. Short
loops over constants are unrolled.
"""

import builtins
import contextlib
import functools
import operator
from collections.abc import Callable, Iterator
from types import CellType, FunctionType, ModuleType
from typing import Any

from numba import types
from numba.core import errors
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

LONGEST_UNROLLED = 16  # LLVM takes longer over more copies of a loop's body than Numba does over the loop

_STARRED = (types.StarArgTuple, types.StarArgUniTuple)
_signatures: dict[tuple[Any, ...], Any] = {}  # Numba is slow to find one, and a formula asks for few


class _Untraceable(Exception):
    pass


class _Value:
    """A value of compiled code: an argument, or the result of the trace's operation at this position."""

    def __init__(
        self, trace: "_Trace", kind: Any, emit: Callable[..., Any] | None, *operands: "_Value"
    ) -> None:
        self._trace, self._kind, self._emit, self._operands = trace, kind, emit, operands
        self._position = len(trace.values)
        trace.values.append(self)

    def __getitem__(self, index: Any) -> "_Value":
        if isinstance(self._kind, types.BaseTuple) and isinstance(index, int):
            members: Any = self._kind  # Numba's stubs leave out what a tuple's type holds
            position = range(len(members))[index]
            return _Value(
                self._trace,
                members[position],
                lambda _, b, whole: b.extract_value(whole, position),
                self,
            )
        return self._trace.apply(operator.getitem, self, index)

    def __bool__(self) -> bool:
        raise _Untraceable

    __index__ = __bool__

    def __iter__(self) -> Iterator["_Value"]:
        if not isinstance(self._kind, types.BaseTuple):
            raise _Untraceable
        return (self[index] for index in range(len(self._kind)))

    def __getattr__(self, name: str) -> "_Value":
        def emit(context: Any, builder: Any, owner: Any) -> Any:
            return context.get_getattr(self._kind, name)(context, builder, self._kind, owner, name)

        if name.startswith("_"):
            raise AttributeError(name)
        return _Value(self._trace, self._trace.typing.resolve_getattr(self._kind, name), emit, self)


def _delegate(name: str, reflected: bool) -> None:
    function = getattr(operator, f"__{name}__")
    setattr(_Value, f"__{name}__", lambda self, *others: self._trace.apply(function, self, *others))
    if reflected:
        setattr(_Value, f"__r{name}__", lambda self, other: self._trace.apply(function, other, self))


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
):
    _delegate(_name, reflected=True)
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "setitem"):
    _delegate(_name, reflected=False)


class _Trace:
    """The operations of one function, for one list of argument types."""

    def __init__(self, function: FunctionType, typing: Any, kinds: tuple[Any, ...]) -> None:
        self.typing, self.values = typing, list[_Value]()
        arguments = [_Value(self, kind, None) for kind in kinds]
        known = {**vars(builtins), **function.__globals__}
        names = {name: self.wrap(known[name]) for name in function.__code__.co_names if name in known}
        cells = tuple(CellType(self.wrap(cell.cell_contents)) for cell in function.__closure__ or ())
        self.result = self.value(
            FunctionType(function.__code__, names, None, function.__defaults__, cells)(*arguments)
        )

    def wrap(self, item: Any) -> Any:
        """What the function sees in place of a global: calls go into the trace."""
        if isinstance(item, ModuleType):
            return type("Module", (), {"__getattr__": lambda _, name: self.wrap(getattr(item, name))})()
        if any(item is one for one in (range, min, max, abs, len, int, float)):
            return functools.partial(self.fold, item)
        return functools.partial(self.apply, item) if callable(item) else item

    def fold(self, function: Any, *operands: Any) -> Any:
        if function is range and len(range(*operands)) > LONGEST_UNROLLED:
            raise _Untraceable
        known = function is range or not any(isinstance(one, _Value) for one in operands)
        return function(*operands) if known else self.apply(function, *operands)

    def value(self, item: Any) -> _Value:
        if isinstance(item, _Value):
            return item
        if isinstance(item, tuple):
            parts = [self.value(part) for part in item]
            kind = types.BaseTuple.from_types([types.unliteral(part._kind) for part in parts])
            return _Value(self, kind, lambda c, b, *items: c.make_tuple(b, kind, items), *parts)
        kind = self.typing.resolve_value_type(item)
        stated = types.literal(item) if type(item) is int else kind  # the size of `rows` must be known
        return _Value(self, stated, lambda c, b: c.get_constant_generic(b, kind, item))

    def apply(self, function: Any, *operands: Any) -> _Value:
        values = [self.value(operand) for operand in operands]
        kinds = tuple(value._kind for value in values)
        if function in (operator.getitem, operator.setitem):  # all rows are alike
            kinds = tuple(map(types.unliteral, kinds))
        if (function, kinds) not in _signatures:
            callee = self.typing.resolve_value_type(function)
            _signatures[function, kinds] = callee, self.typing.resolve_function_type(callee, kinds, {})
        callee, signature = _signatures[function, kinds]
        if signature and signature.args and isinstance(signature.args[-1], _STARRED):  # as `max` has them
            named = len(signature.args) - 1
            values = [*values[:named], self.value(tuple(values[named:]))]
            kinds = tuple(value._kind for value in values)

        def emit(context: Any, builder: Any, *items: Any) -> Any:
            given = zip(items, kinds, signature.args, strict=True)
            return context.get_function(callee, signature)(
                builder, [context.cast(builder, *one) for one in given]
            )

        if signature is None:
            raise errors.TypingError(f"{function} does not take {kinds}")
        if isinstance(signature.return_type, types.Array):  # nothing here counts references
            raise _Untraceable
        return _Value(self, signature.return_type, emit, *values)

    def emit(self, context: Any, builder: Any, arguments: Any) -> Any:
        emitted = list(arguments)
        for value in self.values[len(emitted) :]:
            assert value._emit
            emitted.append(
                value._emit(context, builder, *(emitted[one._position] for one in value._operands))
            )
        return emitted[self.result._position]


def traced(function: FunctionType, compiled: Any, inline: bool) -> Callable[..., Any]:
    """Teach Numba to call this function: by its trace if `inline` and it has one, else as `compiled`.

    A constant argument is first tried as a variable, since Numba would compile again for each constant.
    """
    traces: dict[tuple[Any, ...], _Trace] = {}

    @functools.wraps(function)
    def stand_in(*arguments: Any) -> Any:
        raise TypeError("functions on lanes exist only in compiled code")

    class Template(AbstractTemplate):
        key = stand_in

        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            if kinds not in traces and inline:
                with contextlib.suppress(_Untraceable):
                    traces[kinds] = _Trace(function, self.context, kinds)
            if kinds not in traces:
                traces[kinds] = _Trace(lambda *given: compiled(*given), self.context, kinds)  # type: ignore[arg-type]
            return types.unliteral(traces[kinds].result._kind)(*kinds)

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return traces[tuple(signature.args)].emit(context, builder, arguments)

    stand_in._numba_type_ = types.Function(Template)  # type: ignore[attr-defined]
    return stand_in
