"""Call SciPy's LAPACK and BLAS from a kernel, on one replica's matrix at a time.

A matrix goes to them through rows of the work buffer, used as plain doubles: the first replica's
whole matrix, then the second's, and so on. Fortran reads our rows as its columns.
"""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .lanes import LANES, WIDTH, row_pointer
from .simd import DOUBLE, HALF_WORD

_BYTE = ir.IntType(8)


def _doubles(context: Any, builder: Any, kind: Any, work: Any, row: Any, offset: Any) -> Any:
    first = builder.bitcast(row_pointer(context, builder, kind, work, row), DOUBLE.as_pointer())
    return builder.gep(first, [offset])


def routine(library: str, name: str, arguments: str) -> Any:
    """A function of (work, n, a, b, offset), which gives LAPACK's `info`.

    In `arguments`, a capital is that option, "n" the size, "1" the number, "i" `info`, and "a" or
    "b" the matrix that begins `offset` doubles after that row. The call is linked by name, so a
    cached kernel holds no address.
    """
    symbol = f"symlangevin_{name}"
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(symbol, address)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        work, size, *rows, offset = args
        given = {"n": builder.trunc(size, HALF_WORD), "1": DOUBLE(1.0), "i": HALF_WORD(0)}
        given |= {letter: _BYTE(ord(letter)) for letter in arguments if letter.isupper()}
        pointers = {key: cgutils.alloca_once_value(builder, value) for key, value in given.items()}
        for key, row in zip("ab", rows, strict=True):
            pointers[key] = _doubles(context, builder, signature.args[0], work, row, offset)
        passed = [builder.bitcast(pointers[key], cgutils.voidptr_t) for key in arguments]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(passed))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), passed)
        return builder.load(pointers["i"])

    def typer(typing: Any, work: Any, size: Any, a: Any, b: Any, offset: Any) -> Any:
        return types.int32(work, *[types.intp] * 4), lower

    return intrinsic(typer)


def _lane_pointers(context: Any, builder: Any, kind: Any, args: Any) -> list[Any]:
    work, row, offset, stride = args[:4]
    lanes = range(WIDTH if kind.ndim == 2 else 1)
    offsets = (builder.add(offset, builder.mul(stride, stride.type(lane))) for lane in lanes)
    return [_doubles(context, builder, kind, work, row, at) for at in offsets]


@intrinsic
def scatter(typing: Any, work: Any, row: Any, offset: Any, stride: Any, value: Any) -> Any:
    """Put each lane of `value` at `offset` doubles after `row`, plus `stride` for each lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for lane, pointer in enumerate(_lane_pointers(context, builder, work, args)):
            one = builder.extract_element(args[4], HALF_WORD(lane)) if value == LANES else args[4]
            builder.store(one, pointer)
        return context.get_dummy_value()

    return types.none(work, types.intp, types.intp, types.intp, value), lower


@intrinsic
def gather(typing: Any, work: Any, row: Any, offset: Any, stride: Any) -> Any:
    """The reverse of `scatter`."""
    kind = LANES if work.ndim == 2 else types.float64

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = [builder.load(at) for at in _lane_pointers(context, builder, work, args)]
        if kind != LANES:
            return numbers[0]
        found = ir.Constant(context.get_value_type(LANES), ir.Undefined)
        for lane, number in enumerate(numbers):
            found = builder.insert_element(found, number, HALF_WORD(lane))
        return found

    return kind(work, types.intp, types.intp, types.intp), lower


@intrinsic
def spoil(typing: Any, work: Any, row: Any, offset: Any) -> Any:
    """Put NaN at `offset` doubles after `row`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(DOUBLE(float("nan")), _doubles(context, builder, work, *args))
        return context.get_dummy_value()

    return types.none(work, types.intp, types.intp), lower


@intrinsic
def lane_count(typing: Any, work: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.intp, WIDTH if work.ndim == 2 else 1)

    return types.intp(work), lower
