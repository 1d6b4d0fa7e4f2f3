"""Cholesky factors in a kernel's work buffer, what is computed from them, and their derivatives.

Each routine takes the buffer, and a tuple: the size n, then the first rows of its arrays. A matrix
takes n * n rows. Only its lower triangle is read, and that is where its adjoint gathers.

Small matrices are worked on in all lanes at once. A large one would then overflow the cache, so
each replica's goes to LAPACK in turn. A matrix that is not positive definite gives NaN.
"""

from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

from .lanes import add_to, clear, load, spread, store
from .lapack import gather, lane_count, routine, scatter, spoil
from .maths import log, sqrt
from .products import HELPER

_MOST_IN_LANES = 64
_SPARE = 8
"""Doubles between one replica's matrix and the next, or all would fall in one set of the cache."""

_potrf = routine("lapack", "dpotrf", "Unani")
_potri = routine("lapack", "dpotri", "Unani")
_times_factor = routine("blas", "dtrmm", "RUTNnn1anbn")
_divide_left = routine("blas", "dtrsm", "LUNNnn1anbn")
_divide_right = routine("blas", "dtrsm", "RUTNnn1anbn")


def _once(function: Callable[..., Any]) -> Any:
    """Compiled for plain integers, and not again for each pattern of literals among them."""
    compiled = njit(**HELPER)(function)

    def typer(typing: Any, work: Any, rows: Any) -> Any:
        kind = typing.resolve_value_type(compiled)
        signature = kind.get_call_type(typing, (work, types.UniTuple(types.intp, len(rows))), {})

        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return context.get_function(kind, signature)(builder, args)

        return signature, lower

    return intrinsic(typer)


@_once
def _dot(work: Any, rows: Any) -> Any:
    count, left, right = rows
    total = spread(work, 0.0)
    for k in range(count):
        total += load(work, left + k) * load(work, right + k)
    return total


@_once
def _lay_out(work: Any, rows: Any) -> None:
    """A lower triangle, for LAPACK."""
    n, source, scratch = rows
    for i in range(n):
        for at in range(i * n, i * n + i + 1):
            scatter(work, scratch, at, n * n + _SPARE, load(work, source + at))


@_once
def factor(work: Any, rows: Any) -> None:
    n, matrix, lower, scratch = rows
    stride = n * n + _SPARE
    if n > _MOST_IN_LANES:
        _lay_out(work, (n, matrix, scratch))
        for lane in range(lane_count(work)):
            if _potrf(work, n, scratch, scratch, lane * stride):
                for i in range(n):
                    spoil(work, scratch, lane * stride + i * n + i)
    for i in range(n):
        row = lower + i * n
        for j in range(i + 1):
            if n > _MOST_IN_LANES:
                value = gather(work, scratch, i * n + j, stride)
            else:
                value = load(work, matrix + i * n + j) - _dot(work, (j, row, lower + j * n))
                value = sqrt(value) if i == j else value / load(work, lower + j * n + j)
            store(work, row + j, value)
        clear(work, row + i + 1, row + n)


@_once
def factor_back(work: Any, rows: Any) -> None:
    """From the factor's adjoint, which is used up, to the matrix's."""
    n, lower, scratch, back, second, matrix = rows
    if n > _MOST_IN_LANES:
        _large_factor_back(work, rows)
        return
    for i in range(n - 1, -1, -1):
        for j in range(i, -1, -1):
            share = load(work, back + i * n + j) / load(work, lower + j * n + j)
            if i == j:
                share *= 0.5
            else:
                add_to(work, back + j * n + j, -share * load(work, lower + i * n + j))
            add_to(work, matrix + i * n + j, share)
            for k in range(j):
                add_to(work, back + i * n + k, -share * load(work, lower + j * n + k))
                add_to(work, back + j * n + k, -share * load(work, lower + i * n + k))


@_once
def _large_factor_back(work: Any, rows: Any) -> None:
    """S = L^-T P L^-1, where P is the lower triangle of L' B with half its diagonal.

    `second` must hold zeros, and is left so.
    """
    n, lower, scratch, back, second, matrix = rows
    stride = n * n + _SPARE
    _lay_out(work, (n, lower, scratch))
    _lay_out(work, (n, back, second))
    for lane in range(lane_count(work)):
        _times_factor(work, n, scratch, second, lane * stride)
    for i in range(n):
        scatter(work, second, i * n + i, stride, 0.5 * gather(work, second, i * n + i, stride))
        for at in range(i * n + i + 1, i * n + n):
            scatter(work, second, at, stride, spread(work, 0.0))
    for lane in range(lane_count(work)):
        _divide_left(work, n, scratch, second, lane * stride)
        _divide_right(work, n, scratch, second, lane * stride)
    for i in range(n):
        for j in range(n):
            at = i * n + j if j < i else j * n + i
            add_to(work, matrix + at, gather(work, second, i * n + j, stride))
    clear(work, second, second + stride)


@_once
def log_determinant(work: Any, rows: Any) -> None:
    n, lower, result = rows
    total = spread(work, 0.0)
    for i in range(n):
        total += log(load(work, lower + i * n + i))
    store(work, result, 2.0 * total)


@_once
def add_inverse(work: Any, rows: Any) -> None:
    """From the log-determinant's adjoint to the matrix's."""
    n, lower, scratch, back, matrix = rows
    stride, weight = n * n + _SPARE, load(work, back)
    if n > _MOST_IN_LANES:
        _lay_out(work, (n, lower, scratch))
        for lane in range(lane_count(work)):
            _potri(work, n, scratch, scratch, lane * stride)
    else:
        for i in range(n):  # The transpose of the factor's inverse.
            pivot = 1.0 / load(work, lower + i * n + i)
            store(work, scratch + i * n + i, pivot)
            for j in range(i):
                known = _dot(work, (i - j, lower + i * n + j, scratch + j * n + j))
                store(work, scratch + j * n + i, -pivot * known)
    for i in range(n):
        for j in range(i + 1):
            if n > _MOST_IN_LANES:
                entry = gather(work, scratch, i * n + j, stride)
            else:
                entry = _dot(work, (n - i, scratch + i * n + i, scratch + j * n + i))
            add_to(work, matrix + i * n + j, (1.0 if i == j else 2.0) * weight * entry)


@_once
def solve(work: Any, rows: Any) -> None:
    """`result` may be `right` itself."""
    n, lower, right, result = rows
    for i in range(n):
        left = load(work, right + i) - _dot(work, (i, lower + i * n, result))
        store(work, result + i, left / load(work, lower + i * n + i))
    for i in range(n - 1, -1, -1):
        value = load(work, result + i) / load(work, lower + i * n + i)
        store(work, result + i, value)
        for k in range(i):
            add_to(work, result + k, -value * load(work, lower + i * n + k))


@_once
def solve_back(work: Any, rows: Any) -> None:
    """From the solution's adjoint, which is used up, to those of the vector and the matrix."""
    n, lower, result, back, right, matrix = rows
    solve(work, (n, lower, back, back))
    for i in range(n):
        own, pull = load(work, result + i), load(work, back + i)
        add_to(work, right + i, pull)
        add_to(work, matrix + i * n + i, -pull * own)
        for j in range(i):
            both = pull * load(work, result + j) + own * load(work, back + j)
            add_to(work, matrix + i * n + j, -both)
