"""What the lowering of products and of inverses share: special forms, sums and sizes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices import expressions as mx

from ..ir.functions import Equal, Select
from ..ir.nodes import Fold, Loop
from ..ir.program import Obligation, Table
from .scope import Lowerer, Scope

_ZERO = sp.S.Zero


def scaled(matrix: sp.Basic) -> tuple[sp.Expr, sp.Basic]:
    """A matrix as a number times a matrix, which may then be plain data."""
    if not isinstance(matrix, sp.MatMul):
        return sp.S.One, matrix
    factors = [arg for arg in matrix.args if arg.is_Matrix]
    scale = sp.Mul(*(arg for arg in matrix.args if not arg.is_Matrix))
    return scale, factors[0] if len(factors) == 1 else sp.MatMul(*factors)


def is_diagonal(matrix: sp.Basic) -> bool:
    """Whether a matrix is square and diagonal by its form."""
    if isinstance(matrix, sp.MatPow):
        return is_diagonal(matrix.base)
    if isinstance(matrix, sp.MatrixBase):
        return bool(matrix.is_square and all(r == c for r, c in matrix.todok()))
    kinds = sp.Identity | mx.DiagMatrix | mx.DiagonalMatrix
    return isinstance(matrix, kinds) and matrix.rows == matrix.cols


def diagonal(lower: Lowerer, matrix: sp.Basic, k: sp.Expr, scope: Scope) -> sp.Expr:
    """Entry (k, k) of a square matrix that is diagonal by its form."""
    if isinstance(matrix, sp.Identity):
        return sp.S.One
    if isinstance(matrix, mx.DiagMatrix):
        vector = matrix.args[0]
        return lower.entry(vector if vector.cols == 1 else sp.Transpose(vector), k, _ZERO, scope)
    if isinstance(matrix, sp.MatPow):
        return diagonal(lower, matrix.base, k, scope) ** lower.scalar(matrix.exp, scope)
    if isinstance(matrix, sp.MatrixBase):
        return lower.entry(matrix.diagonal(), _ZERO, k, scope)
    return lower.entry(matrix.arg, k, k, scope)


def fold(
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


def agree(lower: Lowerer, a: Any, b: Any, scope: Scope, source: sp.Basic) -> None:
    if a != b:
        sizes = tuple(lower.integer(size, scope, source) for size in (a, b))
        lower.names.require(Obligation("agree", sizes, scope.context, source))


def chosen(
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
