"""Control variates: functions of z and the force g whose mean under the target is zero.

Degree 1 is g. Degree 2 adds z_j g_k + z_k g_j - 2 [j = k] for k <= j, in that order. Degree 3
adds only each coordinate's own p(z_j) g_j - p'(z_j), with p(z) = z^2 / (1 + z^2 / FADE): that
takes up much of a skew, at little cost. A plain square would not have mean zero under very heavy
tails. The kernels only sum the controls; the coefficients are applied to the sums.

A map adds extras, after those: one for each variable, and polynomials. See `kernels/maps.py`.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Floats
from ..._blas import one_blas_thread
from ..kernels.sums import FADE
from ..metrics.base import Metric

HIGHEST_DEGREE = 3
ROWS_AT_ONCE = 512
"""The controls of a whole sample could take hundreds of MB."""


def feature_count(dim: int, degree: int) -> int:
    return (0, dim, dim * (dim + 3) // 2, dim * (dim + 5) // 2)[degree]


@dataclass(frozen=True, eq=False)
class Controls:
    """`weights` has a row for each quantity and then for each square, and a column for each
    control. Where that would be too large it is a vector: variable j is controlled by (M g)_j.

    Under a map, `own` has the weight of each variable's own extra, and `polynomials` is laid out
    like `weights`, for as many of the first polynomials as it has columns.
    """

    degree: int
    weights: Floats
    own: Floats = field(default_factory=lambda: np.zeros(0))
    polynomials: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def apply(self, sums: Floats, count: int, metric: Metric) -> Floats:
        """From a kernel's sums, those of the controlled quantities and squares.

        This runs on any worker, so its bits must not depend on the threads of BLAS.
        """
        cuts = np.cumsum([2 * count, feature_count(len(metric.centre), self.degree), len(self.own)])
        controlled, features, own, polynomials = np.split(sums, cuts)
        controlled = controlled.copy()
        controlled[: len(own)] -= self.own[:, None] * own
        if self.polynomials.size:
            used = polynomials[: self.polynomials.shape[1]]
            controlled -= np.einsum("qp,pc->qc", self.polynomials, used)
        if self.weights.ndim == 2:
            controlled -= np.einsum("qp,pc->qc", self.weights, features)
        elif self.degree:
            with one_blas_thread():
                mixed = metric.mix(features.T).T
            controlled[: len(mixed)] -= self.weights[:, None] * mixed
        return controlled

    def residuals(self, z: Floats, g: Floats, f: Floats, metric: Metric, extras: Floats) -> Floats:
        """The controlled quantities at each row of `z`."""
        left, dim = f.copy(), len(self.own)
        if dim:
            left[:, :dim] -= self.own * extras[:, :dim]
            if self.polynomials.size:
                left -= (
                    extras[:, dim : dim + self.polynomials.shape[1]]
                    @ self.polynomials[: f.shape[1]].T
                )
        if self.weights.ndim == 2:
            for first in range(0, len(z), ROWS_AT_ONCE):
                part = slice(first, first + ROWS_AT_ONCE)
                left[part] -= (
                    features_of(z[part], g[part], self.degree) @ self.weights[: f.shape[1]].T
                )
        elif self.degree:
            left[:, : g.shape[1]] -= self.weights * metric.mix(g)
        return left


NO_CONTROLS = Controls(0, np.zeros(0))


def features_of(z: Floats, g: Floats, degree: int) -> Floats:
    """The controls at each row of `z`."""
    dim = z.shape[1]
    if not degree:
        return z[:, :0]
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
