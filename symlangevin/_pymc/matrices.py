"""Products, factors, solves and determinants, each over any batch."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from .._compiler.lower.markers import covariance
from .._compiler.notation import Cholesky
from .ledger import Ledger
from .reductions import reduced
from .selections import selection
from .spans import POSITIVE, multiply
from .tensors import (
    ZERO,
    Indexes,
    Known,
    Rule,
    Tensor,
    Unsupported,
    Walk,
    choice,
    made_from,
    name_of,
)


def _matrix(ledger: Ledger, shape: tuple[int, int], entry: Callable[..., sp.Expr]) -> sp.MatrixExpr:
    row, column = ledger.index("p"), ledger.index("q")
    body = entry(*(ZERO if n == 1 else k for n, k in zip(shape, (row, column), strict=True)))
    return sp.FunctionMatrix(*map(ledger.size, shape), sp.Lambda((row, column), body))


def _square(ledger: Ledger, tensor: Tensor, batch: Indexes) -> sp.MatrixExpr:
    """The same object for every term that uses it, so that they share its factor."""
    lengths = tensor.shape[:-2]
    own = zip(batch[len(batch) - len(lengths) :], lengths, strict=True)
    key = tensor, tuple(ZERO if length == 1 else index for index, length in own)
    if key not in ledger.matrices:
        shape = tensor.shape[-2], tensor.shape[-1]
        ledger.matrices[key] = _matrix(ledger, shape, lambda r, c: tensor.number((*key[1], r, c)))
    return ledger.matrices[key]


def _dot(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    left, right = inputs
    if min(len(left.shape), len(right.shape)) < 2:
        raise Unsupported(f"{node.op} of a vector")
    length = left.shape[-1]

    def entry(at: Indexes) -> sp.Expr:
        *batch, row, column = at
        return walk.ledger.fold(
            lambda k: left.number((*batch, row, k)) * right.number((*batch, k, column)), length
        )

    shape = *np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), left.shape[-2], right.shape[-1]
    return made_from(inputs, shape, entry, multiply((length, length), left.span, right.span))


def _cholesky(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    def entry(at: Indexes) -> sp.Expr:
        place = at[-2:] if _core(node).lower else at[:-3:-1]
        return MatrixElement(Cholesky(_square(walk.ledger, inputs[0], at[:-2])), *place)

    return made_from(inputs, inputs[0].shape, entry)


def _core(node: Any) -> Any:
    return getattr(node.op, "core_op", node.op)


def _factored(walk: Walk, variable: Any) -> tuple[Tensor, bool] | None:
    """The matrix that `variable` is a Cholesky factor of, and whether that factor is the lower."""
    node = walk.node_of(variable)
    if name_of(node) == "Cholesky":
        return walk.tensor(node.inputs[0]), _core(node).lower
    if name_of(node) != "DimShuffle" or (found := _factored(walk, node.inputs[0])) is None:
        return None
    order, rank = list(node.op.new_order), node.inputs[0].ndim
    if order[:-2] != ["x"] * (len(order) - rank) + [*range(rank - 2)] or "x" in order[-2:]:
        return None
    return found[0], found[1] == (order[-1] == rank - 1)


def _inverse_of(walk: Walk, node: Any, matrix: Tensor) -> Callable[[Indexes], list[sp.MatrixExpr]]:
    """The factors of the inverse that a solve applies, at each point of the batch."""
    name, ledger = name_of(node), walk.ledger
    if name == "Solve":
        return lambda batch: [sp.Inverse(_square(ledger, matrix, batch))]
    is_lower, known = _core(node).lower, _factored(walk, node.inputs[0])
    is_unit = getattr(_core(node), "unit_diagonal", False)

    def triangle(batch: Indexes) -> sp.MatrixExpr:
        def entry(row: sp.Expr, column: sp.Expr) -> sp.Expr:
            own = matrix.number((*batch, row, column))
            own = choice(sp.Eq(row, column), sp.S.One, own) if is_unit else own
            return choice(sp.Ge(row, column) if is_lower else sp.Le(row, column), own, ZERO)

        return _matrix(ledger, (matrix.shape[-1],) * 2, entry)

    @cache
    def factors(batch: Indexes) -> list[sp.MatrixExpr]:
        if known is not None and known[1] == is_lower and not is_unit:
            whole = _square(ledger, known[0], batch)
            root = Cholesky(whole) if is_lower else sp.Transpose(Cholesky(whole))
            return [sp.Inverse(whole if name == "CholeskySolve" else root)]
        own = triangle(batch)
        pair = (
            (own, sp.Transpose(own))
            if is_lower or name != "CholeskySolve"
            else (sp.Transpose(own), own)
        )
        inverse = sp.Inverse(sp.MatMul(*pair))
        return [inverse] if name == "CholeskySolve" else [sp.Transpose(own), inverse]

    return factors


def _solve(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    (matrix, right), rank, ledger = inputs, _core(node).b_ndim, walk.ledger
    inverse = _inverse_of(walk, node, matrix)

    @cache
    def solved(batch: Indexes, columns: Indexes) -> sp.MatrixExpr:
        vector = _matrix(
            ledger, (matrix.shape[-1], 1), lambda k, _: right.number((*batch, k, *columns))
        )
        return sp.MatMul(*inverse(batch), vector)

    def entry(at: Indexes) -> sp.Expr:
        batch, (row, *columns) = at[:-rank], at[-rank:]
        return MatrixElement(solved(batch, tuple(columns)), row, 0)

    shape = *np.broadcast_shapes(matrix.shape[:-2], right.shape[:-rank]), *right.shape[-rank:]
    return made_from(inputs, shape, entry)


def _inverse(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    def entry(at: Indexes) -> sp.Expr:
        return MatrixElement(sp.Inverse(_square(walk.ledger, inputs[0], at[:-2])), *at[-2:])

    return made_from(inputs, inputs[0].shape, entry)


def _determinant(walk: Walk, node: Any, inputs: list[Tensor]) -> list[Tensor]:
    def value(batch: Indexes) -> sp.Expr:
        return sp.Determinant(_square(walk.ledger, inputs[0], batch))

    def size(batch: Indexes) -> sp.Expr:
        return sp.log(sp.Abs(value(batch), evaluate=False))

    entries = [value] if name_of(node) == "Det" else [lambda at: sp.sign(value(at)), size]
    return [made_from(inputs, inputs[0].shape[:-2], entry) for entry in entries]


def _operand(walk: Walk, variable: Any, *names: str) -> Any:
    """What `variable` is made from by these operations, from the outermost in; or `None`."""
    for name in names:
        node: Any = None if variable is None else walk.node_of(variable)
        found = name_of(node)
        if found == "Pow" and isinstance(power := walk.tensor(node.inputs[1]), Known):
            found = "Sqr" if power.span == (2, 2) else found
        variable = node.inputs[0] if found == name else None
    return variable


def _sum(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """The two sums of a multivariate normal, as a solve and a determinant. Through the factor's own
    derivative they would cost four times as much."""
    plain, ledger, rank = reduced(walk, node, inputs), walk.ledger, len(inputs[0].shape)
    if not rank or list(node.op.axis or range(rank)) != [rank - 1]:
        return plain
    root = _operand(walk, node.inputs[0], "Log", "ExtractDiag")
    if root is not None and (logged := _factored(walk, root)) and _is_main(walk, node):
        return made_from(inputs, plain.shape, lambda at: _half_log_det(ledger, logged[0], at))
    root = _operand(walk, node.inputs[0], "Sqr", "SolveTriangular")
    if root is None or not (found := _factored(walk, root)):
        return plain
    solve = walk.node_of(_operand(walk, node.inputs[0], "Sqr"))
    if (_core(solve).b_ndim, _core(solve).lower, _core(solve).unit_diagonal, found[1]) != (
        1,
        True,
        False,
        True,
    ):
        return plain
    right = walk.tensor(solve.inputs[1])

    def entry(batch: Indexes) -> sp.Expr:
        gap = _matrix(ledger, (right.shape[-1], 1), lambda k, _: right.number((*batch, k)))
        inverse = sp.Inverse(_square(ledger, found[0], batch))
        return sp.Trace(sp.MatMul(sp.Transpose(gap), inverse, gap))

    return made_from(inputs, plain.shape, entry, plain.span)


def _half_log_det(ledger: Ledger, tensor: Tensor, batch: Indexes) -> sp.Expr:
    matrix = _square(ledger, tensor, batch)
    return sp.log(sp.Determinant(matrix)) / 2 + covariance(matrix)


def _is_main(walk: Walk, node: Any) -> bool:
    """Whether the diagonal under this sum of logarithms is the main one of the last two axes."""
    diagonal = walk.node_of(_operand(walk, node.inputs[0], "Log"))
    op, rank = diagonal.op, diagonal.inputs[0].ndim
    return not op.offset and {op.axis1 % rank, op.axis2 % rank} == {rank - 2, rank - 1}


def _diagonal(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """That of a factor is positive wherever the factor exists."""
    (found,) = selection(walk, node, inputs)
    is_positive = (
        not node.op.offset and node.inputs[0].ndim == 2 and _factored(walk, node.inputs[0])
    )
    return made_from(inputs, found.shape, found.entry, POSITIVE) if is_positive else found


RULES: dict[str, Rule] = {
    **dict.fromkeys(["Solve", "SolveTriangular", "CholeskySolve"], _solve),
    **dict.fromkeys(["Det", "SLogDet"], _determinant),
    "Dot": _dot,
    "ExtractDiag": _diagonal,
    "Cholesky": _cholesky,
    "MatrixInverse": _inverse,
    "Sum": _sum,
}
