"""Control variates: functions of z and the force g whose mean under the target is zero.

Degree 1 is g. Degree 2 adds z_j g_k + z_k g_j - 2 [j = k] for k <= j, in that order. The kernels
only sum them; the coefficients are applied to the sums.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._arrays import Floats
from .frame import Frame

_WORTHWHILE = 0.8
"""A richer set must cut a quantity's variance, on chains it was not fitted to, to this share."""


def feature_count(dim: int, degree: int) -> int:
    return (0, dim, dim * (dim + 3) // 2)[degree]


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
    features = _features(z, g, degree)
    responses = np.hstack([f, f * f])
    features, responses = features - features.mean(axis=0), responses - responses.mean(axis=0)
    train, test = slice(0, 3 * len(z) // 4), slice(3 * len(z) // 4, None)
    gram, cross = features[train].T @ features[train], features[train].T @ responses[train]
    whole_gram = gram + features[test].T @ features[test]
    whole_cross = cross + features[test].T @ responses[test]
    weights = np.zeros((responses.shape[1], features.shape[1]))
    best = responses[test].var(axis=0)
    for size in (feature_count(z.shape[1], k) for k in range(1, degree + 1)):
        trial = _solve(gram[:size, :size], cross[:size])
        left = (responses[test] - features[test, :size] @ trial).var(axis=0)
        helps = left < _WORTHWHILE * best
        best = np.where(helps, left, best)
        weights[helps, :size] = _solve(whole_gram[:size, :size], whole_cross[:size, helps]).T
    return Controls(degree, weights), best[: f.shape[1]]


def _features(z: Floats, g: Floats, degree: int) -> Floats:
    dim = z.shape[1]
    features = np.empty((feature_count(dim, degree), len(z)))
    features[:dim] = g.T
    if degree == 2:
        z, g = np.ascontiguousarray(z.T), features[:dim]
        for j in range(dim):
            first = dim + j * (j + 1) // 2
            features[first : first + j + 1] = z[j] * g[: j + 1] + g[j] * z[: j + 1]
            features[first + j] -= 2
    return features.T


def _solve(gram: Floats, cross: Floats) -> Floats:
    ridge = np.diag(1e-11 * np.diag(gram) + 1e-300)
    try:
        factor = linalg.cho_factor(gram + ridge, check_finite=False)
    except linalg.LinAlgError:
        return np.zeros_like(cross)
    return linalg.cho_solve(factor, cross, check_finite=False)
