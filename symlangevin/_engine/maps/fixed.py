"""The sparse metric: one Q for the whole law, factored once."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg

from ..._arrays import Floats, Ints
from ..._runtime.kernel import Kernel
from ..._runtime.wrapper import Wrapper
from ..kernels import maps
from .base import Map
from .pattern import Pattern

_MOSTLY_FULL, _SMALL = 0.25, 150
"""A factor with this share of a triangle's entries, or with so few columns, is computed as a dense
one."""


@dataclass(frozen=True, eq=False)
class FixedMap(Map):
    """`factor`, and `rows` with their `roots`, are as in `kernels/triangular.py`."""

    pattern: Pattern
    factor: Floats
    rows: Floats
    roots: Floats
    mean: Floats
    hyper: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, pattern: Pattern, table: Floats, dim: int) -> "FixedMap | None":
        """From Q, the dense rows and b, end to end. `None` unless Q is positive definite."""
        from scipy.sparse.linalg import spsolve_triangular

        factor = cholesky(pattern, table[: len(pattern.places)])
        if factor is None:
            return None
        lower, order = pattern.matrix(factor).tocsr(), pattern.order
        vectors = table[len(pattern.places) :].reshape(-1, dim).copy()
        vectors[:, order] = spsolve_triangular(lower, vectors[:, order].T).T
        rows, mean, roots = vectors[:-1], vectors[-1], np.ones(len(vectors) - 1)

        def shrink(k: int, others: Floats) -> None:
            others -= np.multiply.outer(others @ rows[k], rows[k]) / (roots[k] * (roots[k] + 1))

        for k in range(len(rows)):
            roots[k] = np.sqrt(1 + rows[k] @ rows[k])
            shrink(k, vectors[k + 1 :])
        for k in reversed(range(len(rows))):
            shrink(k, mean)
        mean[order] = spsolve_triangular(lower.T.tocsr(), mean[order], lower=False)
        factor[pattern.starts[:-1]] **= -1
        return cls(pattern, factor, rows, roots, mean)

    def coordinates(self, unknowns: Floats) -> Floats:
        """The z of one point."""
        factor, order, z = self.factor.copy(), self.pattern.order, unknowns - self.mean
        factor[self.pattern.starts[:-1]] **= -1
        z[order] = self.pattern.matrix(factor).T @ z[order]
        for row, root in zip(self.rows, self.roots, strict=True):
            z += row * (row @ z) / (root + 1)
        return z

    @property
    def log_det(self) -> float:
        return float(np.log(self.roots).sum() - np.log(self.factor[self.pattern.starts[:-1]]).sum())

    @property
    def polynomials(self) -> tuple[int, ...]:
        return (0,)

    def wrap(self, force: Kernel) -> Wrapper:
        arrays = (
            (self.pattern.starts, self.pattern.places),
            (self.factor, self.rows, self.roots, self.mean),
            (force.size, 1, 0, force.size, 0),
        )
        return Wrapper.of(maps.fixed, force, arrays, cost_of(self.pattern, len(self.rows)))


def cost_of(pattern: Pattern, rank: int) -> float:
    """The operations that it adds to a gradient: three solves, and the dense rows'."""
    return 15.0 * len(pattern.places) + (30 + 40 * rank) * len(pattern.order)


def cholesky(pattern: Pattern, values: Floats) -> Floats | None:
    """The entries of L, from those of a lower triangle. `None` unless that is positive definite."""
    lower, size = pattern.matrix(values), len(pattern.order)
    if not (np.isfinite(values).all() and (values[pattern.starts[:-1]] > 0).all()):
        return None
    try:
        if size <= _SMALL or len(values) > _MOSTLY_FULL * size**2 / 2:
            full = linalg.cholesky(lower.toarray(), lower=True, check_finite=False)
            return full[lower.indices, np.repeat(np.arange(size), np.diff(pattern.starts))]
        found = _sparse_cholesky(lower)
    except (RuntimeError, linalg.LinAlgError):
        return None
    factor = np.zeros_like(values)
    factor[pattern.entries(pattern.order[found.row], pattern.order[found.col])] = found.data
    return factor


def _sparse_cholesky(lower: Any) -> Any:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    whole = sparse.csc_array(lower + sparse.tril(lower, -1).T)
    whole.indices, whole.indptr = whole.indices.astype(np.intc), whole.indptr.astype(np.intc)
    lu = splu(whole, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    pivots, natural = lu.U.diagonal(), np.arange(whole.shape[0])
    if not ((pivots > 0).all() and (lu.perm_r == natural).all() and (lu.perm_c == natural).all()):
        raise linalg.LinAlgError("not positive definite")
    found = sparse.coo_array(lu.L @ sparse.diags_array(np.sqrt(pivots)))
    found.eliminate_zeros()
    return found
