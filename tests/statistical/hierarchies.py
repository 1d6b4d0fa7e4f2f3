"""Hierarchies that are Gaussian given their scales, so that quadrature gives exact answers."""

from functools import cache

import numpy as np
import sympy as sp

import symlangevin as sl
from tests.statistical.targets import Case
from tests.structured import i, j, normal, total, vector

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
"""Rubin's (1981) eight schools."""
EPS = 0.02, 0.003


def by_quadrature(blocks, prior, ranges, points):
    """The means and standard deviations of the effects a, and then of the scales s.

    Each block (M, c, k) says that M a - c is normal with the scale s[k], or 1 if k is `None`.
    `prior(*s)` is the scales' potential. The grid is even in their logarithms, over `ranges`.
    """
    axes = [np.linspace(*ends, points) for ends in ranges]
    scales = np.exp([axis.ravel() for axis in np.meshgrid(*axes)])
    q, b, u = 0, 0, prior(*scales) - np.log(scales).sum(axis=0)
    for matrix, centre, k in blocks:
        weight = np.ones_like(u) if k is None else scales[k] ** -2
        centre = np.broadcast_to(centre, len(matrix))
        q = q + weight[:, None, None] * (matrix.T @ matrix)
        b = b + weight[:, None] * (centre @ matrix)
        u = u + weight * (centre @ centre) / 2 - len(matrix) * np.log(weight) / 2
    covariance = np.linalg.inv(q)
    means = np.einsum("gij,gj->gi", covariance, b)
    u = u - (means * b).sum(axis=1) / 2 + np.linalg.slogdet(q)[1] / 2
    mass = np.exp(u.min() - u) / np.exp(u.min() - u).sum()
    mean = mass @ np.hstack([means, scales.T])
    square = mass @ np.hstack([means**2 + np.einsum("gii->gi", covariance), scales.T**2])
    return mean, np.sqrt(square - mean**2)


@cache
def schools_truth():
    """Of theta, mu and tau."""
    eye = np.eye(9)
    blocks = [
        (eye[:8] / ERRORS[:, None], EFFECTS / ERRORS, None),
        (eye[:8] - eye[8], 0.0, 0),
        (eye[8:] / 5, 0.0, None),
    ]
    return by_quadrature(blocks, lambda tau: np.log1p(tau**2 / 25), [(-13, 7)], 600)


def centred_schools():
    theta, y, error = (vector(name, 8) for name in ("theta", "y", "error"))
    mu, tau = sp.Symbol("mu", real=True), sp.Symbol("tau", positive=True)
    u = total(normal(y[i], theta[i], error[i]) + normal(theta[i], mu, tau), 8)
    u += normal(mu, 0, 5) + sp.log(1 + tau**2 / 25)
    model = sl.Potential(u, [theta, mu, tau], data={y: EFFECTS, error: ERRORS})
    return Case(model, *schools_truth(), EPS)


@cache
def crossed_effects():
    """Four rows by six columns, once each, with three unknown scales."""
    rng, eye = np.random.default_rng(5), np.eye(11)
    seen = (
        1
        + 0.3 * rng.standard_normal((4, 1))
        + rng.standard_normal(6)
        + rng.standard_normal((4, 6)) / 2
    )
    a, b, mu, y = vector("a", 4), vector("b", 6), sp.Symbol("mu"), sp.IndexedBase("y", shape=(4, 6))
    scales = sp.symbols("sd_a sd_b noise", positive=True)
    u = total(total(normal(y[i, j], mu + a[i] + b[j], scales[2]), 6, j), 4) + normal(mu, 0, 5)
    u += total(normal(a[i], 0, scales[0]), 4) + total(normal(b[j], 0, scales[1]), 6, j)
    model = sl.Potential(u + sum(map(normal, scales)), [a, b, mu, *scales], data={y: seen})
    design = (eye[:4, None] + eye[4:10] + eye[10]).reshape(24, 11)
    blocks = [
        (design, seen.ravel(), 2),
        (eye[:4], 0.0, 0),
        (eye[4:10], 0.0, 1),
        (eye[10:] / 5, 0.0, None),
    ]
    ranges = [(-12, 2), (-12, 2), (-2.2, 1.2)]
    return Case(
        model, *by_quadrature(blocks, lambda *s: np.square(s).sum(axis=0) / 2, ranges, 56), EPS
    )


@cache
def local_level(size=30):
    """A random walk seen through noise. Either scale may be near 0."""
    rng, eye = np.random.default_rng(6), np.eye(size)
    seen = np.cumsum(0.3 * rng.standard_normal(size)) + 0.5 * rng.standard_normal(size)
    level, y, (drift, noise) = (
        vector("state", size),
        vector("y", size),
        sp.symbols("drift noise", positive=True),
    )
    u = total(normal(y[i], level[i], noise), size) + total(
        normal(level[i], level[i - 1], drift), size, first=1
    )
    u += normal(level[0], 0, 5) + normal(drift) + normal(noise)
    model = sl.Potential(u, [level, drift, noise], data={y: seen})
    blocks = [(np.diff(eye, axis=0), 0.0, 0), (eye, seen, 1), (eye[:1] / 5, 0.0, None)]
    truth = by_quadrature(blocks, lambda *s: np.square(s).sum(axis=0) / 2, [(-9, 1.5)] * 2, 110)
    return Case(model, *truth, EPS)


CASES = [centred_schools, crossed_effects, local_level]
