"""What the engine asks of a metric."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..kernels.whitening import Factor
from ..target import Target


@dataclass(frozen=True, eq=False)
class Metric(ABC):
    """x = centre + scale * (M z), for any invertible factor M. Vectors are the rows of an array."""

    centre: Floats
    scale: Floats

    def to_x(self, z: Floats) -> Floats:
        return self.centre + self.scale * self.mix(z)

    def to_z(self, x: Floats) -> Floats:
        return self.unmix((x - self.centre) / self.scale)

    def pull_back(self, force: Floats) -> Floats:
        """A gradient in x, as a gradient in z."""
        return self.mix_transposed(force * self.scale)

    def push_forward(self, g: Floats) -> Floats:
        """The inverse of `pull_back`."""
        return self.unmix_transposed(g) / self.scale

    @property
    def is_identity(self) -> bool:
        return not self.cost and not self.centre.any() and bool((self.scale == 1).all())

    @abstractmethod
    def mix(self, vectors: Floats) -> Floats:
        """M times each vector."""

    @abstractmethod
    def mix_transposed(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def unmix(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def unmix_transposed(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def factors(self) -> tuple[Factor, Factor]:
        """M and its transpose, for the kernels."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """The operations that M and its transpose add to a gradient; 0 if M is the identity."""

    @abstractmethod
    def refit(
        self, z: Floats, g: Floats, target: Target, rng: np.random.Generator
    ) -> tuple["Metric", float]:
        """A metric fitted to draws and their forces, and the largest factor that a scale moved."""
