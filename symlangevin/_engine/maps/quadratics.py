"""Fit a quadratic to each row of a term, over some points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._outline import NO_EFFECT, Term

_SECANT, _LEAST_SECANT = 0.5, 1e-5
"""Curvature is measured over this share of a form's spread, which averages over a kink; and over at
least this share of its size."""
_NUMBERS_AT_ONCE = 1e5
_MOSTLY_FULL, _SMALL = 0.2, 2e6
"""Forms with this share of their entries filled are multiplied as dense matrices. So are those that
take fewer operations than it does to set sparse ones up."""


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Each row's `slope` (form, row) and `curvature` (form, form, row) about its `centre`.

    `concave` is the part of the curvature that bends down. `columns` are the term's, at the centre.
    """

    centre: Floats
    slope: Floats
    curvature: Floats
    concave: Floats | float
    columns: Floats

    def kept(self, share: float) -> tuple[Floats, Floats]:
        """The curvature with this share of its concave part, and the slope at 0 to match."""
        curvature = self.curvature - (1 - share) * self.concave
        return curvature, self.slope - np.einsum("ijr,jr->ir", curvature, self.centre)


def columns_at(term: Term, values: Floats, points: Floats) -> Floats:
    """(column, point). `values` are the tape's at the points."""
    effects = np.where((term.places == NO_EFFECT)[:, None], 1.0, points.T[term.places])
    return values[term.factors] * effects


def exact(term: Term, dim: int) -> Quadratic:
    """For a polynomial, whose slopes at 0 and at the unit vectors say all."""
    count = term.count
    forms = np.repeat(np.eye(count, count + 1)[..., None], term.rows, axis=2)
    slopes = np.nan_to_num(term.slopes(forms, np.zeros((count + 1, dim))), posinf=0, neginf=0)
    return Quadratic(forms[:, -1], slopes[:, -1], slopes[:, :-1] - slopes[:, -1:], 0.0, np.zeros(0))


def averaged(term: Term, values: Floats, points: Floats) -> Quadratic:
    """Points at which a row is undefined count as 0 for it."""
    count, columns = term.count, columns_at(term, values, points)
    forms = np.ascontiguousarray(
        (term.forms @ columns).reshape(count, term.rows, -1).swapaxes(1, 2)
    )
    centre = forms.mean(axis=1)
    steps = np.maximum(_SECANT * forms.std(axis=1), _LEAST_SECANT * (np.abs(centre) + 1e-3))
    slope, curvature = np.zeros_like(centre), np.zeros((count, *centre.shape))
    moves = (
        np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]).T[..., None] * steps[:, None]
    )
    at_once = max(1, int(_NUMBERS_AT_ONCE / moves.size))
    for first in range(0, len(points), at_once):
        some = slice(first, first + at_once)
        moved = forms[:, None, some] + moves[:, :, None]
        found = term.slopes(
            moved.reshape(count, -1, term.rows), np.tile(points[some], (moves.shape[1], 1))
        ).reshape(moved.shape)
        slope += _total(found[:, 0])
        for k in range(count):
            curvature[k] += _total(found[:, 1 + k] - found[:, 1 + count + k]) / (2 * steps[k])
    curvature = np.nan_to_num(curvature + curvature.swapaxes(0, 1), posinf=0, neginf=0) / (
        2 * len(points)
    )
    concave = _concave_part(curvature)
    return Quadratic(centre, slope / len(points), curvature, concave, columns.mean(axis=1))


def _total(slopes: Floats) -> Floats:
    total = slopes.sum(axis=1)
    return (
        total if np.isfinite(total).all() else np.where(np.isfinite(slopes), slopes, 0).sum(axis=1)
    )


def _concave_part(curvature: Floats) -> Floats:
    """Taken with each form in its own units, so that no spelling of the model changes it."""
    if len(curvature) == 1:
        return np.minimum(curvature, 0)
    blocks = curvature.transpose(2, 0, 1)
    units = np.sqrt(np.abs(np.einsum("rii->ri", blocks)).mean(axis=0))
    units = np.outer(*[np.where(units > 0, units, 1.0)] * 2)
    values, vectors = np.linalg.eigh(blocks / units)
    return np.einsum("rik,rk,rjk->ijr", vectors, np.minimum(values, 0), vectors) * units[..., None]


def gram(forms: Any, curvature: Floats) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values of forms' A forms. A joins each row's forms by `curvature`."""
    from scipy import sparse

    (count, _, size), width = curvature.shape, forms.shape[1]
    is_full = forms.nnz > _MOSTLY_FULL * size * width
    if is_full or count * size * width**2 < _SMALL:
        dense = forms.toarray()
        joined = np.einsum("ijr,jrc->irc", curvature, dense.reshape(count, size, width))
        found = dense.T @ joined.reshape(dense.shape)
        rows, columns = np.nonzero(found)
        return rows, columns, found[rows, columns]
    left, right, row = np.nonzero(curvature)
    at = left * size + row, right * size + row
    blocks = sparse.csr_array((curvature[left, right, row], at), shape=(count * size,) * 2)
    found = sparse.coo_array(forms.T @ (blocks @ forms))
    return found.row, found.col, found.data
