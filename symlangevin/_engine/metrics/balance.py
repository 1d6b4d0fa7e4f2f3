"""Fit a covariance to draws z and their forces g.

It is the geometric mean of Cov(z) and the inverse of Cov(g), which minimises the Fisher divergence
(Seyboldt, Carlson and Carpenter's choice for nutpie). Unlike Cov(z) alone, it is exact for a
Gaussian even if the chains have not mixed. The rows of both arrays must have mean zero.
"""

import numpy as np

from ..._arrays import Floats

_RIDGE = 0.01
"""Times dimension over draws, added to both covariances: a direction unseen keeps its scale."""
_SUBSPACE, _ITERATIONS = 16, 3
"""Leading directions to look for, and the rounds of subspace iteration that find them roughly."""


def balance_coordinates(z: Floats, g: Floats) -> Floats:
    """The standard deviation of each coordinate on its own."""
    spread_z, spread_g = (np.einsum("ij,ij->j", a, a) / len(a) + 1e-8 for a in (z, g))
    return (spread_z / spread_g) ** 0.25


def balance(z: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Axes and standard deviations of the S for which S Cov(g) S = Cov(z)."""
    ridge = np.eye(z.shape[1]) * _RIDGE * z.shape[1] / len(z)
    values, vectors = np.linalg.eigh(g.T @ g / len(z) + ridge)
    root = np.sqrt(np.maximum(values, ridge[0, 0]))
    outer = vectors * root
    values, inner = np.linalg.eigh(outer.T @ (z.T @ z / len(z) + ridge) @ outer)
    factor = (vectors / root) @ (inner * np.maximum(values, ridge[0, 0] ** 2) ** 0.25)
    axes, stretch, _ = np.linalg.svd(factor)
    return axes, stretch


def leading_directions(rows: Floats, rng: np.random.Generator) -> Floats:
    basis = rows.T @ rng.standard_normal((len(rows), _SUBSPACE))
    for _ in range(_ITERATIONS):
        basis = rows.T @ (rows @ np.linalg.qr(basis)[0])
    return np.linalg.qr(basis)[0]
