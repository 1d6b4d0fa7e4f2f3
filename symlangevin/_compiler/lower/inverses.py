"""Lower determinants, inverses and Cholesky factors, each in the way that its matrix allows."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, Literal

import sympy as sp

from ..ir.algebra import divided, solved
from ..ir.functions import Exp
from ..ir.nodes import Datum, Earlier, Prod, free_indexes, varies
from ..ir.program import Derived
from ..notation import Cholesky
from .factors import Factored, Solver, factored, known_factor
from .matrix_parts import agree, chosen, diagonal, fold, is_diagonal, scaled
from .scope import Lowerer, Scope

_LARGEST_SYMBOLIC_INVERSE = 4
_LARGEST_SHARED_INVERSE = 16
"""Up to this size, a matrix that many vectors share is inverted once, and not solved with for each.
Its entries are then plain weights on the vectors' products, which conditional whitening can
read."""


def determinant(lower: Lowerer, matrix: sp.Basic, scope: Scope) -> sp.Expr:
    agree(lower, matrix.rows, matrix.cols, scope, matrix)
    if is_diagonal(matrix):
        return fold(lower, matrix.rows, scope, lambda k, s: diagonal(lower, matrix, k, s), Prod)
    if isinstance(matrix, Cholesky | sp.Transpose):
        own = determinant(lower, matrix.args[0], scope)
        return sp.sqrt(own) if isinstance(matrix, Cholesky) else own
    scale, rest = scaled(matrix)
    if scale != 1:
        size = lower.integer(matrix.rows, scope, matrix)
        return lower.scalar(scale, scope) ** size * determinant(lower, rest, scope)
    slot = derived(lower, "slogdet", matrix, scope)
    if slot is not None:
        return Datum(slot, 0) * Exp(Datum(slot, 1))
    if parts := separable(lower, matrix, scope):
        return sp.Mul(*(determinant(lower, part, scope) for part in parts))
    if _needs_factor(lower, matrix, scope):
        return Exp(_factor(lower, matrix, scope).log_determinant())
    return _expanded(_explicit(lower, matrix, scope))


def inverse(lower: Lowerer, base: Any, row: sp.Expr, col: sp.Expr, scope: Scope) -> sp.Expr:
    """One entry of it."""
    scale, rest = scaled(base)
    if scale != 1:
        return inverse(lower, rest, row, col, scope) / lower.scalar(scale, scope)
    slot = derived(lower, "inverse", base, scope)
    if slot is not None:
        return Datum(slot, row, col)
    if isinstance(base, sp.Transpose):
        return inverse(lower, base.arg, col, row, scope)
    if parts := separable(lower, base, scope):
        return lower.entry(_product([*map(sp.Inverse, parts[::-1])]), row, col, scope)
    if (found := _solver(lower, base, scope)) is not None:
        return found[0].inverse(found[1], row, col)
    rows = _explicit(lower, base, scope)
    places = product(range(len(rows)), repeat=2)
    adjugate = {(c, r): (-1) ** (r + c) * _expanded(_minor(rows, r, c)) for r, c in places}
    return chosen(lower, adjugate, base.shape, row, col) / _expanded(rows)


def separable(lower: Lowerer, matrix: sp.Basic, scope: Scope) -> Sequence[sp.Basic]:
    """The parts of a product such as D R D or L L', which are cheaper to invert one by one, and
    keep digits that the product loses. Only one may be of no special form, and it must be data or
    take a factor, or nothing would show whether it is positive definite."""
    parts = matrix.args if isinstance(matrix, sp.MatMul) and scaled(matrix)[0] == 1 else ()
    cores = [part for part in parts if not _is_special(part)]
    if len(cores) > 1 or not all(part.is_Matrix and part.rows == part.cols for part in parts):
        return ()
    is_known = (
        _is_data(*_general_entry(lower, core, scope)) or _needs_factor(lower, core, scope)
        for core in cores
    )
    return parts if all(is_known) else ()


def _is_special(matrix: sp.Basic) -> bool:
    plain = matrix.arg if isinstance(matrix, sp.Transpose) else matrix
    return is_diagonal(plain) or isinstance(plain, Cholesky)


def _product(factors: Sequence[sp.Basic]) -> sp.Basic:
    return factors[0] if len(factors) == 1 else sp.MatMul(*factors)


def require_definite(lower: Lowerer, matrix: sp.Basic, scope: Scope) -> None:
    """Of data. A matrix that depends on variables is checked by its factor, wherever it is used."""
    if derived(lower, "definite", matrix, scope) is None:
        for part in separable(lower, matrix, scope):
            if not _is_special(part):
                derived(lower, "definite", part, scope)


def derived(
    lower: Lowerer,
    operation: Literal["inverse", "slogdet", "cholesky", "definite"],
    matrix: Any,
    scope: Scope,
) -> int | None:
    """The slot that holds `operation` of a matrix, if the matrix is plain data."""
    value, row, col, size = _general_entry(lower, matrix, scope)
    if not _is_data(value, row, col, size):
        return None
    return lower.names.add(Derived(operation, value, row, col, size, matrix))


def _general_entry(
    lower: Lowerer, matrix: Any, scope: Scope
) -> tuple[sp.Expr, sp.Symbol, sp.Symbol, sp.Expr]:
    """Of a square matrix: the entry, its two indexes, and the size."""
    size = lower.integer(matrix.rows, scope, matrix)
    inner, rows = scope.enter("", 0, size - 1)
    inner, cols = inner.enter("", 0, size - 1)
    return lower.entry(matrix, rows.index, cols.index, inner), rows.index, cols.index, size


def _is_data(value: sp.Expr, row: sp.Symbol, col: sp.Symbol, size: sp.Expr) -> bool:
    return not (varies(value) or free_indexes(value + size) - {row, col})


def _needs_factor(lower: Lowerer, matrix: Any, scope: Scope) -> bool:
    """Cofactors take any small matrix. But past two rows, their signs do not show whether it is
    positive definite."""
    if not sp.S(matrix.rows).is_Integer or matrix.rows > _LARGEST_SYMBOLIC_INVERSE:
        return True
    value, row, col, _ = _general_entry(lower, matrix, scope)
    is_marked = any(scaled(other)[1] == matrix for other in lower.names.definite)
    can_wait = not value.has(Earlier) and not scope.context.guards
    return (is_marked and can_wait and matrix.rows > 2) or known_factor(
        lower, value, row, col
    ) is not None


def _factor(lower: Lowerer, matrix: Any, scope: Scope) -> Factored:
    agree(lower, matrix.rows, matrix.cols, scope, matrix)
    return factored(lower, matrix, lambda r, c, inner: lower.entry(matrix, r, c, inner), scope)


def cholesky(lower: Lowerer, matrix: Any, row: sp.Expr, col: sp.Expr, scope: Scope) -> sp.Expr:
    scale, rest = scaled(matrix)
    if scale != 1:
        return sp.sqrt(lower.scalar(scale, scope)) * cholesky(lower, rest, row, col, scope)
    slot = derived(lower, "cholesky", matrix, scope)
    return _factor(lower, matrix, scope).entry(row, col) if slot is None else Datum(slot, row, col)


def _solver(lower: Lowerer, matrix: Any, scope: Scope) -> tuple[Factored, Solver] | None:
    """How to apply the inverse of a matrix that is not data, if that takes a factor."""
    if isinstance(matrix, Cholesky):
        return _factor(lower, matrix.args[0], scope), divided
    if isinstance(matrix, sp.Transpose):
        return _factor(lower, matrix.arg.args[0], scope), partial(divided, transposed=True)
    return (_factor(lower, matrix, scope), solved) if _needs_factor(lower, matrix, scope) else None


def solve(
    lower: Lowerer, matrix: Any, rest: Sequence[sp.Basic], row: sp.Expr, col: sp.Expr, scope: Scope
) -> sp.Expr | None:
    """An entry of the inverse of `matrix` times the product of `rest`, without that inverse."""
    scale, matrix = scaled(matrix)
    is_transpose = isinstance(matrix, sp.Transpose) and not isinstance(matrix.arg, Cholesky)
    if is_diagonal(matrix) or is_transpose or matrix.rows == 1:
        return None
    if _is_data(*_general_entry(lower, matrix, scope)):
        return None
    if parts := separable(lower, matrix, scope):
        whole = _product([*map(sp.Inverse, parts[::-1]), *rest])
        return lower.entry(whole, row, col, scope) / lower.scalar(scale, scope)
    if (found := _solver(lower, matrix, scope)) is None:
        return None
    factor, solver = found
    inner, span = scope.enter("", 0, factor.size - 1)
    vector = lower.names.bodies[span.index] = lower.entry(_product(rest), span.index, col, inner)
    is_large = factor.size.is_Integer and factor.size > _LARGEST_SHARED_INVERSE
    if factor.other_loops(vector, scope) and not is_large:
        return None
    value = factor.solve(solver, vector, span, row, scope)
    return None if value is None else value / lower.scalar(scale, scope)


def _explicit(lower: Lowerer, matrix: Any, scope: Scope) -> list[list[sp.Expr]]:
    indexes = [*map(sp.S, range(matrix.rows))]
    return [[lower.entry(matrix, r, c, scope) for c in indexes] for r in indexes]


def _minor(rows: list[list[sp.Expr]], r: int, c: int) -> list[list[sp.Expr]]:
    return [row[:c] + row[c + 1 :] for row in rows[:r] + rows[r + 1 :]]


def _expanded(rows: list[list[sp.Expr]]) -> sp.Expr:
    """A determinant, by its first row."""
    if not rows:
        return sp.S.One
    return sp.Add(*((-1) ** c * a * _expanded(_minor(rows, 0, c)) for c, a in enumerate(rows[0])))
