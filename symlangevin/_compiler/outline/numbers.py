"""Put the data into the parts of a potential, to make its `Outline`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from ..._arrays import Array, Floats
from ..._outline import NO_EFFECT, Outline, Term
from ..ir.calculus import tangent
from ..ir.evaluate import Grid
from ..ir.nodes import Loop, Staged, Unknown, fresh_index, varies
from ..ir.program import Binding
from .parts import NoOutline, Part, Place, Splitter, is_choice_by_data
from .taping import Taper

_MOST_ENTRIES = 3e7
"""Of the forms of one term. Each takes some 100 bytes on the way."""


def outline_of(potential: sp.Expr, binding: Binding, hyper: Array) -> Outline | None:
    """`hyper` marks the unknowns to take for hyperparameters."""
    splitter, taper = Splitter(binding, hyper), Taper()
    try:
        with np.errstate(all="ignore"):
            terms = [_term(part, splitter, taper) for part in splitter.parts(potential)]
    except NoOutline:
        return None
    kept = tuple(term for term in terms if (term.places != NO_EFFECT).any())
    return Outline(binding.dim, np.flatnonzero(hyper), taper.tape, kept) if kept else None


@dataclass(frozen=True)
class _Piece:
    """`data` * `factor` * `rest`: a summand of a form. Once it is whole, `rest` is a read or 1."""

    place: Place
    data: sp.Expr
    factor: sp.Expr
    rest: sp.Expr


def _pieces(piece: _Piece, splitter: Splitter) -> Iterator[_Piece]:
    """Brackets are multiplied out wherever that keeps a row's data out of the factor."""
    place, rest = piece.place, piece.rest
    data, factor, moving = splitter.factors(rest, place)
    if not moving:
        sums = [f for f in sp.Mul.make_args(factor) if f.is_Add or isinstance(f, Loop)]
        moving = [f for f in sums if f.free_symbols][:1]
        factor = sp.Mul(*(f for f in sp.Mul.make_args(factor) if f not in moving))
    rest = sp.Mul(*moving)
    piece = _Piece(place, piece.data * data, piece.factor * factor, rest)
    if rest.is_Add:
        inner = [(place, term) for term in rest.args]
    elif isinstance(rest, Loop):
        inner = [place.within(rest)]
    elif is_choice_by_data(rest):
        inner = list(place.sides(rest))
    else:
        yield piece
        return
    for place, rest in inner:
        yield from _pieces(replace(piece, place=place, rest=rest), splitter)


def _term(part: Part, splitter: Splitter, taper: Taper) -> Term:
    from scipy import sparse

    outer, dim = splitter.grid(part.place), splitter.binding.dim
    size, weights = prod(outer.shape), taper.record(part.weight, outer)
    found: list[list[Array]] = []
    for number, form in enumerate(part.forms):
        for piece in _pieces(_Piece(part.place, sp.S.One, sp.S.One, form), splitter):
            grid = splitter.grid(piece.place)
            if prod(grid.shape) + sum(len(entries[0]) for entries in found) > _MOST_ENTRIES:
                raise NoOutline
            values = np.where(splitter.live(piece.place), grid.value(piece.data), 0.0)
            rows = number * size + np.arange(size).reshape(outer.shape)
            labels = weights, *_column(piece, grid, splitter.hyper, taper)
            keep = np.broadcast_to(np.isfinite(values) & (values != 0), grid.shape)
            found.append([np.broadcast_to(a, grid.shape)[keep] for a in (values, rows, *labels)])
    values, rows, weights, factors, places = map(np.concatenate, zip(*found, strict=True))
    scales, which = np.unique(weights * taper.tape.length + factors, return_inverse=True)
    keys, columns = np.unique(which * (dim + 1) + places + 1, return_inverse=True)
    forms = sparse.csr_array((values, (rows, columns)), shape=(len(part.forms) * size, len(keys)))
    weights, factors = np.divmod(scales[keys // (dim + 1)], taper.tape.length)
    slopes = _Slopes(part, splitter.binding, splitter.live(part.place))
    return Term(forms, len(part.forms), weights, factors, keys % (dim + 1) - 1, slopes, part.degree)


def _column(piece: _Piece, grid: Grid, hyper: Array, taper: Taper) -> tuple[Any, Any]:
    """The factor and the effect at each point. A hyperparameter among effects joins the factor."""
    factors = taper.record(piece.factor, grid)
    if not varies(piece.rest):
        return factors, np.array(NO_EFFECT)
    assert isinstance(piece.rest, Unknown)
    places = grid.positions(piece.rest)
    if not hyper[places].any():
        return factors, places
    with_read = taper.record(piece.factor * piece.rest, grid)
    return np.where(hyper[places], with_read, factors), np.where(hyper[places], NO_EFFECT, places)


def _slope(body: sp.Expr, form: Staged) -> sp.Expr:
    return tangent(body, lambda read: sp.S(int(read == form)))


class _Slopes:
    """`Term.slopes`. It is NaN in the rows that a guard leaves out."""

    def __init__(self, part: Part, binding: Binding, live: Any) -> None:
        self._place, self._binding, self._live = part.place, binding, live
        self._names = {Staged(k): sp.Symbol(f"form{k}") for k in range(len(part.forms))}
        self._slopes = [_slope(part.body, form).xreplace(self._names) for form in self._names]

    def __call__(self, forms: Floats, points: Floats) -> Floats:
        index, outer = fresh_index(), Grid(self._binding).enter_all(self._place.ranges)
        grid = outer.enter(index, sp.S.Zero, sp.S(len(points) - 1))
        named = zip(self._names.values(), forms.reshape(-1, *grid.shape), strict=True)
        which, indexes = grid.indexes[index], {**grid.indexes, **dict(named)}
        grid = replace(grid, indexes=indexes, unknowns=lambda positions: points[which, positions])
        live, found = self._live, np.empty((len(forms), *grid.shape))
        for number, slope in enumerate(self._slopes):
            found[number] = (
                grid.value(slope) if live is True else np.where(live, grid.value(slope), np.nan)
            )
        return found.reshape(forms.shape)
