"""Safe bounds on the eigenvalues of a sum of weighted outer products."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, Floats
from ..effort import PER_ENTRY, PER_OPERATION, charge, tick
from .coefficients import Matrix, chosen, counts, dense, is_dense, scaled, squared_norms, stacked

EPS = float(np.finfo(float).eps)
LARGEST_DENSE = 1500
_MOST_FILL = 2 * 10**7


@dataclass(frozen=True)
class Outer:
    """The sum over rows of weight * a a', or of weight * (a b' + b a') / 2 with `others` as b."""

    rows: Matrix
    weights: Floats
    others: Matrix | None = None

    @property
    def right(self) -> Matrix:
        return self.rows if self.others is None else self.others

    def only(self, keep: Array) -> "Outer":
        others = None if self.others is None else chosen(self.others, keep)
        return Outer(chosen(self.rows, keep), self.weights[keep], others)

    def product(self) -> Matrix:
        result = self.rows.T @ scaled(self.right, self.weights)
        return result if self.others is None else (result + result.T) / 2

    def magnitude_times(self, vector: Floats) -> Floats:
        """The product with `vector` when every entry of every row is made positive."""
        left, right, weights = abs(self.rows), abs(self.right), abs(self.weights)
        return (left.T @ (weights * (right @ vector)) + right.T @ (weights * (left @ vector))) / 2


def floors(parts: Sequence[Outer], dim: int) -> Floats:
    """A lower bound on each eigenvalue of the sum, in ascending order."""
    parts = [part.only(part.weights != 0) for part in parts if part.weights.any()]
    if not all(np.isfinite(part.weights).all() for part in parts):
        return np.full(dim, -np.inf)
    is_diagonal = [part.others is None and counts(part.rows).max() <= 1 for part in parts]
    diagonal = _diagonal([p for p, flag in zip(parts, is_diagonal, strict=True) if flag], dim)
    rest = [part for part, flag in zip(parts, is_diagonal, strict=True) if not flag]
    bounds = _floors(diagonal, rest) if rest else np.sort(diagonal)
    return np.where(np.isfinite(bounds), bounds, -np.inf)


def ceilings(parts: Sequence[Outer], dim: int) -> Floats:
    """An upper bound on each eigenvalue of the sum, in ascending order."""
    return 0.0 - floors([replace(part, weights=-part.weights) for part in parts], dim)[::-1]


def norm(matrix: Matrix) -> float:
    """An upper bound on the largest singular value."""
    top = ceilings([Outer(matrix, np.ones(matrix.shape[0]))], matrix.shape[1])[-1]
    return float(np.sqrt(top)) * (1 + EPS)


def _diagonal(parts: Sequence[Outer], dim: int) -> Floats:
    """A lower bound on a sum whose rows each read one unknown."""
    total, size, terms = np.zeros(dim), np.zeros(dim), np.zeros(dim)
    for part in parts:
        squares = (part.rows * part.rows).T
        total += squares @ part.weights
        size += squares @ abs(part.weights)
        terms += (squares != 0) @ np.ones(len(part.weights))
    return total - (terms + 16) * EPS * size


def _floors(diagonal: Floats, parts: Sequence[Outer]) -> Floats:
    tick()
    dim, rows = len(diagonal), sum(len(part.weights) for part in parts)
    squares = all(part.others is None for part in parts)
    signs = {sign for part in parts for sign in np.sign([part.weights.min(), part.weights.max()])}
    is_low_rank = squares and len(signs) == 1 and 4 * rows < dim and np.ptp(diagonal) == 0
    if is_low_rank:
        return _by_parts(diagonal, parts)
    if dim > LARGEST_DENSE:
        return np.maximum(_by_parts(diagonal, parts), _gershgorin(diagonal, parts))
    charge(PER_OPERATION * dim * sum(part.rows.size for part in parts if is_dense(part.rows)) / 4)
    matrix = np.diag(diagonal) + sum(dense(part.product()) for part in parts)
    size = abs(diagonal).max() + sum(map(_trace_norm, parts))
    bounds = _eigenvalues(matrix, size, rows)
    return np.maximum(bounds, np.sort(diagonal)) if squares and signs == {1} else bounds


def _trace_norm(part: Outer) -> float:
    norms = squared_norms(part.rows)
    if part.others is not None:
        norms = np.sqrt(norms * squared_norms(part.others))
    return float(abs(part.weights) @ norms)


def _eigenvalues(matrix: Floats, size: float, terms: int) -> Floats:
    """Lower bounds, for a matrix whose entries are sums of `terms` products of norm up to `size`.

    The margin covers the rounding of those sums, and the backward error of the eigensolver.
    """
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), -np.inf)
    tick(1 + PER_OPERATION * len(matrix) ** 3)
    values: Array = np.linalg.eigvalsh(matrix)
    return values - (terms + 8 * len(matrix) + 16) * EPS * size


def _by_parts(diagonal: Floats, parts: Sequence[Outer]) -> Floats:
    """Weyl's inequality, with the positive squares left out. No d-by-d matrix is formed."""
    harmful = [p if p.others is not None else p.only(p.weights < 0) for p in parts]
    harmful = [part for part in harmful if len(part.weights)]
    dim, rows = len(diagonal), sum(len(part.weights) for part in harmful)
    if not harmful:
        return np.sort(diagonal)
    if rows > min(LARGEST_DENSE, dim) or any(part.others is not None for part in harmful):
        drops = np.full(dim, -_perron(harmful, dim))
    else:
        roots = stacked([scaled(part.rows, np.sqrt(-part.weights)) for part in harmful])
        small = _eigenvalues(-dense(roots @ roots.T), squared_norms(roots).sum(), dim)
        drops = np.sort(np.concatenate([small, np.zeros(dim - rows)]))
    bounds = np.maximum(np.sort(diagonal) + drops[0], diagonal.min() + drops)
    return bounds - 2 * EPS * (abs(diagonal).max() + abs(drops[0]))


def _perron(parts: Sequence[Outer], dim: int) -> float:
    """Collatz and Wielandt's bound on the spectral radius, improved by power iteration."""
    vector, best = np.ones(dim), np.inf
    for _ in range(12):
        tick(1 + PER_ENTRY * sum(part.rows.size for part in parts))
        image = np.sum([part.magnitude_times(vector) for part in parts], axis=0)
        best = min(best, float((image / vector).max()))
        vector = image / image.max() + 1e-9
    return best * (1 + _sum_error(parts, dim))


def _gershgorin(diagonal: Floats, parts: Sequence[Outer]) -> float:
    """Gershgorin's bound on the assembled matrix, where that is sparse."""
    fill = sum(counts(part.rows).astype(float) @ counts(part.right) for part in parts)
    if fill > _MOST_FILL:
        return -np.inf
    from scipy import sparse

    matrix = sparse.diags_array(diagonal, format="csr")
    for part in parts:
        rows, right = (sparse.csr_array(m) if is_dense(m) else m for m in (part.rows, part.right))
        matrix = matrix + Outer(rows, part.weights, right).product()
    centres, ones = matrix.diagonal(), np.ones(len(diagonal))
    size = abs(diagonal) + sum(part.magnitude_times(ones) for part in parts)
    margin = _sum_error(parts, len(diagonal)) * size
    return float((centres + abs(centres) - abs(matrix) @ ones - margin).min())


def _sum_error(parts: Sequence[Outer], dim: int) -> float:
    return (sum(len(part.weights) for part in parts) + 2 * dim + 16) * EPS
