"""Make a map of a design, from the quadratics of its terms at some points."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._outline import NO_EFFECT, Term
from ..._runtime.tape import ONE
from .base import Map, jitter_of
from .conditional import ConditionalMap
from .design import Design, Share
from .fixed import FixedMap, cholesky
from .quadratics import Quadratic, averaged, columns_at, gram
from .warp import Warp

_CONCAVE_SHARES = (0.98, 0.9, 0.7, 0.4)
"""Rows that bend down mostly cancel against others. As much of them is kept as leaves the sum
positive definite; otherwise none."""
_SLACK = 1e-8
"""The jitter for that test, since the sum may well be singular."""

Entries = tuple[Ints, Ints, Floats]
"""Rows of the table, the tape's values that they take, and the coefficients."""


class Assembly:
    """Fits to `points`, in the model's own unknowns.

    Where the terms leave an effect with less curvature than `least`, a spring makes up the rest.
    """

    def __init__(self, design: Design, points: Floats, least: Floats) -> None:
        self._design, self._pattern, self._dim = design, design.pattern, design.outline.dim
        self._tape, self._centre = design.outline.tape.copy(), points.mean(axis=0)
        self._b = len(self._pattern.places) + design.rank * self._dim
        values = self._tape.values(points)
        fits = [_quadratic(share, values, points) for share in design.shares]
        pairs = zip(design.shares, fits, strict=True)
        self._entries = list(self._entries_of(pairs, self._concave_share(fits)))
        if not design.is_exact:
            self._entries += self._springs(least)

    def map(self, jitters: float = 1.0) -> Map | None:
        jitter = jitters * jitter_of(self._pattern)
        table, hyper = self._table(self._entries, jitter), self._design.outline.hyper
        if not len(hyper):
            return FixedMap.of(self._pattern, self._at_centre(table), self._dim)
        return ConditionalMap(
            self._pattern,
            hyper,
            self._tape.steps,
            self._tape.constants,
            table.indptr.astype(np.int64),
            table.indices.astype(np.int64),
            table.data,
            frames=np.zeros((0, 2)),
            pairs=np.zeros((0, 4), np.int64),
            warp=Warp.none(),
        )

    def coordinates(self, unknowns: Floats) -> Floats:
        """The inverse of the map, at a few points. Those at which Q has no factor are left out."""
        table = self._table(self._entries, jitter_of(self._pattern))
        hyper = self._design.outline.hyper
        found, frozen = np.full_like(unknowns, np.nan), dict[bytes, FixedMap | None]()
        for k, point in enumerate(unknowns):
            if (key := point[hyper].tobytes()) not in frozen:
                values = table @ self._tape.values(point[None])[:, 0]
                frozen = {key: FixedMap.of(self._pattern, values, self._dim)}
            if (map := frozen[key]) is not None:
                found[k] = map.coordinates(point)
        return found[np.isfinite(found).all(axis=1)]

    def _table(self, entries: Sequence[Entries], jitter: float) -> Any:
        from scipy import sparse

        rows, monomials, coefficients = map(np.concatenate, zip(*entries, strict=True))
        growth = np.ones(self._b + self._dim)
        growth[self._pattern.starts[:-1]] += jitter
        shape = len(growth), self._tape.length
        return sparse.csr_array((coefficients * growth[rows], (rows, monomials)), shape=shape)

    def _at_centre(self, table: Any) -> Floats:
        return table @ self._tape.values(self._centre[None])[: table.shape[1], 0]

    def _concave_share(self, fits: list[Quadratic]) -> float:
        """The terms that follow the hyperparameters may fade away, so they are not counted on."""
        if not any(np.any(fit.concave) for fit in fits):
            return 0.0
        at_centre = self._tape.values(self._centre[None])[:, 0]
        none, concave = np.zeros((2, len(self._pattern.places)))
        for part, fit in zip(self._design.shares, fits, strict=True):
            if not _fades(part.term):
                none += self._in_q(part, fit.curvature - fit.concave, at_centre)
                concave += self._in_q(part, fit.concave, at_centre) if np.any(fit.concave) else 0
        diagonal = self._pattern.starts[:-1]
        for share in _CONCAVE_SHARES:
            values = none + share * concave
            values[diagonal] += _SLACK * none[diagonal] + (none[diagonal] == 0)
            if cholesky(self._pattern, values) is not None:
                return share
        return 0.0

    def _in_q(self, share: Share, curvature: Floats | float, values: Floats) -> Floats:
        """What a term with this curvature adds to each entry of Q, at the tape's `values`."""
        term, pattern = share.term, self._pattern
        left, right, products = gram(term.forms, curvature * ~share.apart)
        rows, columns = term.places[left], term.places[right]
        kept = (rows != NO_EFFECT) & (columns != NO_EFFECT)
        kept &= (
            rows == columns if share.is_diagonal else pattern.ranks[rows] >= pattern.ranks[columns]
        )
        factors = values[term.factors]
        products = products * (values[term.weights] * factors)[left] * factors[right]
        entries = pattern.entries(rows[kept], columns[kept])
        return np.bincount(entries, products[kept], len(pattern.places)).astype(float)

    def _entries_of(
        self, fits: Iterable[tuple[Share, Quadratic]], concave: float
    ) -> Iterator[Entries]:
        first_row = len(self._pattern.places)
        for share, fit in fits:
            term, (curvature, slope) = share.term, fit.kept(concave)
            scales, own = self._tape.multiply(term.weights, term.factors), term.places != NO_EFFECT
            pull = -(term.forms.T @ slope.ravel())
            for row in np.flatnonzero(share.apart):
                form = term.forms[[row]].toarray()[0] * np.sqrt(max(curvature[0, 0, row], 0))
                used, offsets = np.flatnonzero(form * own), np.flatnonzero(form * ~own)
                yield first_row + term.places[used], term.factors[used], form[used]
                left, right = (a.ravel() for a in np.meshgrid(used, offsets))
                monomials = self._tape.multiply(scales[left], term.factors[right])
                yield self._to_b(share, left, monomials, -form[left] * form[right])
                first_row += self._dim
            found = gram(term.forms, curvature * ~share.apart)
            left, right, values = (a[own[found[0]]] for a in found)
            if share.is_diagonal:
                is_held = own[right] & (term.places[left] != term.places[right])
                held = values[is_held] * fit.columns[right[is_held]]
                pull -= np.bincount(left[is_held], held, len(pull))
                left, right, values = (a[~is_held] for a in (left, right, values))
            used = np.flatnonzero(own * pull)
            yield self._to_b(share, used, scales[used], pull[used])
            yield from self._products(share, scales, left, right, values)

    def _products(
        self, share: Share, scales: Ints, left: Ints, right: Ints, values: Floats
    ) -> Iterator[Entries]:
        """Products of two columns: for Q, or for b where the second has no effect."""
        term, ranks = share.term, self._pattern.ranks
        rows, columns = term.places[left], term.places[right]
        in_b = columns == NO_EFFECT
        in_q = ~in_b & (ranks[rows] >= ranks[columns])
        in_b_of, in_q_of = (
            self._tape.multiply(scales[left[k]], term.factors[right[k]]) for k in (in_b, in_q)
        )
        yield self._to_b(share, left[in_b], in_b_of, -values[in_b])
        yield self._pattern.entries(rows[in_q], columns[in_q]), in_q_of, values[in_q]

    def _to_b(self, share: Share, columns: Ints, monomials: Ints, values: Floats) -> Entries:
        return self._b + share.term.places[columns], monomials, values

    def _springs(self, least: Floats) -> list[Entries]:
        diagonal, order = self._pattern.starts[:-1], self._pattern.order
        lack = least[order] - self._at_centre(self._table(self._entries, 0))[diagonal]
        slack = np.flatnonzero(lack > 0)
        ones, places = np.full(len(slack), ONE), order[slack]
        return [
            (diagonal[slack], ones, lack[slack]),
            (self._b + places, ones, lack[slack] * self._centre[places]),
        ]


def _fades(term: Term) -> bool:
    return bool(term.degree and ((term.weights != ONE) | (term.factors != ONE)).any())


def _quadratic(share: Share, values: Floats, points: Floats) -> Quadratic:
    if share.quadratic is None:
        return averaged(share.term, values, points)
    if not share.is_diagonal:
        return share.quadratic
    return replace(share.quadratic, columns=columns_at(share.term, values, points).mean(axis=1))
