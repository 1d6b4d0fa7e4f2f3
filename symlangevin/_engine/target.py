"""What the engine samples, and what it is asked for."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Array, Floats
from .._runtime.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Traits:
    """What the compiler and the prover can say of a target beforehand.

    `least_curvature` (or contraction) is proved, or 0. `has_cases` marks a formula that has
    kinks, steps or mixtures. `is_interval` marks the unknowns that are bounded on both sides.
    `components` is the potential with one of so many components in place of its mixture, as its
    auxiliary number chooses. `step_sizes` is the range of each quantity that is a step function.
    """

    least_curvature: float = 0.0
    has_cases: bool = False
    is_interval: Array | None = None
    components: tuple[Kernel, int] | None = None
    step_sizes: Floats | float = 0.0

    @property
    def is_convex(self) -> bool:
        """Then there is one mode, no funnel and no flat direction, whatever a search may think."""
        return self.least_curvature > 0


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
    traits: Traits = Traits()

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


@dataclass(frozen=True)
class Undefined:
    """`is_fixed` marks the domain of one unknown alone, which the user should declare. Any other
    has an edge that moves with the unknowns or the data, and is part of the model."""

    reason: str
    is_fixed: bool


class Explainer(Protocol):
    """Puts the engine's findings in the user's own symbols."""

    def label(self, quantity: int) -> str:
        """A quantity's name, such as beta[3]."""

    def outside_domain(self, point: Floats) -> "Undefined | None":
        """Why the model is undefined at an unconstrained point; `None` for a mere overflow."""

    def not_finite(self, point: Floats) -> str:
        """The first term that is infinite or NaN there, for whatever reason, and a remedy."""


@dataclass(frozen=True)
class Goal:
    """`estimator` is "mlpa", "mala-average", or "auto" to switch between them as needed."""

    eps: float
    relative: bool = False
    estimator: str = "auto"

    def tolerance(self, sd: Floats) -> Floats:
        return self.eps * (sd if self.relative else np.ones_like(sd))
