"""A Numba type that holds one double for each of `WIDTH` replicas.

A kernel reads and writes rows of an array with `load` and `store`. A row of a `(rows, WIDTH)`
array is a `Lanes` value; a row of a flat array is one double. So the same source runs replicas in
lockstep or a single path, and vectorising is never left to the optimiser's judgement.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .simd import DOUBLE, Real, broadcast

WIDTH = 16
"""Four AVX2 registers: enough independent work to hide the latency of a multiply-add."""

_VECTOR = ir.VectorType(DOUBLE, WIDTH)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _widen(context: Any, builder: Any, value: Any, kind: Any, target: Any) -> Real:
    if kind != LANES:
        value = context.cast(builder, value, kind, types.float64)
        value = broadcast(builder, value, WIDTH) if target == LANES else value
    return Real(builder, value)


def _lowering(function: Callable[..., Real]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        reals = (_widen(context, builder, *pair, signature.return_type) for pair in pairs)
        return function(*reals).value

    return lower


def lanewise(function: Callable[..., Real], arity: int | None = None) -> Any:
    """Let kernels call a function of `Real`s, on doubles or on lanes. It is always inlined."""

    def typer(context: Any, *kinds: Any) -> Any:
        return (LANES if LANES in kinds else types.float64)(*kinds), _lowering(function)

    fixed: Any = {
        1: lambda context, a: typer(context, a),
        2: lambda context, a, b: typer(context, a, b),
        3: lambda context, a, b, c: typer(context, a, b, c),
    }[arity or len(inspect.signature(function).parameters)]
    fixed.__name__ = function.__name__
    return intrinsic(fixed)


def _register_arithmetic() -> None:
    for name in ("add", "sub", "mul", "truediv"):
        plain = getattr(operator, name)
        for spelling in (plain, getattr(operator, "i" + name)):
            type_callable(spelling)(lambda context: lambda a, b: LANES if LANES in (a, b) else None)
            for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
                lower_builtin(spelling, *pair)(_lowering(plain))
    type_callable(operator.neg)(lambda context: lambda a: LANES if a == LANES else None)
    lower_builtin(operator.neg, Lanes)(_lowering(operator.neg))


_register_arithmetic()


def _row_type(array: Any) -> Any:
    return LANES if array.ndim == 2 else types.float64


def row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """Indexes never wrap around. They are checked only under `NUMBA_BOUNDSCHECK=1`."""
    parts = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(parts.shape, 0))
    element = context.get_data_type(kind.dtype)
    row_kind = ir.VectorType(element, WIDTH) if kind.ndim == 2 else element
    return builder.gep(builder.bitcast(parts.data, row_kind.as_pointer()), [row], inbounds=True)


def slice_of(context: Any, builder: Any, kind: Any, array: Any, first: Any, count: Any) -> Any:
    """So many rows of an array, as an array."""
    parts = context.make_array(kind)(context, builder, array)
    parts.data = builder.gep(parts.data, [builder.mul(first, first.type(_row_size(kind)))])
    parts.shape = builder.insert_value(parts.shape, count, 0)
    parts.nitems = builder.mul(count, count.type(_row_size(kind)))
    return parts._getvalue()


def _row_size(array: Any) -> int:
    return WIDTH if array.ndim == 2 else 1


@intrinsic
def rows_of(typing: Any, array: Any, first: Any, count: Any) -> Any:
    """`rows_of(array, first, count)`: a slice, in a fraction of the code of Numba's own."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return slice_of(context, builder, array, *args)

    return array(array, types.intp, types.intp), lower


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """`load(array, row)`"""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(row_pointer(context, builder, array, *args), align=8)

    return _row_type(array)(array, types.intp), lower


def _writer(array: Any, value: Any, *, adds: bool) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = row_pointer(context, builder, array, *args[:2])
        real = _widen(context, builder, args[2], value, _row_type(array))
        if adds:
            real = real + Real(builder, builder.load(pointer, align=8))
        builder.store(real.value, pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """`store(array, row, value)`"""
    return _writer(array, value, adds=False)


@intrinsic
def add_to(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """`add_to(array, row, value)`"""
    return _writer(array, value, adds=True)


@intrinsic
def clear(typing: Any, array: Any, first: Any, stop: Any) -> Any:
    """`clear(array, first, stop)`: zero those rows."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(context.get_value_type(_row_type(array)), None)
        with cgutils.for_range(builder, args[2], start=args[1]) as loop:
            builder.store(zero, row_pointer(context, builder, array, args[0], loop.index), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), lower


@intrinsic
def copy(typing: Any, source: Any, target: Any) -> Any:
    """`copy(source, target)`: all the rows of `source`, to the first rows of `target`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = context.make_array(source)(context, builder, args[0]).shape
        with cgutils.for_range(builder, builder.extract_value(shape, 0)) as loop:
            row = builder.load(row_pointer(context, builder, source, args[0], loop.index), align=8)
            builder.store(row, row_pointer(context, builder, target, args[1], loop.index), align=8)
        return context.get_dummy_value()

    return types.none(source, target), lower


@intrinsic
def spread(typing: Any, array: Any, value: Any) -> Any:
    """`spread(array, value)`: the value, with the type of one of the array's rows."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[1], value, signature.return_type).value

    return _row_type(array)(array, value), lower


@lanewise
def plus(total: Real, term: Real) -> Real:
    """Add to a running sum. On a single path, the optimiser may reorder the sum to vectorise it."""
    flags = (
        ("contract",) if isinstance(total.value.type, ir.VectorType) else ("contract", "reassoc")
    )
    return Real(total.builder, total.builder.fadd(total.value, term.value, flags=flags))


@intrinsic
def any_nan(typing: Any, value: Any) -> Any:
    """`any_nan(value)`: whether any lane is NaN."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.fcmp_unordered("uno", args[0], args[0])
        if value != LANES:
            return mask
        return cgutils.is_not_null(builder, builder.bitcast(mask, ir.IntType(WIDTH)))

    return types.bool_(value), lower
