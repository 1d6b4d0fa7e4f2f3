"""Choose the entries of Q that a map can afford, from the formula and the data alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
_DEAR, _DEAR_IF_BENT = 10, 4
"""Under a diagonal the chains can take so many times the gradients, so it must save as much. Where
a term bends several forms together, as in a product of effects, the whole factor fits less well."""
_LEAST_ENTRY_COST = 15
_MOST_IN_LANES, _MOST_SHARED = (3e6, 3e7), (1e7, 2e10)
"""The entries of a factor, and the products of its factorisation. With one for each lane, an entry
takes 256 bytes in every thread, and a product has an index."""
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
    def cost(self) -> float:
        """The operations that its map will add to a gradient."""
        if not len(self.outline.hyper):
            return fixed.cost_of(self.pattern, self.rank)
        return conditional.cost_of(self.pattern, self.rank, 4 * self.outline.tape.length)

    @property
    def is_exact(self) -> bool:
        """Whether there is nothing to fit."""
        return self.outline.is_gaussian and self.is_whole

    @property
    def is_whole(self) -> bool:
        return not any(share.is_diagonal for share in self.shares)


def designs_for(outline: Outline, gradient_cost: float) -> Iterator[Design]:
    """Those that can be afforded, in the order in which to try them.

    Under hyperparameters, a term with many rows for each effect may keep only its diagonal. That
    is tried first where it is far cheaper, and the metric on top can make up the rest.
    """
    shares = _shares(outline)
    if len(outline.hyper) == outline.dim or any(_products(s) > _MOST_PRODUCTS for s in shares):
        return
    graphs = [_graph(share, outline.dim) for share in shares]
    budget = max(_DEARER * gradient_cost, _FREE_OPERATIONS)
    whole = _design(outline, shares, graphs, budget)
    is_bent = any(term.degree is None and term.count > 1 for term in outline.terms)
    saving = _DEAR_IF_BENT if is_bent else _DEAR
    worthwhile = np.inf if whole is None else (whole.cost + gradient_cost) / saving - gradient_cost
    if worthwhile > 0 and len(outline.hyper) and any(_is_data_rich(share.term) for share in shares):
        thinned = [replace(share, is_diagonal=_is_data_rich(share.term)) for share in shares]
        diagonal = _design(outline, thinned, graphs, budget)
        if diagonal is not None and diagonal.cost < worthwhile:
            yield diagonal
    if whole is not None:
        yield whole


def _design(
    outline: Outline, shares: list[Share], graphs: list[Any], budget: float
) -> Design | None:
    from scipy import sparse

    kept = [graph for graph, share in zip(graphs, shares, strict=True) if not share.is_diagonal]
    graph = sum(kept, sparse.csr_array((outline.dim, outline.dim)))
    entries, operations = _MOST_IN_LANES if len(outline.hyper) else _MOST_SHARED
    effects = np.setdiff1d(np.arange(outline.dim), outline.hyper)
    pattern = Pattern.of(graph, effects, min(entries, budget / _LEAST_ENTRY_COST))
    if pattern is None or pattern.operations > operations:
        return None
    design = Design(outline, tuple(shares), pattern)
    return design if design.cost <= budget else None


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

    *ends, values = gram(share.term.forms.astype(bool).astype(float), _joins(share))
    rows, columns = (share.term.places[end] for end in ends)
    keep = (rows != NO_EFFECT) & (columns != NO_EFFECT)
    return sparse.csr_array((values[keep], (rows[keep], columns[keep])), shape=(dim, dim))


def _is_data_rich(term: Term) -> bool:
    """A square with no offset is a prior, such as of neighbours' differences, whatever its rows."""
    is_data = term.degree is None or (term.degree == 2 and (term.places == NO_EFFECT).any())
    return bool(is_data) and term.rows >= _DATA_RICH * len(np.unique(term.places))
