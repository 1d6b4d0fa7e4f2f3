"""Affine maps that carry a chain from the bulk to another part of the law, or back.

A leap takes the Gaussian fitted at the main mode onto the one fitted at another, or stretches a
tail. A chain proposes it or its inverse, and the Metropolis test has its Jacobian, so a poor leap
costs time and nothing else. Leaps compose: k of them reach all 2^k modes of a product.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Ints
from ..._runtime.kernel import rows
from ..kernels.leaps import Leaps
from ..metrics.base import Metric

_MOST_FOLDS = 64
"""Passes. Each takes a point one leap nearer home, and a lattice of modes can be many deep."""


@dataclass(frozen=True, eq=False)
class Leap:
    """z -> target + scale * (y + left @ ((stretch - 1) * (right @ y))), with y = z - source.

    right @ left is the identity. A leap between components has the log `odds` of their masses,
    which tell a chain which way to try. One with `None` only stretches a tail.
    """

    source: Floats
    target: Floats
    scale: Floats
    left: Floats
    right: Floats
    stretch: Floats
    odds: float | None = None

    @classmethod
    def along(cls, direction: Floats, factor: float) -> "Leap":
        """Stretch along a unit vector, about the origin."""
        zero = np.zeros_like(direction)
        return cls(zero, zero, zero + 1, direction[:, None], direction[None], np.array([factor]))

    @classmethod
    def outwards(cls, dim: int, factor: float) -> "Leap":
        zero, none = np.zeros(dim), np.zeros((dim, 0))
        return cls(zero, zero, zero + factor, none, none.T, np.zeros(0))

    @property
    def log_jacobian(self) -> float:
        return float(np.log(self.scale).sum() + np.log(self.stretch).sum())

    @property
    def cost(self) -> float:
        """It maps three times, on every second step."""
        return 3.0 * (self.left.size + 2 * len(self.source))

    def ahead(self, z: Floats) -> Floats:
        y = z - self.source
        return self.target + self.scale * (
            y + (y @ self.right.T * (self.stretch - 1)) @ self.left.T
        )

    def back(self, z: Floats) -> Floats:
        y = (z - self.target) / self.scale
        return self.source + y + (y @ self.right.T * (1 / self.stretch - 1)) @ self.left.T

    def pull_back(self, g: Floats) -> Floats:
        """The force at z of the potential at `ahead(z)`, from the force there."""
        g = g * self.scale
        return g + (g @ self.left * (self.stretch - 1)) @ self.right

    def moved(self, old: Metric, new: Metric) -> "Leap":
        """The same map in other coordinates. Unequal scales stay as they are, which is near it."""
        source, target = new.to_z(old.to_x(np.array([self.source, self.target])))
        left = new.unmix(old.scale * old.mix(self.left.T) / new.scale).T
        right = new.pull_back(old.push_forward(self.right))
        return Leap(source, target, self.scale, left, right, self.stretch, self.odds)


def fold(leaps: Sequence[Leap], z: Floats, g: Floats | None = None) -> tuple[Floats, Floats, Ints]:
    """Take each point back from the component that it belongs to, to the main one.

    Gives the points, their forces there, and how often each leap was undone for each.
    """
    g, counts = np.zeros_like(z) if g is None else g, np.zeros((len(z), len(leaps)), np.int64)
    numbers = [k for k, leap in enumerate(leaps) if leap.odds is not None]
    if not numbers:
        return z, g, counts
    z, g, away = z.copy(), g.copy(), np.arange(len(z))
    for _ in range(_MOST_FOLDS):
        if not len(away):
            break
        scores = np.nan_to_num([_belonging(leaps[k], z[away]) for k in numbers])
        choices = np.where(scores.max(axis=0) > 0, np.take(numbers, scores.argmax(axis=0)), -1)
        for k in numbers:
            some = away[choices == k]
            z[some], g[some] = leaps[k].back(z[some]), leaps[k].pull_back(g[some])
            counts[some, k] += 1
        away = away[choices >= 0]
    return z, g, counts


def _belonging(leap: Leap, z: Floats) -> Floats:
    """The log odds that each point is from the leap's target, rather than from its source."""
    here, there = (np.square(point - leap.source).sum(axis=1) for point in (z, leap.back(z)))
    return (here - there) / 2 + (leap.odds or 0.0) - leap.log_jacobian


def packed(leaps: Sequence[Leap]) -> Leaps | None:
    """For the kernel."""
    if not leaps:
        return None
    parts = []
    for leap in leaps:
        head = [leap.log_jacobian, leap.odds is not None, leap.odds or 0.0]
        arrays = leap.source, leap.target, leap.scale, leap.stretch, leap.left, leap.right
        parts.append(np.concatenate([head, *map(np.ravel, arrays)]))
    starts, ranks = (
        np.cumsum([0, *map(len, parts)]),
        np.array([len(leap.stretch) for leap in leaps]),
    )
    return Leaps(
        np.concatenate(parts), starts, ranks, rows(ranks.max()), rows(len(leaps[0].source))
    )
