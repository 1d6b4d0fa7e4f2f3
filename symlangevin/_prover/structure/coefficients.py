"""Affine forms as matrices: a row for each point of a site, a column for each unknown.

A matrix is a NumPy array, or a SciPy CSR array where that saves memory.
"""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from ..._arrays import Array, Floats
from ..._compiler.ir.evaluate import Grid
from ..._compiler.ir.functions import Select
from ..._compiler.ir.nodes import Loop, Unknown, varies
from ..._compiler.ir.program import Binding
from ..effort import PER_ENTRY, OutOfReach, tick
from .forms import data_and_rest
from .terms import Site

Matrix: TypeAlias = Any

_MOST_ENTRIES = 10**8
_ALWAYS_DENSE = 10**5


class Points:
    """The points of a site's ranges, in one flat order in which the outermost index runs fastest.

    `weight` is the site's weight at each, and 0 where a guard fails.
    """

    def __init__(self, site: Site, binding: Binding) -> None:
        self.grid = Grid(binding, _origin).enter_all(site.ranges)
        self.size = _checked_size(self.grid)
        live = self.grid.live
        for guard in site.guards:
            live = live & (self.grid.value(guard) != 0)
        self.weight = self.flat(np.where(live, self.grid.value(site.weight), 0.0))

    def flat(self, values: Any) -> Array:
        return np.broadcast_to(values, self.grid.shape).reshape(self.size)

    def at_origin(self, expr: sp.Expr) -> Floats:
        """An expression in the data, or the constant part of an affine form."""
        return self.flat(self.grid.value(expr))

    def matrix(self, form: sp.Expr) -> Matrix:
        """The coefficients of an affine form."""
        parts = list(_entries(form, self.grid, 1.0, True))
        dim, entries = self.grid.binding.dim, sum(values.size for _, values in parts)
        is_dense = self.size * dim <= max(4 * entries, _ALWAYS_DENSE)
        return (self._dense if is_dense else self._sparse)(parts, dim)

    def _dense(self, parts: Sequence[tuple[Any, Floats]], dim: int) -> Floats:
        result = np.zeros((dim, self.size))
        for columns, values in parts:
            inner = values.shape[: values.ndim - len(self.grid.shape)]
            shared = _shared_columns(columns, inner, len(self.grid.shape))
            if shared is not None:
                result[shared] += values.reshape(len(shared), self.size)
            else:
                at = columns * self.size + np.arange(self.size).reshape(self.grid.shape)
                at = np.broadcast_to(at, values.shape).ravel()
                result += np.bincount(at, values.ravel(), result.size).reshape(result.shape)
        return result.T

    def _sparse(self, parts: Sequence[tuple[Any, Floats]], dim: int) -> Matrix:
        from scipy import sparse

        result = sparse.csr_array((self.size, dim))
        rows = np.arange(self.size).reshape(self.grid.shape)
        for columns, values in parts:
            at = tuple(np.broadcast_to(axis, values.shape).ravel() for axis in (rows, columns))
            result = result + sparse.csr_array((values.ravel(), at), shape=result.shape)
        result.eliminate_zeros()
        return result


def _origin(positions: Array) -> Array:
    return np.zeros(np.shape(positions))


def _checked_size(grid: Grid) -> int:
    if prod(grid.shape) > _MOST_ENTRIES:
        raise OutOfReach("has too many entries to bound")
    return prod(grid.shape)


def _shared_columns(columns: Any, inner: tuple[int, ...], outer_axes: int) -> Array | None:
    """The columns that every row reads, if all rows read the same ones, once each."""
    shape = np.shape(columns)
    if prod(shape[max(len(shape) - outer_axes, 0) :]) != 1:
        return None
    shared = np.broadcast_to(columns, (*inner, *(1,) * outer_axes)).ravel()
    return shared if np.bincount(shared, minlength=1).max() <= 1 else None


def _entries(form: sp.Expr, grid: Grid, weight: Any, live: Any) -> Iterator[tuple[Any, Floats]]:
    """For each read of an unknown: its columns, and its coefficients at every point of its grid."""
    if not varies(form) or not _checked_size(grid):
        return
    tick(1 + PER_ENTRY * prod(grid.shape))
    if isinstance(form, Unknown):
        values = weight if live is True else np.where(live, weight, 0.0)
        yield grid.positions(form), np.broadcast_to(values, grid.shape)
    elif isinstance(form, Loop):
        inner = grid.enter(form.index, *form.limits)
        yield from _entries(form.body, inner, weight, live & inner.live)
    elif isinstance(form, Select):
        holds = grid.value(form.args[0]) != 0
        yield from _entries(form.args[1], grid, weight, live & holds)
        yield from _entries(form.args[2], grid, weight, live & ~holds)
    elif form.is_Add:
        for term in form.args:
            yield from _entries(term, grid, weight, live)
    else:
        factor, (rest,) = data_and_rest(form)
        yield from _entries(rest, grid, weight * grid.value(factor), live)


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Floats:
    return matrix if is_dense(matrix) else matrix.toarray()


def scaled(matrix: Matrix, factors: Floats) -> Matrix:
    """Each row times its factor."""
    result = matrix * factors[:, None]
    return result if is_dense(result) else result.tocsr()


def chosen(matrix: Matrix, keep: Array) -> Matrix:
    """The rows where `keep` is true."""
    return matrix if keep.all() else matrix[np.flatnonzero(keep)]


def row_of(matrix: Matrix, position: int) -> Floats:
    return dense(matrix[position : position + 1])[0]


def squared_norms(matrix: Matrix) -> Floats:
    if is_dense(matrix):
        return np.einsum("ij,ij->i", matrix, matrix)
    return (matrix * matrix).sum(axis=1)


def counts(matrix: Matrix) -> Array:
    """How many unknowns each row reads."""
    return np.count_nonzero(matrix, axis=1) if is_dense(matrix) else np.diff(matrix.indptr)


def stacked(matrices: Sequence[Matrix]) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    if all(map(is_dense, matrices)):
        return np.vstack(matrices)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")


def require_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise OutOfReach("has coefficients that are not finite on this data")
