"""Whitening: an affine change of variables under which the target is near a standard normal."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .kernels.shared import DENSE, IDENTITY, LOW_RANK
from .target import Target

_NOTABLE = np.log(1.25)
"""A direction whose scale is off by less than this is not worth a place in a low-rank frame."""
_SUBSPACE = 16


@dataclass(frozen=True, eq=False)
class Frame:
    """x = centre + scale * (M z). M stretches by `stretch` along the orthonormal `axes`."""

    centre: Floats
    scale: Floats
    axes: Floats
    stretch: Floats

    @classmethod
    def diagonal(cls, centre: Floats, scale: Floats) -> "Frame":
        return cls(centre, scale, np.zeros((len(centre), 0)), np.zeros(0))

    @classmethod
    def identity(cls, dim: int) -> "Frame":
        return cls.diagonal(np.zeros(dim), np.ones(dim))

    @classmethod
    def of_factor(cls, centre: Floats, factor: Floats, cost: float) -> "Frame":
        """The frame of the covariance factor @ factor.T, for a force that costs `cost`."""
        marginal = np.linalg.norm(factor, axis=1)
        inverse = np.linalg.pinv(factor / marginal[:, None], rcond=1e-15)
        scale = marginal / np.sqrt(np.linalg.norm(inverse, axis=0))
        axes, stretch, _ = np.linalg.svd(factor / scale[:, None])
        keep = np.abs(np.log(stretch)) > _NOTABLE
        if 2 * len(centre) ** 2 < cost or 2 * keep.sum() > len(centre):
            keep[:] = True
        return cls(centre, scale, axes[:, keep], stretch[keep])

    def mix(self, vectors: Floats, power: float = 1) -> Floats:
        """M to some power, applied to each row."""
        if len(self.stretch) == len(self.centre):
            return ((vectors @ self.axes) * self.stretch**power) @ self.axes.T
        if not len(self.stretch):
            return vectors
        return vectors + ((vectors @ self.axes) * (self.stretch**power - 1)) @ self.axes.T

    def to_x(self, z: Floats) -> Floats:
        return self.centre + self.scale * self.mix(z)

    def to_z(self, x: Floats) -> Floats:
        return self.mix((x - self.centre) / self.scale, -1)

    def whiten_force(self, force: Floats) -> Floats:
        return self.mix(force * self.scale)

    def matrices(self) -> tuple[int, Floats, Floats]:
        """The kind of frame, and the `left` and `right` that the kernels multiply by."""
        dim, rank = self.axes.shape
        if 2 * rank > dim:
            return DENSE, self.mix(np.eye(dim)).flatten(), np.zeros(0)
        is_identity = not rank and not self.centre.any() and bool((self.scale == 1).all())
        right = (self.axes * (self.stretch - 1)).T
        return IDENTITY if is_identity else LOW_RANK, self.axes.flatten(), right.flatten()


def affords_dense(target: Target) -> bool:
    return target.dim <= 500 or (target.dim <= 1000 and target.force.cost > target.dim**2)


def refit(
    frame: Frame, z: Floats, g: Floats, target: Target, rng: np.random.Generator
) -> tuple[Frame, float]:
    """A frame fitted to draws `z` and their forces `g`, and the largest factor that a scale moved.

    The covariance is the geometric mean of Cov(z) and the inverse of Cov(g), which minimises the
    Fisher divergence (Seyboldt, Carlson and Carpenter's choice for nutpie). Unlike Cov(z) alone,
    it is exact for a Gaussian even if the chains have not mixed.
    """
    centre = frame.to_x(z.mean(axis=0))
    z, g = z - z.mean(axis=0), g - g.mean(axis=0)
    if affords_dense(target):
        axes, stretch = _balance(z, g)
        factor = (frame.scale * frame.mix((axes * stretch).T)).T
        return Frame.of_factor(centre, factor, target.force.cost), _furthest(stretch)
    moved = _furthest(np.quantile(_coordinate_balance(z, g), [0.001, 0.999]))
    z, g = frame.mix(z), frame.mix(g, -1)
    rescale = _coordinate_balance(z, g)
    z /= rescale
    g *= rescale
    basis = np.linalg.qr(np.hstack([_leading(z, rng), _leading(g, rng)]))[0]
    axes, stretch = _balance(z @ basis, g @ basis)
    keep = np.abs(np.log(stretch)) > 2 * _NOTABLE
    return Frame(centre, frame.scale * rescale, basis @ axes[:, keep], stretch[keep]), moved


def _furthest(stretch: Floats) -> float:
    return float(np.exp(np.abs(np.log(stretch)).max()))


def _coordinate_balance(z: Floats, g: Floats) -> Floats:
    spread_z, spread_g = (np.einsum("ij,ij->j", a, a) / len(a) + 1e-8 for a in (z, g))
    return (spread_z / spread_g) ** 0.25


def _balance(z: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Axes and standard deviations of the S for which S Cov(g) S = Cov(z)."""
    ridge = np.eye(z.shape[1]) * 0.01 * z.shape[1] / len(z)
    values, vectors = np.linalg.eigh(g.T @ g / len(z) + ridge)
    root = np.sqrt(np.maximum(values, ridge[0, 0]))
    outer = vectors * root
    values, inner = np.linalg.eigh(outer.T @ (z.T @ z / len(z) + ridge) @ outer)
    factor = (vectors / root) @ (inner * np.maximum(values, ridge[0, 0] ** 2) ** 0.25)
    axes, stretch, _ = np.linalg.svd(factor)
    return axes, stretch


def _leading(rows: Floats, rng: np.random.Generator) -> Floats:
    """The leading principal directions, roughly, by subspace iteration."""
    basis = rows.T @ rng.standard_normal((len(rows), _SUBSPACE))
    for _ in range(3):
        basis = rows.T @ (rows @ np.linalg.qr(basis)[0])
    return np.linalg.qr(basis)[0]
