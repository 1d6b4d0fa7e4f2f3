"""A matrix of doubles times a vector of rows, for every replica at once.

With `WIDTH` columns, BLAS spends much of its time packing the matrix on each call. This keeps
three rows of sums in registers instead, and gives the same bits whatever threads BLAS would use.
"""

from typing import Any

from numba import njit, types
from numba.extending import intrinsic

from .lanes import add_to, load, spread

JIT: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
"""Kernels allocate nothing, so they run without reference counts."""

HELPER: dict[str, Any] = {**JIT, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

Strided = tuple[int, int]
_PANEL = 128
"""Terms summed at a time, so that a transposed product reads both factors from cache."""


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
        stop = first + _PANEL if first + _PANEL < terms else terms
        i = 0
        while i < rows:
            at = start + i * down + first * across
            source = vector_start + first * vector_step
            second = down if i + 1 < rows else 0
            third = 2 * down if i + 2 < rows else 0
            a = b = c = spread(vector, 0.0)
            j = first
            while j < stop:
                v = load(vector, source)
                a = a + load(matrix, at) * v
                b = b + load(matrix, at + second) * v
                c = c + load(matrix, at + third) * v
                at += across
                source += vector_step
                j += 1
            add_to(out, out_start + i * out_step, a)
            if i + 1 < rows:
                add_to(out, out_start + (i + 1) * out_step, b)
            if i + 2 < rows:
                add_to(out, out_start + (i + 2) * out_step, c)
            i += 3
        first = stop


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
    pair, triple = types.UniTuple(types.intp, 2), types.UniTuple(types.intp, 3)
    function = typing.resolve_value_type(_add_product)
    signature = function.get_call_type(typing, (out, pair, matrix, triple, vector, pair, pair), {})

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.get_function(function, signature)(builder, args)

    return signature, lower
