"""What the engine samples, and what it is asked for."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Array, Floats
from .._runtime.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Target:
    """A law on unconstrained vectors, with the quantities to average under it.

    `force` is the gradient of a potential, or minus the drift of a diffusion, whose `noise`
    multiplies `noise_dim` normal variates by sigma. The quantities are the variables on the user's
    scale (the outputs of `constrain`, if there is one) and then the outputs of `observe`;
    `is_condition` marks those that are 0 or 1.
    """

    force: Kernel
    is_condition: Array
    constrain: Kernel | None = None
    observe: Kernel | None = None
    noise: Kernel | None = None
    noise_dim: int = 0

    @property
    def dim(self) -> int:
        return self.force.size

    @property
    def count(self) -> int:
        return len(self.is_condition)

    @property
    def variable_count(self) -> int:
        return self.dim if self.constrain is None else self.constrain.size

    @property
    def has_density(self) -> bool:
        return self.noise is None

    @property
    def claimed(self) -> slice:
        """The quantities that `eps` speaks of."""
        return slice(0 if self.observe is None else self.variable_count, self.count)

    def quantities(self, points: Floats) -> Floats:
        variables = np.array(points) if self.constrain is None else self.constrain(points)[1]
        if self.observe is None:
            return variables
        return np.hstack([variables, self.observe(points)[1]])

    def origin(self, points: Floats) -> Floats:
        """A finite, typical value of each quantity, to take its sums from."""
        return np.nan_to_num(np.median(self.quantities(points), axis=0), posinf=0, neginf=0)


class Explainer(Protocol):
    """Puts the engine's findings in the user's own symbols."""

    def label(self, quantity: int) -> str:
        """A quantity's name, such as beta[3]."""

    def outside_domain(self, point: Floats) -> str | None:
        """Why the model is undefined at an unconstrained point; `None` for a mere overflow."""


@dataclass(frozen=True)
class Goal:
    """`estimator` is "mlpa", "mala-average", or "auto" to switch between them as needed."""

    eps: float
    relative: bool = False
    estimator: str = "auto"

    def tolerance(self, sd: Floats) -> Floats:
        return self.eps * (sd if self.relative else np.ones_like(sd))
