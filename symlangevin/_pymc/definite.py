"""What would prove a matrix positive definite, so that its Cholesky factor is never NaN."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp

from .graphs import core_of, name_of
from .selections import UNCHANGED
from .tensors import Indexes, Known, Margin, Tensor, Walk

_Entry = Callable[[Indexes, sp.Expr, sp.Expr], sp.Expr]
"""From a place in the batch, a row and a column."""


def in_place_of(walk: Walk, margin: Margin) -> list[Margin]:
    """Margins that imply one which only NaN could fail. PyMC checks a covariance by the diagonal of
    its factor."""
    unsure = [side for side in margin.sides if walk.tensor(side).span.nan]
    diagonal: Any = walk.node_of(_bare(walk, unsure[0])) if len(unsure) == 1 else None
    if name_of(diagonal) == "ExtractDiag":
        factor = walk.node_of(_bare(walk, diagonal.inputs[0]))
        if name_of(factor) == "Cholesky":
            return _definite(walk, factor.inputs[0], core_of(factor).lower)
    return [margin]


def _definite(walk: Walk, variable: Any, reads_lower: bool) -> list[Margin]:
    variable = _bare(walk, variable)
    matrix, node = walk.tensor(variable), walk.node_of(variable)
    parts = node.inputs if name_of(node) in ("Add", "Mul") else []
    if isinstance(matrix, Known) and matrix.span.is_finite:
        least = np.linalg.eigvalsh(matrix.array, "L" if reads_lower else "U")
        return [Margin(Known(least, walk.ledger), "positive")]
    if (root := _gram_root(walk, variable)) is not None and root.shape[-2:] == matrix.shape[-2:]:
        return _triangular(root, lambda batch, row, column: root.number((*batch, row, column)))
    whole = [part for part in parts if walk.tensor(part).shape[-2:] == matrix.shape[-2:]]
    numbers = [walk.tensor(part) for part in parts if part not in whole]
    is_scaled = len(whole) == 1 and all(set(one.shape[-2:]) <= {1} for one in numbers)
    if name_of(node) == "Mul" and is_scaled:
        scales = [Margin(number, "positive") for number in numbers]
        return scales + _definite(walk, whole[0], reads_lower)
    others = [part for part in parts if _gram_root(walk, part) is None]
    if name_of(node) == "Add" and not numbers and (others != parts or matrix.shape[-1] != 2):
        each = (_definite(walk, part, reads_lower) for part in others or parts[:1])
        return [Margin(matrix, "finite"), *chain.from_iterable(each)]

    def entry(batch: Indexes, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        return matrix.number((*batch, column, row) if reads_lower else (*batch, row, column))

    return _minors(matrix, entry) if matrix.shape[-1] == 2 else _triangular(matrix, entry)


def _triangular(matrix: Tensor, entry: _Entry) -> list[Margin]:
    """The diagonal is positive, and each entry to its right is 0."""
    *batch, size = matrix.shape[:-1]

    def right_of(row: int, sign: int) -> Tensor:
        shape = *batch, size - row - 1
        return Tensor(shape, lambda at: sign * entry(at[:-1], sp.S(row), at[-1] + row + 1))

    diagonal = Tensor((*batch, size), lambda at: entry(at[:-1], at[-1], at[-1]))
    zeros = (Margin(right_of(k, sign), "nonnegative") for k in range(size - 1) for sign in (1, -1))
    return [Margin(matrix, "finite"), Margin(diagonal, "positive"), *zeros]


def _minors(matrix: Tensor, entry: _Entry) -> list[Margin]:
    """Sylvester's criterion, for two rows."""
    first, second = sp.S.Zero, sp.S.One

    def determinant(at: Indexes) -> sp.Expr:
        along = entry(at, first, first) * entry(at, second, second)
        return sp.factor_terms(along - entry(at, first, second) ** 2)

    minors = (lambda at: entry(at, first, first)), determinant
    return [Margin(Tensor(matrix.shape[:-2], minor), "positive") for minor in minors]


def _gram_root(walk: Walk, variable: Any) -> Tensor | None:
    """A, if this is A times its transpose, in either order."""
    node = walk.node_of(_bare(walk, variable))
    if name_of(node) != "Dot":
        return None
    sides = [_bare(walk, side) for side in node.inputs]
    for own, other in (sides, sides[::-1]):
        turn = walk.node_of(other)
        if name_of(turn) == "DimShuffle" and _bare(walk, turn.inputs[0]) is own:
            *batch, row, column = range(turn.inputs[0].ndim)
            if list(turn.op.new_order) == [*batch, column, row]:
                return walk.tensor(own)
    return None


def _bare(walk: Walk, variable: Any) -> Any:
    """Without the operations that pass it on as it is, or that only put axes before it."""
    while (node := walk.node_of(variable)) is not None:
        name, order = name_of(node), list(getattr(node.op, "new_order", ()))
        is_padded = name == "DimShuffle" and node.inputs[0].ndim >= 2
        is_padded &= order == ["x"] * order.count("x") + [*range(node.inputs[0].ndim)]
        if not (is_padded or name in UNCHANGED):
            break
        variable = node.inputs[0]
    return walk.resolved(variable)
