"""Sums of products: of matrices, dense or sparse, and convolutions."""

from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from . import spans
from .graphs import name_of
from .ledger import Ledger
from .numbers import Unsupported
from .tensors import ZERO, Indexes, Known, Rule, Tensor, Walk, lazy_choice, made_from

_WIDEST_WRITTEN_OUT = 16
"""Up to so many nonzeros in a row, a sparse design is written as a few effects picked by group,
which conditional whitening can read."""


def _span(length: int, left: Tensor, right: Tensor) -> spans.Span:
    return spans.repeated(spans.multiply(left.span, right.span), length)


def _dot(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    left, right = inputs
    if min(len(left.shape), len(right.shape)) < 2 or node.outputs[0].dtype == "bool":
        raise Unsupported(f"{node.op} of a vector, or of conditions")
    length = _same(left.shape[-1], right.shape[-2])

    def entry(at: Indexes) -> sp.Expr:
        *batch, row, column = at
        return walk.ledger.fold(
            lambda k: left.number((*batch, row, k)) * right.number((*batch, k, column)), length
        )

    shape = *np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), left.shape[-2], right.shape[-1]
    return made_from(inputs, shape, entry, _span(length, left, right))


def _same(length: int, other: int) -> int:
    if length != other:
        raise ValueError(f"a product meets {length} entries with {other}")
    return length


def _sparse_dot(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """A sparse matrix of data, on either side of a dense vector or matrix."""
    sides = [k for k, p in enumerate(inputs) if isinstance(p, Known) and sparse.issparse(p.value)]
    if not sides or hasattr(node.outputs[0].type, "format"):
        raise Unsupported("a sparse matrix that depends on an unknown")
    is_left, data, dense = sides[0] == 0, inputs[sides[0]], inputs[1 - sides[0]]
    assert isinstance(data, Known)
    matrix = sparse.csr_array(data.value if is_left else data.value.T, copy=True)
    matrix.sum_duplicates()
    _same(matrix.shape[1], dense.shape[0 if is_left else -1])
    row_times = _row_sums(walk.ledger, matrix, data.name)

    def entry(at: Indexes) -> sp.Expr:
        if is_left:
            return row_times(at[0], lambda k: dense.number((k, *at[1:])))
        return row_times(at[-1], lambda k: dense.number((*at[:-1], k)))

    rows = matrix.shape[0]
    shape = (rows, *dense.shape[1:]) if is_left else (*dense.shape[:-1], rows)
    span = spans.repeated(spans.multiply(data.span, dense.span), 0, matrix.shape[1])
    return made_from(inputs, shape, entry, span)


def _row_sums(ledger: Ledger, matrix: Any, name: str) -> Any:
    """A function of a row, and of the entries that it multiplies."""
    counts = np.diff(matrix.indptr)
    if counts.max(initial=0) <= _WIDEST_WRITTEN_OUT:
        columns = []
        for k in range(counts.max(initial=0)):
            places = np.minimum(matrix.indptr[:-1] + k, matrix.nnz - 1)
            weights = np.where(k < counts, matrix.data[places], 0)
            picks = ledger.positions(matrix.indices[places].astype(np.int64), matrix.shape[1])
            columns.append((ledger.reader(weights, name), picks))
        return lambda row, other: sp.Add(*(w((row,)) * other(k((row,))) for w, k in columns))
    tables = matrix.indptr[:-1], matrix.indptr[1:], matrix.indices
    first, stop, pick = (ledger.reader(table, "index") for table in tables)
    weight = ledger.reader(matrix.data, name)

    def ragged(row: sp.Expr, other: Any) -> sp.Expr:
        k = ledger.index()
        return sp.Sum(weight((k,)) * other(pick((k,))), (k, first((row,)), stop((row,)) - 1))

    return ragged


def _convolution(walk: Walk, node: Any, inputs: list[Tensor]) -> Tensor:
    """A sum over the shorter of the two."""
    *arrays, mode = inputs
    if mode.span.point is None:
        raise Unsupported(f"{name_of(node)} in a mode that is not fixed")
    short, long = sorted(arrays, key=lambda part: part.shape[-1])
    width, length, is_full = short.shape[-1], long.shape[-1], bool(mode.span.point)
    ledger = walk.ledger

    def entry(at: Indexes) -> sp.Expr:
        *batch, t = at

        def term(k: sp.Expr) -> sp.Expr:
            place = t - k if is_full else t + ledger.size(width) - 1 - k
            ends = (sp.Ge(ledger.concrete(place), 0), sp.Lt(ledger.concrete(place), length))
            return lazy_choice(
                sp.And(*ends) if is_full else sp.true,
                lambda: short.number((*batch, k)) * long.number((*batch, place)),
                lambda: ZERO,
            )

        return ledger.fold(term, width)

    count = length + width - 1 if is_full else length - width + 1
    shape = *np.broadcast_shapes(short.shape[:-1], long.shape[:-1]), count
    span = spans.repeated(spans.multiply(short.span, long.span), 1, width)
    return made_from(arrays, shape, entry, span)


RULES: dict[str, Rule] = {
    "Dot": _dot,
    "Convolve1d": _convolution,
    **dict.fromkeys(["sparse.Dot", "sparse.StructuredDot"], _sparse_dot),
}
