"""Products, factors, solves and determinants, each over any batch."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from .._compiler.lower.markers import covariance, open_wall
from .._compiler.notation import Cholesky
from .graphs import core_of, name_of
from .ledger import Ledger
from .numbers import Unsupported
from .reductions import reduced
from .selections import selection
from .spans import ANY, POSITIVE, REAL, Span
from .symmetry import is_symmetric
from .tensors import ZERO, Indexes, Known, Margin, Rule, Tensor, Walk, choice, made_from

_LARGEST_BY_COFACTORS = 4
"""Past this size the compiler inverts by a Cholesky factor, which not every matrix has."""


def _unless_singular(inputs: list[Tensor]) -> Span:
    """PyTensor gives NaN for a matrix that it cannot factor."""
    is_bounded = all(part.span.defined.is_finite for part in inputs)
    return REAL._replace(nan=True) if is_bounded else ANY


def _matrix(ledger: Ledger, shape: tuple[int, int], entry: Callable[..., sp.Expr]) -> sp.MatrixExpr:
    row, column = ledger.index("p"), ledger.index("q")
    body = entry(*(ZERO if n == 1 else k for n, k in zip(shape, (row, column), strict=True)))
    return sp.FunctionMatrix(*map(ledger.size, shape), sp.Lambda((row, column), body))


def _square(
    ledger: Ledger, tensor: Tensor, batch: Indexes, lower: bool | None = None
) -> sp.MatrixExpr:
    """The same object for every term that uses it, so that they share its factor. With `lower`, it
    is the symmetric matrix that the lower or the upper triangle stands for, as in LAPACK."""
    lengths = tensor.shape[:-2]
    own = zip(batch[len(batch) - len(lengths) :], lengths, strict=True)
    key = tensor, tuple(ZERO if length == 1 else index for index, length in own)
    if key not in ledger.matrices:
        shape = tensor.shape[-2], tensor.shape[-1]
        ledger.matrices[key] = _matrix(ledger, shape, lambda r, c: tensor.number((*key[1], r, c)))
    whole = ledger.matrices[key]
    if lower is not None and (key, lower) not in ledger.matrices:
        (row, column), body = whole.lamda.args
        if not is_symmetric(ledger, body, row, column):
            mirrored = body.xreplace({row: column, column: row})
            body = choice(sp.Ge(row, column) if lower else sp.Le(row, column), body, mirrored)
            whole = sp.FunctionMatrix(*whole.shape, sp.Lambda((row, column), body))
        ledger.matrices[key, lower] = whole
    return whole if lower is None else ledger.matrices[key, lower]


def _general(ledger: Ledger, tensor: Tensor, batch: Indexes) -> sp.MatrixExpr:
    """A matrix to invert, of which nothing says that it is positive definite."""
    if tensor.moves and tensor.shape[-1] > _LARGEST_BY_COFACTORS and not ledger.is_trusting:
        raise Unsupported(
            f"the inverse or determinant of a general matrix of over {_LARGEST_BY_COFACTORS} rows"
        )
    return _square(ledger, tensor, batch)


def _cholesky(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    is_lower = core_of(node).lower

    def entry(at: Indexes) -> sp.Expr:
        matrix = _square(walk.ledger, inputs[0], at[:-2], is_lower)
        return MatrixElement(Cholesky(matrix), *(at[-2:] if is_lower else at[:-3:-1]))

    return made_from(inputs, inputs[0].shape, entry, _unless_singular(inputs))


class _Factored(NamedTuple):
    """A Cholesky factor of `matrix`, made from its lower triangle or not, and now lower or not."""

    matrix: Tensor
    reads_lower: bool
    is_lower: bool

    def whole(self, ledger: Ledger, batch: Indexes) -> sp.MatrixExpr:
        return _square(ledger, self.matrix, batch, self.reads_lower)


def _factored(walk: Walk, variable: Any) -> _Factored | None:
    node = walk.node_of(variable)
    if name_of(node) == "Cholesky":
        return _Factored(walk.tensor(node.inputs[0]), *[core_of(node).lower] * 2)
    if name_of(node) != "DimShuffle" or (found := _factored(walk, node.inputs[0])) is None:
        return None
    order, rank = list(node.op.new_order), node.inputs[0].ndim
    if order[:-2] != ["x"] * (len(order) - rank) + [*range(rank - 2)] or "x" in order[-2:]:
        return None
    return found._replace(is_lower=found.is_lower == (order[-1] == rank - 1))


def _definite_inverse(whole: sp.MatrixExpr) -> list[sp.MatrixExpr]:
    """As factors. Cofactors would not notice a matrix that is not positive definite."""
    if whole.rows.is_Integer and whole.rows <= _LARGEST_BY_COFACTORS:
        return [sp.Inverse(sp.Transpose(Cholesky(whole))), sp.Inverse(Cholesky(whole))]
    return [sp.Inverse(whole)]


def _plain_inverse(ledger: Ledger, op: Any, matrix: Tensor, batch: Indexes) -> list[sp.MatrixExpr]:
    if op.assume_a == "pos" and matrix.shape[-1] > 1:  # SciPy just divides by one number.
        return _definite_inverse(_square(ledger, matrix, batch, op.lower))
    whole = _general(ledger, matrix, batch)
    if op.assume_a not in ("gen", "sym", "pos"):
        raise Unsupported(f"a solve that assumes a {op.assume_a} matrix")
    return [sp.Inverse(whole if op.assume_a == "gen" else _square(ledger, matrix, batch, op.lower))]


def _inverse_of(walk: Walk, node: Any, matrix: Tensor) -> Callable[[Indexes], list[sp.MatrixExpr]]:
    """The factors of the inverse that a solve applies, at each point of the batch."""
    name, ledger = name_of(node), walk.ledger
    if name == "Solve":
        return lambda batch: _plain_inverse(ledger, core_of(node), matrix, batch)
    is_lower, known = core_of(node).lower, _factored(walk, node.inputs[0])
    is_unit = getattr(core_of(node), "unit_diagonal", False)

    def triangle(batch: Indexes) -> sp.MatrixExpr:
        def entry(row: sp.Expr, column: sp.Expr) -> sp.Expr:
            own = matrix.number((*batch, row, column))
            own = choice(sp.Eq(row, column), sp.S.One, own) if is_unit else own
            return choice(sp.Ge(row, column) if is_lower else sp.Le(row, column), own, ZERO)

        return _matrix(ledger, (matrix.shape[-1],) * 2, entry)

    @cache
    def factors(batch: Indexes) -> list[sp.MatrixExpr]:
        if known is not None and known.is_lower == is_lower and not is_unit:
            whole = known.whole(ledger, batch)
            root = Cholesky(whole) if is_lower else sp.Transpose(Cholesky(whole))
            return _definite_inverse(whole) if name == "CholeskySolve" else [sp.Inverse(root)]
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
    (matrix, right), rank, ledger = inputs, core_of(node).b_ndim, walk.ledger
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
    return made_from(inputs, shape, entry, _unless_singular(inputs))


def _inverse(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    def entry(at: Indexes) -> sp.Expr:
        return MatrixElement(sp.Inverse(_general(walk.ledger, inputs[0], at[:-2])), *at[-2:])

    return made_from(inputs, inputs[0].shape, entry, _unless_singular(inputs))


def _determinant(walk: Walk, node: Any, inputs: list[Tensor]) -> list[Tensor]:
    def value(batch: Indexes) -> sp.Expr:
        return sp.Determinant(_general(walk.ledger, inputs[0], batch))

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
            found = "Sqr" if power.span.point == 2 else found
        variable = node.inputs[0] if found == name else None
    return variable


def _sum(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """The two sums of a multivariate normal, as a solve and a determinant. Through the factor's own
    derivative they would cost four times as much."""
    plain, ledger, rank = reduced(walk, node, inputs), walk.ledger, len(inputs[0].shape)
    if not rank or list(range(rank) if node.op.axis is None else node.op.axis) != [rank - 1]:
        return plain
    root = _operand(walk, node.inputs[0], "Log", "ExtractDiag")
    diagonal = None if root is None else walk.node_of(_operand(walk, node.inputs[0], "Log"))
    if root is not None and (logged := _factored(walk, root)) and _is_main(diagonal):
        return made_from(inputs, plain.shape, _half_log_det(walk, node, logged), plain.span)
    root = _operand(walk, node.inputs[0], "Sqr", "SolveTriangular")
    if root is None or not (found := _factored(walk, root)):
        return plain
    solve = walk.node_of(_operand(walk, node.inputs[0], "Sqr"))
    op = core_of(solve)
    if op.b_ndim != 1 or op.unit_diagonal or not (op.lower and found.is_lower):
        return plain
    if found.matrix.shape[-1] <= _LARGEST_BY_COFACTORS and not _has_log_determinant(walk, root):
        return plain
    right = walk.tensor(solve.inputs[1])

    def entry(batch: Indexes) -> sp.Expr:
        gap = _matrix(ledger, (right.shape[-1], 1), lambda k, _: right.number((*batch, k)))
        form = sp.MatMul(sp.Transpose(gap), sp.Inverse(found.whole(ledger, batch)), gap)
        return sp.Trace(form)

    return made_from(inputs, plain.shape, entry, plain.span)


def _half_log_det(walk: Walk, node: Any, factor: _Factored) -> Callable[[Indexes], sp.Expr]:
    """It is NaN unless the matrix is positive definite. The compiler takes no factor of two rows,
    and their determinant is positive for a negative definite matrix too."""
    matrix = factor.matrix
    corner = Tensor(matrix.shape[:-2], lambda at: matrix.number((*at, ZERO, ZERO)), matrix.span)
    is_open = matrix.shape[-1] == 2 and not walk.assumes(node, Margin(corner, "positive"))

    def entry(batch: Indexes) -> sp.Expr:
        whole = factor.whole(walk.ledger, batch)
        edge = open_wall(corner.number(batch)) if is_open else ZERO
        return sp.log(sp.Determinant(whole)) / 2 + covariance(whole) + edge

    return entry


def _has_log_determinant(walk: Walk, root: Any) -> bool:
    """Whether the graph has the logarithms of this factor's diagonal, which are NaN unless it
    exists."""
    while name_of(node := walk.node_of(root)) == "DimShuffle":
        root = node.inputs[0]
    logs = (v for v in walk.graph() if name_of(walk.node_of(v)) == "Log")
    return any(_operand(walk, v, "Log", "ExtractDiag") is walk.resolved(root) for v in logs)


def _is_main(diagonal: Any) -> bool:
    """Whether it takes the main diagonal of the last two axes."""
    op, rank = diagonal.op, diagonal.inputs[0].ndim
    return not op.offset and {op.axis1 % rank, op.axis2 % rank} == {rank - 2, rank - 1}


def _diagonal(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """That of a factor is positive wherever the factor exists."""
    (found,) = selection(walk, node, inputs)
    is_positive = _is_main(node) and _factored(walk, node.inputs[0])
    span = POSITIVE._replace(nan=True)
    return made_from(inputs, found.shape, found.entry, span) if is_positive else found


RULES: dict[str, Rule] = {
    **dict.fromkeys(["Solve", "SolveTriangular", "CholeskySolve"], _solve),
    **dict.fromkeys(["Det", "SLogDet"], _determinant),
    "ExtractDiag": _diagonal,
    "Cholesky": _cholesky,
    "MatrixInverse": _inverse,
    "Sum": _sum,
}
