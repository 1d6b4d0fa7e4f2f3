"""Fit the weights of control variates to a sample."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import linalg

from ..._arrays import Floats
from ..metrics.base import Metric
from .variates import ROWS_AT_ONCE, Controls, feature_count, features_of

_WORTHWHILE = 0.8
"""A richer set must cut a quantity's variance, on chains it was not fitted to, to this share."""

_JITTER = 1e-11
"""Of each control's variance, so that controls which repeat one another still have a factor."""


def fit_coordinatewise(g: Floats, f: Floats, metric: Metric) -> tuple[Controls, Floats]:
    """Each variable on its own force, and every quantity's remaining variance."""
    dim, variance = g.shape[1], f.var(axis=0)
    own = metric.mix(g - g.mean(axis=0))
    covariance = np.einsum("ij,ij->j", own, f[:, :dim]) / len(g)
    weights = covariance / np.maximum(np.einsum("ij,ij->j", own, own) / len(g), 1e-300)
    left = np.maximum(variance[:dim] - weights * covariance, 0)
    helps = left < _WORTHWHILE * variance[:dim]
    variance[:dim] = np.where(helps, left, variance[:dim])
    return Controls(1, weights * helps), variance


def fit_least_squares(z: Floats, g: Floats, f: Floats, degree: int) -> tuple[Controls, Floats]:
    """The best degree for each quantity and square, and every quantity's remaining variance.

    The last quarter of the rows must come from other chains than the rest: it judges the fits.
    """
    sizes = [feature_count(z.shape[1], k) for k in range(1, degree + 1)]
    cut, means = 3 * len(z) // 4, np.concatenate([f.mean(axis=0), np.square(f).mean(axis=0)])

    def pieces(first: int, stop: int) -> Iterator[tuple[Floats, Floats]]:
        """Features and responses, some rows at a time."""
        for start in range(first, stop, ROWS_AT_ONCE):
            rows = slice(start, min(start + ROWS_AT_ONCE, stop))
            yield features_of(z[rows], g[rows], degree), np.hstack([f[rows], f[rows] ** 2]) - means

    regression = _Regression(sizes[-1], len(means))
    regression.add(pieces(0, cut))
    trials = regression.solve(sizes)
    regression.add(pieces(cut, len(z)))
    best, *lefts = _variances_left(pieces(cut, len(z)), [np.zeros((0, len(means))), *trials])
    weights, used = np.zeros((len(means), sizes[-1])), 1
    for k, (left, fitted) in enumerate(zip(lefts, regression.solve(sizes), strict=True), 1):
        helps = left < _WORTHWHILE * best
        best, used = np.where(helps, left, best), k if helps.any() else used
        weights[helps, : len(fitted)] = fitted.T[helps]
    return Controls(used, weights[:, : sizes[used - 1]].copy()), best[: f.shape[1]]


def _variances_left(pieces: Iterable[tuple[Floats, Floats]], fits: Sequence[Floats]) -> Floats:
    """(fit, response). Each fit uses as many of the first features as it has rows."""
    moments, count = np.zeros((2, len(fits), fits[0].shape[1])), 0
    for x, y in pieces:
        count += len(x)
        for k, fit in enumerate(fits):
            gaps = y - x[:, : len(fit)] @ fit
            moments[:, k] += gaps.sum(axis=0), np.square(gaps).sum(axis=0)
    return np.maximum(moments[1] / count - (moments[0] / count) ** 2, 0)


class _Regression:
    """Least squares with an intercept, from running sums. The features' means must be small."""

    def __init__(self, features: int, responses: int) -> None:
        self._gram = np.zeros((features, features), order="F")
        self._cross = np.zeros((features, responses))
        self._x, self._y, self._count = np.zeros(features), np.zeros(responses), 0

    def add(self, pieces: Iterable[tuple[Floats, Floats]]) -> None:
        for x, y in pieces:
            self._gram = linalg.blas.dsyrk(1.0, x, 1.0, self._gram, trans=True, overwrite_c=True)
            self._cross += x.T @ y
            self._x += x.sum(axis=0)
            self._y += y.sum(axis=0)
            self._count += len(x)

    def solve(self, sizes: Sequence[int]) -> list[Floats]:
        """The fit on each number of first features, all from one Cholesky factor."""
        gram = linalg.blas.dsyr(-1 / self._count, self._x, a=self._gram)
        gram[np.diag_indices(len(gram))] += _JITTER * np.diag(gram) + 1e-300
        factor, failed_at = linalg.lapack.dpotrf(gram, clean=False, overwrite_a=True)
        cross = self._cross - np.outer(self._x, self._y / self._count)
        return [
            np.zeros_like(cross[:size])
            if 0 < failed_at <= size
            else linalg.lapack.dpotrs(factor[:size, :size], cross[:size])[0]
            for size in sizes
        ]
