"""Lower matrix algebra, one entry at a time."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, Literal

import numpy as np
import sympy as sp
from sympy.matrices import expressions as mx
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError
from ..ir.functions import Equal, Exp, Less, Select
from ..ir.nodes import Datum, Fold, Loop, Prod, free_indexes, varies
from ..ir.program import Derived, Obligation, Table
from ..ir.text import brief
from .markers import covariance
from .scope import Lowerer, Scope

_ZERO = sp.S.Zero
_LARGEST_SYMBOLIC_INVERSE = 4


def only_entry(lower: Lowerer, matrix: sp.Basic, scope: Scope) -> sp.Expr:
    if tuple(matrix.shape) != (1, 1):
        raise ModelError(
            f"{brief(matrix)} has the shape {matrix.shape}, where one number is needed. "
            "Reduce it, as in v.T * v or Trace(A)."
        )
    return entry(lower, matrix, _ZERO, _ZERO, scope)


def scalar_of(lower: Lowerer, expr: sp.Expr, scope: Scope) -> sp.Expr:
    """Lower an element, a trace, a dot product, a determinant or a check of a covariance."""
    matrix = expr.args[0]
    if isinstance(expr, MatrixElement) and not matrix.is_Matrix:  # As in a density of sympy.stats.
        return lower.scalar(matrix, scope)
    if isinstance(expr, MatrixElement):
        indexes = [lower.integer(index, scope, expr) for index in expr.args[1:]]
        for axis, index in enumerate(indexes):
            values = (index, lower.integer(matrix.shape[axis], scope, matrix))
            name = brief(matrix)
            lower.names.require(Obligation("index", values, scope.context, expr, name, axis))
        return entry(lower, matrix, indexes[0], indexes[1], scope)
    if isinstance(expr, sp.Trace):
        _agree(lower, matrix.rows, matrix.cols, scope, expr)
        return _sum(lower, matrix.rows, scope, lambda k, s: entry(lower, matrix, k, k, s))
    if isinstance(expr, sp.DotProduct):
        left, right = (v if v.cols == 1 else sp.Transpose(v) for v in expr.args)
        return _chain(lower, [sp.Transpose(left), right], _ZERO, _ZERO, scope)
    if isinstance(expr, covariance):
        _derived(lower, "definite", matrix, scope)
        return _ZERO
    return _determinant(lower, matrix, scope)


def _determinant(lower: Lowerer, matrix: sp.Basic, scope: Scope) -> sp.Expr:
    _agree(lower, matrix.rows, matrix.cols, scope, matrix)
    if _is_diagonal(matrix):
        return _sum(lower, matrix.rows, scope, lambda k, s: _diagonal(lower, matrix, k, s), Prod)
    scale, rest = _scaled(matrix)
    if scale != 1:
        size = lower.integer(matrix.rows, scope, matrix)
        return lower.scalar(scale, scope) ** size * _determinant(lower, rest, scope)
    slot = _derived(lower, "slogdet", matrix, scope)
    if slot is None:
        return _expanded(_explicit(lower, matrix, scope))
    return Datum(slot, 0) * Exp(Datum(slot, 1))


def _scaled(matrix: sp.Basic) -> tuple[sp.Expr, sp.Basic]:
    """A matrix as a number times a matrix, which may then be plain data."""
    if not isinstance(matrix, sp.MatMul):
        return sp.S.One, matrix
    factors = [arg for arg in matrix.args if arg.is_Matrix]
    scale = sp.Mul(*(arg for arg in matrix.args if not arg.is_Matrix))
    return scale, factors[0] if len(factors) == 1 else sp.MatMul(*factors)


def entry(lower: Lowerer, matrix: sp.Basic, row: sp.Expr, col: sp.Expr, scope: Scope) -> sp.Expr:
    """Entry (`row`, `col`) of a matrix expression, at lowered indexes."""

    def of(part: sp.Basic, r: sp.Expr = row, c: sp.Expr = col) -> sp.Expr:
        return entry(lower, part, r, c, scope)

    if isinstance(matrix, sp.MatrixSymbol):
        return lower.read(matrix, (row, col), scope, matrix)
    if isinstance(matrix, sp.MatrixBase):
        return _literal(lower, matrix, row, col, scope)
    if isinstance(matrix, sp.MatAdd | sp.HadamardProduct):
        for part in matrix.args[1:]:
            _agree(lower, matrix.args[0].rows, part.rows, scope, matrix)
            _agree(lower, matrix.args[0].cols, part.cols, scope, matrix)
        return (sp.Add if isinstance(matrix, sp.MatAdd) else sp.Mul)(*map(of, matrix.args))
    if isinstance(matrix, sp.MatMul):
        scalars = [lower.scalar(arg, scope) for arg in matrix.args if not arg.is_Matrix]
        factors = [arg for arg in matrix.args if arg.is_Matrix]
        return sp.Mul(*scalars, _chain(lower, factors, row, col, scope))
    if isinstance(matrix, sp.Transpose | sp.Adjoint):
        return of(matrix.arg, col, row)
    if isinstance(matrix, sp.MatPow):
        return _power(lower, matrix, row, col, scope)
    if isinstance(matrix, sp.HadamardPower):
        return sp.Pow(*(of(a) if a.is_Matrix else lower.scalar(a, scope) for a in matrix.args))
    if isinstance(matrix, ElementwiseApplyFunction):
        return _apply(lower, matrix.function, [of(matrix.expr)], scope)
    if isinstance(matrix, sp.FunctionMatrix):
        return _apply(lower, matrix.lamda, [row, col], scope)
    if isinstance(matrix, sp.MatrixSlice):
        r0, _, r1, c0, _, c1 = (
            lower.integer(part, scope, matrix) for part in (*matrix.rowslice, *matrix.colslice)
        )
        return of(matrix.parent, r0 + r1 * row, c0 + c1 * col)
    if isinstance(matrix, mx.DiagonalOf):
        return of(matrix.arg, row, row)
    if isinstance(matrix, sp.BlockMatrix):
        return _block(lower, matrix, row, col, scope)
    if isinstance(matrix, sp.ZeroMatrix | sp.OneMatrix):
        return sp.S(int(isinstance(matrix, sp.OneMatrix)))
    if not _is_diagonal(matrix):
        raise ModelError(
            f"{brief(matrix)} uses {type(matrix).__name__}, which cannot be compiled. "
            "Write it with products, sums and transposes, or as a Sum over indexes."
        )
    return _diagonal(lower, matrix, row, scope) * Equal(row, col)


def _is_diagonal(matrix: sp.Basic) -> bool:
    """Whether a matrix is square and diagonal by its form."""
    if isinstance(matrix, sp.MatPow):
        return _is_diagonal(matrix.base)
    if isinstance(matrix, sp.MatrixBase):
        return bool(matrix.is_square and all(r == c for r, c in matrix.todok()))
    kinds = sp.Identity | mx.DiagMatrix | mx.DiagonalMatrix
    return isinstance(matrix, kinds) and matrix.rows == matrix.cols


def _diagonal(lower: Lowerer, matrix: sp.Basic, k: sp.Expr, scope: Scope) -> sp.Expr:
    """Entry (k, k) of a square matrix that is diagonal by its form."""
    if isinstance(matrix, sp.Identity):
        return sp.S.One
    if isinstance(matrix, mx.DiagMatrix):
        vector = matrix.args[0]
        return entry(lower, vector if vector.cols == 1 else sp.Transpose(vector), k, _ZERO, scope)
    if isinstance(matrix, sp.MatPow):
        return _diagonal(lower, matrix.base, k, scope) ** lower.scalar(matrix.exp, scope)
    if isinstance(matrix, sp.MatrixBase):
        return _literal(lower, matrix.diagonal(), _ZERO, k, scope)
    return entry(lower, matrix.arg, k, k, scope)


def _chain(
    lower: Lowerer, factors: Sequence[sp.Basic], row: sp.Expr, col: sp.Expr, scope: Scope
) -> sp.Expr:
    first, *rest = factors
    if not rest:
        return entry(lower, first, row, col, scope)
    _agree(lower, first.cols, rest[0].rows, scope, sp.Tuple(first, rest[0]))
    if _is_diagonal(first):
        return _diagonal(lower, first, row, scope) * _chain(lower, rest, row, col, scope)

    def term(k: sp.Expr, inner: Scope) -> sp.Expr:
        return entry(lower, first, row, k, inner) * _chain(lower, rest, k, col, inner)

    return _sum(lower, first.cols, scope, term)


def _sum(
    lower: Lowerer,
    size: Any,
    scope: Scope,
    term: Callable[[sp.Expr, Scope], sp.Expr],
    kind: type[Fold] = Loop,
) -> sp.Expr:
    if size == 1:
        return term(_ZERO, scope)
    inner, span = scope.enter("", 0, lower.integer(size, scope, size) - 1)
    return lower.names.close(kind, term(span.index, inner), span)


def _agree(lower: Lowerer, a: Any, b: Any, scope: Scope, source: sp.Basic) -> None:
    if a != b:
        sizes = tuple(lower.integer(size, scope, source) for size in (a, b))
        lower.names.require(Obligation("agree", sizes, scope.context, source))


def _apply(lower: Lowerer, function: Any, args: Sequence[sp.Expr], scope: Scope) -> sp.Expr:
    holes = [sp.Dummy("entry") for _ in args]
    return lower.scalar(function(*holes), scope.bind(dict(zip(holes, args, strict=True))))


def _literal(lower: Lowerer, matrix: Any, row: sp.Expr, col: sp.Expr, scope: Scope) -> sp.Expr:
    if row.is_Integer and col.is_Integer and 0 <= row < matrix.rows and 0 <= col < matrix.cols:
        return lower.scalar(matrix[int(row), int(col)], scope)
    entries = {at: lower.scalar(value, scope) for at, value in matrix.todok().items()}
    return _chosen(lower, entries, matrix.shape, row, col)


def _chosen(
    lower: Lowerer, entries: Mapping[tuple[int, int], sp.Expr], shape: Any, row: Any, col: Any
) -> sp.Expr:
    """The one of some lowered entries that stands at (`row`, `col`)."""
    numbers = np.zeros(shape)
    others = []
    for (r, c), value in sorted(entries.items()):
        if value.is_number:
            numbers[r, c] = float(value)
        else:
            others.append(Select(Equal(row, r) * Equal(col, c), value, 0))
    return sp.Add(lower.names.table(Table(numbers), row, col) if numbers.any() else 0, *others)


def _block(lower: Lowerer, matrix: Any, row: sp.Expr, col: sp.Expr, scope: Scope) -> sp.Expr:
    total, top = _ZERO, _ZERO
    for r, rows in enumerate(matrix.rowblocksizes):
        bottom, left = top + lower.integer(rows, scope, matrix), _ZERO
        for c, cols in enumerate(matrix.colblocksizes):
            right = left + lower.integer(cols, scope, matrix)
            inside = Less(top - 1, row) * Less(row, bottom) * Less(left - 1, col) * Less(col, right)
            part = entry(lower, matrix.blocks[r, c], row - top, col - left, scope.guard(inside))
            total, left = total + Select(inside, part, 0), right
        top = bottom
    return total


def _power(lower: Lowerer, matrix: Any, row: sp.Expr, col: sp.Expr, scope: Scope) -> sp.Expr:
    base, exponent = matrix.base, matrix.exp
    if tuple(base.shape) == (1, 1):
        return only_entry(lower, base, scope) ** lower.scalar(exponent, scope)
    if _is_diagonal(matrix):
        return _diagonal(lower, matrix, row, scope) * Equal(row, col)
    if not exponent.is_Integer or abs(exponent) > 8:
        raise ModelError(
            f"{brief(matrix)} is a matrix power that is not an integer from -8 to 8. "
            "Compute it beforehand and pass it as data."
        )
    if exponent != -1:
        factor = base if exponent > 0 else sp.Inverse(base)
        return _chain(lower, [factor] * abs(exponent) or [sp.Identity(base.rows)], row, col, scope)
    scale, rest = _scaled(base)
    if scale != 1:
        return _power(lower, sp.Inverse(rest), row, col, scope) / lower.scalar(scale, scope)
    slot = _derived(lower, "inverse", base, scope)
    if slot is not None:
        return Datum(slot, row, col)
    rows = _explicit(lower, base, scope)
    places = product(range(len(rows)), repeat=2)
    adjugate = {(c, r): (-1) ** (r + c) * _expanded(_minor(rows, r, c)) for r, c in places}
    return _chosen(lower, adjugate, base.shape, row, col) / _expanded(rows)


def _derived(
    lower: Lowerer, operation: Literal["inverse", "slogdet", "definite"], matrix: Any, scope: Scope
) -> int | None:
    """The slot that holds `operation` of a matrix, if the matrix is plain data."""
    size = lower.integer(matrix.rows, scope, matrix)
    inner, rows = scope.enter("", 0, size - 1)
    inner, cols = inner.enter("", 0, size - 1)
    value = entry(lower, matrix, rows.index, cols.index, inner)
    if varies(value) or free_indexes(value + size) - {rows.index, cols.index}:
        return None
    return lower.names.add(Derived(operation, value, rows.index, cols.index, size, matrix))


def _explicit(lower: Lowerer, matrix: Any, scope: Scope) -> list[list[sp.Expr]]:
    if not sp.S(matrix.rows).is_Integer or matrix.rows > _LARGEST_SYMBOLIC_INVERSE:
        raise ModelError(
            f"{brief(matrix)} depends on a variable or an index, and such a matrix can be inverted "
            f"(or its determinant taken) only up to a literal size of {_LARGEST_SYMBOLIC_INVERSE}. "
            "Write the model in terms of the precision matrix or of a triangular factor."
        )
    indexes = [*map(sp.S, range(matrix.rows))]
    return [[entry(lower, matrix, r, c, scope) for c in indexes] for r in indexes]


def _minor(rows: list[list[sp.Expr]], r: int, c: int) -> list[list[sp.Expr]]:
    return [row[:c] + row[c + 1 :] for row in rows[:r] + rows[r + 1 :]]


def _expanded(rows: list[list[sp.Expr]]) -> sp.Expr:
    """A determinant, by its first row."""
    if not rows:
        return sp.S.One
    return sp.Add(*((-1) ** c * a * _expanded(_minor(rows, 0, c)) for c, a in enumerate(rows[0])))
