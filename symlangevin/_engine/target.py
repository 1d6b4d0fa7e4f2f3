"""What the engine samples, and what it is asked for."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from .._arrays import Array, Floats
from .._codegen.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Target:
    """A law on unconstrained vectors, with the quantities to average under it.

    `force` is the gradient of a potential, or minus the drift of a diffusion, whose `shake`
    multiplies `noise_dim` normal variates by sigma. The quantities are the variables on the
    user's scale and then the outputs of `observe`; `is_condition` marks those that are 0 or 1.
    """

    force: Kernel
    lower: Floats
    upper: Floats
    is_condition: Array
    observe: Kernel | None = None
    shake: Kernel | None = None
    noise_dim: int = 0

    @property
    def dim(self) -> int:
        return self.force.size

    @property
    def count(self) -> int:
        return len(self.is_condition)

    @property
    def has_density(self) -> bool:
        return self.shake is None

    @property
    def claimed(self) -> slice:
        """The quantities that `eps` speaks of."""
        return slice(0 if self.observe is None else self.dim, self.count)

    def quantities(self, points: Floats) -> Floats:
        variables = constrain(points, self.lower, self.upper)
        if self.observe is None:
            return variables
        return np.hstack([variables, self.observe(points)[1]])

    def origin(self, points: Floats) -> Floats:
        """A finite, typical value of each quantity, to take its sums from."""
        return np.nan_to_num(np.median(self.quantities(points), axis=0), posinf=0, neginf=0)


def constrain(points: Floats, lower: Floats, upper: Floats) -> Floats:
    """From the unconstrained scale to the user's."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    values = np.array(points, float)
    if not (below | above).any():
        return values
    with np.errstate(over="ignore"):
        only = below & ~above
        values[..., only] = lower[only] + np.exp(points[..., only])
        only = above & ~below
        values[..., only] = upper[only] - np.exp(points[..., only])
    both = below & above
    values[..., both] = lower[both] + (upper - lower)[both] * special.expit(points[..., both])
    return values


def unconstrain(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """The inverse of `constrain`. Not finite for a value on or outside its bounds."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(all="ignore"):
        from_below, from_above = np.log(values - lower), np.log(upper - values)
        one_sided = np.where(below, from_below, np.where(above, from_above, values))
        return np.where(below & above, from_below - from_above, one_sided)


class Narrator(Protocol):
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
