"""Lower matrix algebra, one entry at a time."""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.matrices import expressions as mx
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError
from ..ir.functions import Equal, Less, Select
from ..ir.program import Obligation
from ..ir.text import brief
from ..notation import Cholesky
from . import inverses
from .markers import covariance
from .matrix_parts import agree, chosen, diagonal, fold, is_diagonal
from .scope import Lowerer, Scope

_ZERO = sp.S.Zero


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
            lower.names.require(Obligation("index", values, scope.context, expr, axis=axis))
        return entry(lower, matrix, indexes[0], indexes[1], scope)
    if isinstance(expr, sp.Trace):
        agree(lower, matrix.rows, matrix.cols, scope, expr)
        return fold(lower, matrix.rows, scope, lambda k, s: entry(lower, matrix, k, k, s))
    if isinstance(expr, sp.DotProduct):
        left, right = (v if v.cols == 1 else sp.Transpose(v) for v in expr.args)
        return _chain(lower, [sp.Transpose(left), right], _ZERO, _ZERO, scope)
    if isinstance(expr, covariance):
        inverses.require_definite(lower, matrix, scope)
        return _ZERO
    return inverses.determinant(lower, matrix, scope)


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
            agree(lower, matrix.args[0].rows, part.rows, scope, matrix)
            agree(lower, matrix.args[0].cols, part.cols, scope, matrix)
        return (sp.Add if isinstance(matrix, sp.MatAdd) else sp.Mul)(*map(of, matrix.args))
    if isinstance(matrix, sp.MatMul):
        scalars = [lower.scalar(arg, scope) for arg in matrix.args if not arg.is_Matrix]
        factors = [arg for arg in matrix.args if arg.is_Matrix]
        return sp.Mul(*scalars, _chain(lower, factors, row, col, scope))
    if isinstance(matrix, sp.Transpose | sp.Adjoint):
        return of(matrix.arg, col, row)
    if isinstance(matrix, Cholesky):
        return inverses.cholesky(lower, matrix.args[0], row, col, scope)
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
    if not is_diagonal(matrix):
        raise ModelError(
            f"{brief(matrix)} uses {type(matrix).__name__}, which cannot be compiled. "
            "Write it with products, sums and transposes, or as a Sum over indexes."
        )
    return diagonal(lower, matrix, row, scope) * Equal(row, col)


def _chain(
    lower: Lowerer, factors: Sequence[sp.Basic], row: sp.Expr, col: sp.Expr, scope: Scope
) -> sp.Expr:
    first, *rest = factors
    if not rest:
        return entry(lower, first, row, col, scope)
    agree(lower, first.cols, rest[0].rows, scope, sp.Tuple(first, rest[0]))
    if is_diagonal(first):
        return diagonal(lower, first, row, scope) * _chain(lower, rest, row, col, scope)
    if is_diagonal(last := rest[-1]):
        agree(lower, factors[-2].cols, last.rows, scope, sp.Tuple(factors[-2], last))
        return _chain(lower, factors[:-1], row, col, scope) * diagonal(lower, last, col, scope)
    if (
        isinstance(first, sp.Inverse)
        and (found := inverses.solve(lower, first.arg, rest, row, col, scope)) is not None
    ):
        return found

    def term(k: sp.Expr, inner: Scope) -> sp.Expr:
        return entry(lower, first, row, k, inner) * _chain(lower, rest, k, col, inner)

    return fold(lower, first.cols, scope, term)


def _apply(lower: Lowerer, function: Any, args: Sequence[sp.Expr], scope: Scope) -> sp.Expr:
    holes = [sp.Dummy("entry") for _ in args]
    return lower.scalar(function(*holes), scope.bind(dict(zip(holes, args, strict=True))))


def _literal(lower: Lowerer, matrix: Any, row: sp.Expr, col: sp.Expr, scope: Scope) -> sp.Expr:
    if row.is_Integer and col.is_Integer and 0 <= row < matrix.rows and 0 <= col < matrix.cols:
        return lower.scalar(matrix[int(row), int(col)], scope)
    entries = {at: lower.scalar(value, scope) for at, value in matrix.todok().items()}
    return chosen(lower, entries, matrix.shape, row, col)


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
    if is_diagonal(matrix):
        return diagonal(lower, matrix, row, scope) * Equal(row, col)
    if not exponent.is_Integer or abs(exponent) > 8:
        raise ModelError(
            f"{brief(matrix)} is a matrix power that is not an integer from -8 to 8. "
            "Compute it beforehand and pass it as data."
        )
    if exponent != -1:
        factor = base if exponent > 0 else sp.Inverse(base)
        return _chain(lower, [factor] * abs(exponent) or [sp.Identity(base.rows)], row, col, scope)
    return inverses.inverse(lower, base, row, col, scope)
