"""Control variates: functions of z and the force g whose mean under the target is zero.

Degree 1 is g. Degree 2 adds z_j g_k + z_k g_j - 2 [j = k] for k <= j, in that order. Degree 3
adds only each coordinate's own p(z_j) g_j - p'(z_j), with p(z) = z^2 / (1 + z^2 / FADE): that
takes up much of a skew, at little cost. A plain square would not have mean zero under very heavy
tails. The kernels only sum the controls; the coefficients are applied to the sums.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._arrays import Floats
from .frame import Frame
from .kernels.shared import FADE

HIGHEST_DEGREE = 3
_AT_ONCE = 512
_WORTHWHILE = 0.8
"""A richer set must cut a quantity's variance, on chains it was not fitted to, to this share."""


def feature_count(dim: int, degree: int) -> int:
    return (0, dim, dim * (dim + 3) // 2, dim * (dim + 5) // 2)[degree]


@dataclass(frozen=True, eq=False)
class Controls:
    """`weights` has a row for each quantity and then for each square, and a column for each
    control. Where that would be too large it is a vector: variable j is controlled by (M g)_j."""

    degree: int
    weights: Floats

    def apply(self, sums: Floats, count: int, frame: Frame) -> Floats:
        """From a kernel's sums, those of the controlled quantities and squares.

        No BLAS here: its bits can depend on its threads, and this runs on any worker.
        """
        controlled, features = sums[: 2 * count].copy(), sums[2 * count :]
        if self.weights.ndim == 2:
            controlled -= np.einsum("qp,pc->qc", self.weights, features)
        elif self.degree:
            along = np.einsum("dk,dc->kc", frame.axes, features) * (frame.stretch - 1)[:, None]
            mixed = features + np.einsum("dk,kc->dc", frame.axes, along)
            controlled[: len(mixed)] -= self.weights[:, None] * mixed
        return controlled


NO_CONTROLS = Controls(0, np.zeros(0))


def fit_coordinatewise(g: Floats, f: Floats, frame: Frame) -> tuple[Controls, Floats]:
    """Each variable on its own force, and every quantity's remaining variance."""
    dim, variance = g.shape[1], f.var(axis=0)
    own = frame.mix(g - g.mean(axis=0))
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
        """Features and responses, some rows at a time: all at once could take hundreds of MB."""
        for start in range(first, stop, _AT_ONCE):
            rows = slice(start, min(start + _AT_ONCE, stop))
            yield _features(z[rows], g[rows], degree), np.hstack([f[rows], f[rows] ** 2]) - means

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


def _features(z: Floats, g: Floats, degree: int) -> Floats:
    dim = z.shape[1]
    features = np.empty((feature_count(dim, degree), len(z)))
    features[:dim] = g.T
    if degree == 1:
        return features.T
    z, g = np.ascontiguousarray(z.T), features[:dim]
    for j in range(dim):
        first = dim + j * (j + 1) // 2
        features[first : first + j + 1] = z[j] * g[: j + 1] + g[j] * z[: j + 1]
        features[first + j] -= 2
    if degree == 3:
        fade = 1 / (1 + z * z / FADE)
        features[-dim:] = z * fade * (z * g - 2 * fade)
    return features.T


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
        gram[np.diag_indices(len(gram))] += 1e-11 * np.diag(gram) + 1e-300
        factor, failed_at = linalg.lapack.dpotrf(gram, clean=False, overwrite_a=True)
        cross = self._cross - np.outer(self._x, self._y / self._count)
        return [
            np.zeros_like(cross[:size])
            if 0 < failed_at <= size
            else linalg.lapack.dpotrs(factor[:size, :size], cross[:size])[0]
            for size in sizes
        ]
