"""A matrix of doubles times a vector of rows, for every replica at once.

With `WIDTH` columns, BLAS spends much of its time packing the matrix on each call. This keeps
a few rows of sums in registers instead, and gives the same bits whatever threads BLAS would use.
"""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import WIDTH, row_pointer
from .simd import DOUBLE, Real, broadcast, prefetch

JIT: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
"""Kernels allocate nothing, so they run without reference counts."""

HELPER: dict[str, Any] = {**JIT, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

Strided = tuple[int, int]
_PAIR, _TRIPLE = types.UniTuple(types.intp, 2), types.UniTuple(types.intp, 3)
_OUT, _MATRIX, _VECTOR = 0, 2, 4
"""Places among the arguments. After each array come its start and strides."""
_PANEL = 128
"""Terms summed at a time, so that a transposed product reads both factors from cache."""
_TALL = 6
"""Six rows of half the lanes are twelve AVX2 registers of sums, which leaves room for the factors.
Three rows of all the lanes do not: one sum spills to memory, and the product takes twice as long.
"""


def _row_adder(height: int, lanes: int) -> Any:
    """`add_product` for `height` rows and some `terms`, in passes over `lanes` replicas."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_block = signature.args[0].ndim == 2
        piece = ir.VectorType(DOUBLE, lanes) if is_block else DOUBLE
        terms, integer = args[-1], args[-1].type

        def pointer(argument: int, *indexes: Any) -> Any:
            row, *strides = cgutils.unpack_tuple(builder, args[argument + 1])
            for index, stride in zip(indexes, strides, strict=True):
                row = builder.add(row, builder.mul(index, stride))
            return row_pointer(context, builder, signature.args[argument], args[argument], row)

        def part(row: Any, number: Any) -> Any:
            return builder.gep(builder.bitcast(row, piece.as_pointer()), [number])

        def read(place: Any) -> Real:
            return Real(builder, builder.load(place, align=8))

        def add(place: Any, term: Real) -> None:
            builder.store((read(place) + term).value, place, align=8)

        def prefetch_later_rows(term: Any) -> None:
            """Six rows read side by side are too short a stream for the hardware to foresee."""
            ahead = builder.mul(builder.extract_value(args[_MATRIX + 1], 1), integer(2 * height))
            ahead = builder.add(ahead, builder.mul(term, integer(height)))
            prefetch(builder, builder.gep(pointer(_MATRIX, integer(0), integer(0)), [ahead]))

        sums = [(integer(k), cgutils.alloca_once(builder, piece)) for k in range(height)]
        with cgutils.for_range(builder, integer(WIDTH // lanes if is_block else 1)) as passes:
            for _, total in sums:
                builder.store(ir.Constant(piece, None), total)
            with cgutils.for_range(builder, terms) as term:
                factor = read(part(pointer(_VECTOR, term.index), passes.index))
                if height == _TALL:
                    prefetch_later_rows(term.index)
                for row, total in sums:
                    entry = builder.load(pointer(_MATRIX, row, term.index))
                    entry = broadcast(builder, entry, lanes) if is_block else entry
                    add(total, factor * Real(builder, entry))
            for row, total in sums:
                add(part(pointer(_OUT, row), passes.index), read(total))
        return context.get_dummy_value()

    def typer(
        typing: Any, out: Any, out_at: Any, matrix: Any, at: Any, vector: Any, by: Any, terms: Any
    ) -> Any:
        return types.none(out, _PAIR, matrix, _TRIPLE, vector, _PAIR, types.intp), lower

    return intrinsic(typer)


_add_tall = _row_adder(_TALL, WIDTH // 2)
_add_two, _add_one = _row_adder(2, WIDTH), _row_adder(1, WIDTH)


@njit(**HELPER)
def _add_product(
    out: Any,
    out_at: Strided,
    matrix: Any,
    matrix_at: tuple[int, int, int],
    vector: Any,
    vector_at: Strided,
    shape: tuple[int, int],
) -> None:
    out_start, out_step = out_at
    start, down, across = matrix_at
    vector_start, vector_step = vector_at
    rows, terms = shape
    first = 0
    while first < terms:
        count = _PANEL if first + _PANEL < terms else terms - first
        source = (vector_start + first * vector_step, vector_step)
        i = 0
        while i < rows:
            target = (out_start + i * out_step, out_step)
            at = (start + i * down + first * across, down, across)
            if i + _TALL <= rows:
                _add_tall(out, target, matrix, at, vector, source, count)
                i += _TALL
            elif i + 2 <= rows:
                _add_two(out, target, matrix, at, vector, source, count)
                i += 2
            else:
                _add_one(out, target, matrix, at, vector, source, count)
                i += 1
        first += count


@intrinsic
def add_product(
    typing: Any,
    out: Any,
    out_at: Any,
    matrix: Any,
    at: Any,
    vector: Any,
    vector_at: Any,
    shape: Any,
) -> Any:
    """out[i] += sum_j matrix[i, j] vector[j]. Each `at` holds a start, then the strides.

    The one signature keeps Numba from compiling a version for each pattern of literals.
    """
    function = typing.resolve_value_type(_add_product)
    signature = function.get_call_type(
        typing, (out, _PAIR, matrix, _TRIPLE, vector, _PAIR, _PAIR), {}
    )

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.get_function(function, signature)(builder, args)

    return signature, lower
