"""Choose the entries of Q that a map can afford, from the formula and the data alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array, Floats
from ..._outline import NO_EFFECT, Outline, Term
from ..._runtime.tape import ONE
from . import conditional, fixed
from .pattern import Pattern
from .quadratics import Quadratic, exact, gram

_DENSE_ROW, _LEAST_DENSE_ROW, _MOST_DENSE_ROWS = 4, 32, 8
"""A row is dense with this many times the root of the dimension in entries, and at least so many.
A few such rows stay apart from the factor, which they would fill."""
_DEARER, _FREE_OPERATIONS = 60, 1e7
"""A map may cost this many gradients, or this much. A funnel or a long chain costs far more."""
_MOST_ENTRIES, _MOST_LANE_ENTRIES = 1e7, 3e6
"""Of a factor. Each takes 256 bytes in every thread where each lane has its own."""
_MOST_UPDATES, _MOST_OPERATIONS = 3e7, 2e10
"""Of a factorisation: in the lanes, where each has an index, and once for all of them."""
_MOST_PRODUCTS = 2e10
"""To find the entries of one term."""
_DATA_RICH = 3
"""Rows for each effect. Such a term has most of its curvature on the diagonal."""


@dataclass(frozen=True, eq=False)
class Share:
    """What a term gives to Q. `apart` marks its dense rows. A polynomial has its `quadratic`.

    With `is_diagonal`, each of its effects sees the others as fixed at their means.
    """

    term: Term
    apart: Array
    quadratic: Quadratic | None
    is_diagonal: bool = False


@dataclass(frozen=True, eq=False)
class Design:
    outline: Outline
    shares: tuple[Share, ...]
    pattern: Pattern

    @property
    def rank(self) -> int:
        return sum(int(share.apart.sum()) for share in self.shares)

    @property
    def is_exact(self) -> bool:
        """Whether there is nothing to fit."""
        return self.outline.is_gaussian and not any(share.is_diagonal for share in self.shares)


def design_for(outline: Outline, gradient_cost: float) -> Design | None:
    """The whole pattern or, under hyperparameters, the data's diagonal if the whole is too dear."""
    from scipy import sparse

    effects = np.setdiff1d(np.arange(outline.dim), outline.hyper)
    shares = _shares(outline)
    if not len(effects) or any(_products(share) > _MOST_PRODUCTS for share in shares):
        return None
    graphs = [_graph(share, outline.dim) for share in shares]
    rich = [k for k, share in enumerate(shares) if len(outline.hyper) and _is_data_rich(share.term)]
    rich.sort(key=lambda k: graphs[k].nnz)
    budget = max(_DEARER * gradient_cost, _FREE_OPERATIONS)
    while True:
        kept = [g for g, share in zip(graphs, shares, strict=True) if not share.is_diagonal]
        graph = sum(kept, sparse.csr_array((outline.dim, outline.dim)))
        most = _MOST_LANE_ENTRIES if len(outline.hyper) else _MOST_ENTRIES
        pattern = Pattern.of(graph, effects, min(most, budget / 9))
        if pattern is not None and _fits(design := Design(outline, tuple(shares), pattern), budget):
            return design
        if not rich:
            return None
        k = rich.pop()
        shares[k] = Share(shares[k].term, shares[k].apart, shares[k].quadratic, is_diagonal=True)


def _fits(design: Design, budget: float) -> bool:
    pattern, rank = design.pattern, design.rank
    if len(design.outline.hyper):
        cost = conditional.cost_of(pattern, rank, 4 * design.outline.tape.length)
        return pattern.operations <= _MOST_UPDATES and cost <= budget
    return pattern.operations <= _MOST_OPERATIONS and fixed.cost_of(pattern, rank) <= budget


def _shares(outline: Outline) -> list[Share]:
    least = max(_DENSE_ROW * np.sqrt(outline.dim), _LEAST_DENSE_ROW)
    shares, room = [], _MOST_DENSE_ROWS
    for term in outline.terms:
        quadratic = exact(term, outline.dim) if term.degree else None
        apart = np.zeros(term.rows, bool)
        if term.count == 1 and term.degree != 1 and (term.weights == ONE).all():
            apart = np.diff(term.forms.indptr) >= least
        if apart.sum() > room:
            apart[:] = False
        room -= int(apart.sum())
        shares.append(Share(term, apart, quadratic))
    return shares


def _joins(share: Share) -> Floats:
    """Which forms of each row can have a second derivative."""
    count = share.term.count
    if share.quadratic is None:
        return np.ones((count, count, 1)) * ~share.apart
    return 1.0 * (share.quadratic.curvature != 0) * ~share.apart


def _products(share: Share) -> float:
    lengths = np.diff(share.term.forms.indptr).reshape(share.term.count, -1)
    return float(np.einsum("ir,ijr,jr->", lengths, _joins(share), lengths))


def _graph(share: Share, dim: int) -> Any:
    from scipy import sparse

    places, found = (
        share.term.places,
        gram(share.term.forms.astype(bool).astype(float), _joins(share)),
    )
    rows, columns = places[found.row], places[found.col]
    keep = (rows != NO_EFFECT) & (columns != NO_EFFECT)
    return sparse.csr_array((found.data[keep], (rows[keep], columns[keep])), shape=(dim, dim))


def _is_data_rich(term: Term) -> bool:
    return term.degree != 1 and term.rows >= _DATA_RICH * len(np.unique(term.places))
