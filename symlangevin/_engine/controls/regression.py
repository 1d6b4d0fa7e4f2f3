"""Fit the weights of control variates to a sample."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._arrays import Floats
from ..chains.local import Sample
from ..maps.base import Map
from ..metrics.base import Metric
from ..metrics.spectral import Spectral
from .variates import ROWS_AT_ONCE, Controls, feature_count, features_of

_WORTHWHILE = 0.8
"""A richer set must cut a quantity's variance, on chains it was not fitted to, to this share."""

_JITTER = 1e-11
"""Of each control's variance, so that controls which repeat one another still have a factor."""


@dataclass(frozen=True, eq=False)
class Anchors:
    """Points in the tails, each with its share of the variance of an independent draw.

    A polynomial that was fitted to the bulk alone runs wild out there.
    """

    z: Floats
    g: Floats
    f: Floats
    extras: Floats
    weights: Floats


def fit_coordinatewise(g: Floats, f: Floats, metric: Metric) -> tuple[Controls, Floats]:
    """Each variable on its own force, and every quantity's remaining variance."""
    dim, variance, own = g.shape[1], f.var(axis=0), metric.mix(g - g.mean(axis=0))
    covariance = np.einsum("ij,ij->j", own, f[:, :dim]) / len(f)
    weights = covariance / np.maximum(np.einsum("ij,ij->j", own, own) / len(f), 1e-300)
    left = np.maximum(variance[:dim] - weights * covariance, 0)
    helps = left < _WORTHWHILE * variance[:dim]
    variance[:dim] = np.where(helps, left, variance[:dim])
    return Controls(1, weights * helps), variance


def fit_least_squares(z: Floats, g: Floats, f: Floats, degree: int) -> tuple[Controls, Floats]:
    """The best degree for each quantity and square, and every quantity's remaining variance.

    The last quarter of the rows must come from other chains than the rest: it judges the fits.
    """
    sizes = [feature_count(z.shape[1], k) for k in range(1, degree + 1)]
    weights, left = _best_fits(lambda rows: features_of(z[rows], g[rows], degree), f, f, sizes)
    return Controls(1 + sizes.index(weights.shape[1]), weights), left


def fit_under_map(
    sample: Sample, map: Map, degree: int, anchors: Anchors | None = None
) -> tuple[Controls, Floats]:
    """The same, after each effect's own extra and the map's polynomials. `degree` may be 0.

    The extras are uncorrelated with any function of the hyperparameters, so the two are fitted in
    turn: the extras, the rest, and the extras again on what that leaves.
    """
    (z, g, f), extras = sample.flat(), sample.flat_extras()
    dim, count = z.shape[1], f.shape[1]
    newton, polynomials = extras[:, :dim].copy(), extras[:, dim:]
    newton[:, map.hyper] = 0
    newton -= (usual := newton.mean(axis=0))
    spread = np.maximum(np.einsum("ij,ij->j", newton, newton), 1e-300)
    own, left = np.einsum("ij,ij->j", newton, f[:, :dim]) / spread, f.copy()
    left[:, :dim] -= own * newton
    first = polynomials.shape[1]
    standard = [first + feature_count(dim, k) for k in range(1, degree + 1)]
    sizes = [size for size in (*map.polynomials, *standard) if size]
    if not sizes:
        return Controls(0, np.zeros(0), own), left.var(axis=0)

    def features(rows: slice) -> Floats:
        return np.hstack([polynomials[rows], features_of(z[rows], g[rows], degree)])

    held = None
    if anchors is not None:
        x = np.hstack([anchors.extras[:, dim:], features_of(anchors.z, anchors.g, degree)])
        y = np.hstack([anchors.f, anchors.f**2])
        y[:, :dim] -= own * (anchors.extras[:, :dim] - usual)
        held = x, y, anchors.weights
    weights, variance = _best_fits(features, left, f, sizes, held)
    used = standard.index(weights.shape[1]) + 1 if weights.shape[1] > first else 0
    rest = weights[:, first:].copy() if used else np.zeros(0)
    controls = Controls(used, rest, own, weights[:, :first].copy())
    gaps = controls.residuals(z, g, f, Spectral.identity(dim), extras)
    change = np.einsum("ij,ij->j", newton, gaps[:, :dim]) / spread
    gained = change**2 * spread / len(f)
    variance[:dim] *= np.clip(1 - gained / np.maximum(gaps[:, :dim].var(axis=0), 1e-300), 0, 1)
    return replace(controls, own=own + change), variance[:count]


def _best_fits(
    features: Callable[[slice], Floats],
    left: Floats,
    f: Floats,
    sizes: Sequence[int],
    anchors: tuple[Floats, Floats, Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Fit `left` and the squares of `f`, each on the best of so many first features.

    `anchors` are more features and responses, with the weight of each row beside a whole sample.
    """
    cut, means = 3 * len(f) // 4, np.concatenate([left.mean(axis=0), np.square(f).mean(axis=0)])

    def pieces(first: int, stop: int) -> Iterator[tuple[Floats, Floats]]:
        """Features and responses, some rows at a time."""
        for start in range(first, stop, ROWS_AT_ONCE):
            rows = slice(start, min(start + ROWS_AT_ONCE, stop))
            yield features(rows), np.hstack([left[rows], f[rows] ** 2]) - means

    regression = _Regression(sizes[-1], len(means))
    regression.add(pieces(0, cut))
    if anchors is not None:
        regression.add_weighted(anchors[0], anchors[1] - means, cut * anchors[2])
    trials = regression.solve(sizes)
    regression.add(pieces(cut, len(f)))
    fits = [np.zeros((0, len(means))), *trials]
    variances = _variances_left(pieces(cut, len(f)), fits)
    if anchors is not None:
        x, y, shares = anchors
        variances += [shares @ np.square(y - means - x[:, : len(fit)] @ fit) for fit in fits]
    best, *lefts = variances
    weights, used = np.zeros((len(means), sizes[-1])), sizes[0]
    for found, fitted in zip(lefts, regression.solve(sizes), strict=True):
        helps = found < _WORTHWHILE * best
        best, used = np.where(helps, found, best), len(fitted) if helps.any() else used
        weights[helps, : len(fitted)] = fitted.T[helps]
    return weights[:, :used].copy(), best[: f.shape[1]]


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
        self._x, self._y, self._count = np.zeros(features), np.zeros(responses), 0.0

    def add(self, pieces: Iterable[tuple[Floats, Floats]]) -> None:
        for x, y in pieces:
            self._gram = linalg.blas.dsyrk(1.0, x, 1.0, self._gram, trans=True, overwrite_c=True)
            self._cross += x.T @ y
            self._x += x.sum(axis=0)
            self._y += y.sum(axis=0)
            self._count += len(x)

    def add_weighted(self, x: Floats, y: Floats, weights: Floats) -> None:
        self._gram += x.T @ (x * weights[:, None])
        self._cross += x.T @ (y * weights[:, None])
        self._x += weights @ x
        self._y += weights @ y
        self._count += weights.sum()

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
