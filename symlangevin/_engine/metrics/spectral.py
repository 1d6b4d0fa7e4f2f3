"""A symmetric factor, given by its eigenvectors: diagonal, low-rank or dense as they number."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Floats, Ints
from ..kernels.whitening import DENSE, LOW_RANK, Factor
from ..target import Target
from .balance import balance, balance_coordinates, leading_directions
from .base import Metric

_NOTABLE = np.log(1.25)
"""A direction whose scale is off by less than this is not worth a place in a low-rank factor."""
_ALWAYS_DENSE, _LARGEST_DENSE, _LARGEST_MAPPED = 500, 1000, 200
"""Unknowns. Between the first two, a dense factor is used if the gradient costs as much anyway."""
_OUTLIERS = 0.001
"""Among many coordinates, this share at each end may move by chance alone."""
_TESTED, _EXACT = 32, 1e-5
"""A coordinate is a standard normal if, at so many states, its force is that near its value."""


def affords_dense(target: Target) -> bool:
    """Under a map there is little left for it to do, so it must cost less than the gradient."""
    is_costly = target.force.cost > target.dim**2
    if target.map is not None:
        return is_costly and target.dim <= _LARGEST_MAPPED
    return target.dim <= (_LARGEST_DENSE if is_costly else _ALWAYS_DENSE)


@dataclass(frozen=True, eq=False)
class Spectral(Metric):
    """M stretches by `stretch` along the orthonormal columns of `axes`."""

    axes: Floats
    stretch: Floats

    @classmethod
    def diagonal(cls, centre: Floats, scale: Floats) -> "Spectral":
        return cls(centre, scale, np.zeros((len(centre), 0)), np.zeros(0))

    @classmethod
    def identity(cls, dim: int) -> "Spectral":
        return cls.diagonal(np.zeros(dim), np.ones(dim))

    @classmethod
    def of_factor(cls, centre: Floats, factor: Floats, cost: float) -> "Spectral":
        """The metric of the covariance factor @ factor.T, for a force that costs `cost`."""
        marginal = np.linalg.norm(factor, axis=1)
        inverse = np.linalg.pinv(factor / marginal[:, None], rcond=1e-15)
        scale = marginal / np.sqrt(np.linalg.norm(inverse, axis=0))
        axes, stretch, _ = np.linalg.svd(factor / scale[:, None])
        keep = np.abs(np.log(stretch)) > _NOTABLE
        if 2 * len(centre) ** 2 < cost or 2 * keep.sum() > len(centre):
            keep[:] = True  # Dense costs little beside the force, or no more than low rank.
        return cls(centre, scale, axes[:, keep], stretch[keep])

    def within(self, positions: Ints, whole: "Spectral") -> "Spectral":
        """As the part, at these positions, of a metric that is otherwise the diagonal `whole`."""
        centre, scale = whole.centre.copy(), whole.scale.copy()
        axes = np.zeros((len(centre), len(self.stretch)))
        centre[positions], scale[positions], axes[positions] = self.centre, self.scale, self.axes
        return Spectral(centre, scale, axes, self.stretch)

    def mix(self, vectors: Floats) -> Floats:
        return self._times(vectors, self.stretch)

    mix_transposed = mix

    def unmix(self, vectors: Floats) -> Floats:
        return self._times(vectors, self.stretch**-1)

    unmix_transposed = unmix

    def _times(self, vectors: Floats, stretch: Floats) -> Floats:
        if len(stretch) == len(self.centre):
            return ((vectors @ self.axes) * stretch) @ self.axes.T
        if not len(stretch):
            return vectors
        return vectors + ((vectors @ self.axes) * (stretch - 1)) @ self.axes.T

    @property
    def log_volume(self) -> float:
        return float(np.log(self.scale).sum() + np.log(self.stretch).sum())

    def factors(self) -> tuple[Factor, Factor]:
        dim, rank = self.axes.shape
        if 2 * rank > dim:
            factor = Factor(DENSE, 0, self.mix(np.eye(dim)).flatten(), np.zeros(0))
        else:
            right = (self.axes * (self.stretch - 1)).T
            factor = Factor(LOW_RANK, rank, self.axes.flatten(), right.flatten())
        return factor, factor

    @property
    def cost(self) -> float:
        dim, rank = self.axes.shape
        return 2 * dim * min(dim, 2 * rank)

    def refit(
        self, z: Floats, g: Floats, target: Target, rng: np.random.Generator
    ) -> tuple["Spectral", float]:
        if target.map is not None and (found := self._beside_normals(z, g)) is not None:
            return found
        centre = self.to_x(z.mean(axis=0))
        z, g = z - z.mean(axis=0), g - g.mean(axis=0)
        if affords_dense(target):
            axes, stretch = balance(z, g)
            factor = (self.scale * self.mix((axes * stretch).T)).T
            return Spectral.of_factor(centre, factor, target.force.cost), _furthest(stretch)
        moved = _furthest(np.quantile(balance_coordinates(z, g), [_OUTLIERS, 1 - _OUTLIERS]))
        z, g = self.mix(z), self.unmix(g)
        rescale = balance_coordinates(z, g)
        z /= rescale
        g *= rescale
        basis = np.linalg.qr(np.hstack([leading_directions(z, rng), leading_directions(g, rng)]))[0]
        axes, stretch = balance(z @ basis, g @ basis)
        keep = (
            np.abs(np.log(stretch)) > 2 * _NOTABLE
        )  # The leading ones are picked for their noise.
        return Spectral(centre, self.scale * rescale, basis @ axes[:, keep], stretch[keep]), moved

    def _beside_normals(self, z: Floats, g: Floats) -> "tuple[Spectral, float] | None":
        """Where a map leaves few unknowns that are not standard normals, only those are fitted."""
        gaps = np.abs(self.to_x(z[:_TESTED]) - self.push_forward(g[:_TESTED])).max(axis=0)
        rest = np.flatnonzero(~(gaps < _EXACT))
        if not 0 < len(rest) <= min(_LARGEST_MAPPED, len(gaps) - 1):
            return None
        x, forces, scale = self.to_x(z)[:, rest], self.push_forward(g)[:, rest], self.scale[rest]
        axes, stretch = balance(
            (x - x.mean(axis=0)) / scale, (forces - forces.mean(axis=0)) * scale
        )
        factor, moves = scale[:, None] * axes * stretch, np.zeros((len(rest), len(gaps)))
        moves[:, rest] = factor.T
        moved = _furthest(np.linalg.svd(self.unmix(moves / self.scale), compute_uv=False))
        part = Spectral.of_factor(x.mean(axis=0), factor, np.inf)
        return part.within(rest, Spectral.identity(len(gaps))), moved


def _furthest(stretch: Array) -> float:
    return float(np.exp(np.abs(np.log(stretch)).max()))
