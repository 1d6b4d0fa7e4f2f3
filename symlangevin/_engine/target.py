"""What the engine samples, and what it is asked for."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._arrays import Array, Floats, Ints
from .._outline import Outline
from .._runtime.kernel import Kernel
from .._runtime.wrapper import Wrapper
from .kernels.maps import EVERYTHING, UNKNOWNS_ONLY
from .maps.base import Map
from .maps.conditional import ConditionalMap


@dataclass(frozen=True, eq=False)
class Traits:
    """What the compiler and the prover can say of a target beforehand.

    `least_curvature` (or contraction) is proved, or 0. `has_cases` marks a formula that has
    kinks, steps or mixtures. `is_interval` marks the unknowns that are bounded on both sides.
    `components` is the potential with one of so many components in place of its mixture, as its
    auxiliary number chooses. `step_sizes` is the range of each quantity that is a step function.
    With the unknowns at the positions `given` held, the potential is proved convex in the rest.
    """

    least_curvature: float = 0.0
    has_cases: bool = False
    is_interval: Array | None = None
    components: tuple[Kernel, int] | None = None
    step_sizes: Floats | float = 0.0
    given: Ints | None = None

    @property
    def is_convex(self) -> bool:
        """Then there is one mode, no funnel and no flat direction, whatever a search may think."""
        return self.least_curvature > 0

    @property
    def has_one_mode(self) -> bool:
        return self.is_convex or (self.given is not None and not len(self.given))


@dataclass(frozen=True, eq=False)
class Target:
    """A law on unconstrained vectors, with the quantities to average under it.

    `force` is the gradient of a potential, or minus the drift of a diffusion, whose `noise`
    multiplies `noise_dim` normal variates by sigma. The quantities are the variables on the user's
    scale (the outputs of `constrain`, if there is one) and then the outputs of `observe`;
    `is_condition` marks those that are 0 or 1. The first `unclaimed` outputs of `observe` are only
    reported, as the variables then are.

    Under a `map`, the vectors and the force are in its coordinates. The other kernels still take
    the model's own unknowns.
    """

    force: Kernel
    is_condition: Array
    constrain: Kernel | None = None
    observe: Kernel | None = None
    noise: Kernel | None = None
    noise_dim: int = 0
    traits: Traits = Traits()
    map: Map | None = None
    unclaimed: int = 0

    def under(self, map: Map | None) -> "Target":
        """The same law in the coordinates of a map."""
        assert self.map is None
        return self if map is None else replace(self, force=map.wrap(self.force), map=map)

    @property
    def bounded(self) -> Ints:
        """The positions of the unknowns that are bounded on both sides."""
        marks = self.traits.is_interval
        return np.zeros(0, np.int64) if marks is None else np.flatnonzero(marks)

    @property
    def unmapped(self) -> "Target":
        assert isinstance(self.force, Wrapper)
        return replace(self, force=self.force.inner, map=None)

    @property
    def unwarped(self) -> "Target":
        """The same about the centre, and with the hyperparameters as they are."""
        return self if self.map is None else self.unmapped.under(self.map.unwarped())

    @cached_property
    def rougher(self) -> "Target":
        assert isinstance(self.map, ConditionalMap)
        return self.unmapped.under(self.map.rougher())

    @property
    def extra_count(self) -> int:
        """The control variates that the map adds."""
        return 0 if self.map is None else self.dim + self.map.polynomials[-1]

    @cached_property
    def everything(self) -> Kernel:
        """The force and then, under a map, the model's own unknowns and those control variates."""
        if not isinstance(self.force, Wrapper):
            return self.force
        return self.force.in_mode(EVERYTHING, 2 * self.dim + self.extra_count)

    @cached_property
    def placing(self) -> Kernel:
        """The map's log-determinant, if that varies, and the model's own unknowns."""
        assert isinstance(self.force, Wrapper)
        return self.force.in_mode(UNKNOWNS_ONLY, self.dim)

    def __getstate__(self) -> dict[str, Any]:
        """The cached kernels each hold a copy of the data."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def unknowns(self, points: Floats) -> Floats:
        return points if self.map is None else self.placing(points)[1]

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
        return slice(
            0 if self.observe is None else self.variable_count + self.unclaimed, self.count
        )

    def quantities(self, points: Floats) -> Floats:
        return self.quantities_at(self.unknowns(points))

    def quantities_at(self, points: Floats) -> Floats:
        """From the model's own unknowns."""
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

    def names(self, positions: Ints) -> str:
        """Some unknowns in a few words, such as "tau and sigma"."""

    def outside_domain(self, point: Floats) -> "Undefined | None":
        """Why the model is undefined at an unconstrained point; `None` for a mere overflow."""

    def not_finite(self, point: Floats) -> str:
        """The first term that is infinite or NaN there, for whatever reason, and a remedy."""


@dataclass(frozen=True, eq=False)
class MappedExplainer:
    """An `Explainer` for points in a target's coordinates, whatever its map."""

    explainer: Explainer
    target: Target

    def label(self, quantity: int) -> str:
        return self.explainer.label(quantity)

    def names(self, positions: Ints) -> str:
        return self.explainer.names(positions)

    def outside_domain(self, point: Floats) -> Undefined | None:
        unknowns = self.target.unknowns(point[None])[0]
        if self.target.map is not None and not np.isfinite(unknowns).all():
            return None
        return self.explainer.outside_domain(unknowns)

    def not_finite(self, point: Floats) -> str:
        return self.explainer.not_finite(self.target.unknowns(point[None])[0])


class Outliner(Protocol):
    """Reads the structure of a potential off its formula. `None` where there is none."""

    def hierarchy(self, also: Ints | None = None) -> Outline | None:
        """With the hyperparameters of a hierarchy, and `also` the unknowns at these positions."""

    def flat(self) -> Outline | None:
        """With every unknown an effect."""


@dataclass(frozen=True)
class Goal:
    """`estimator` is "mlpa", "mala-average", or "auto" to switch between them as needed.

    `dynamics` is "overdamped", "kinetic", or "auto" for the pilot to choose.
    """

    eps: float
    relative: bool = False
    estimator: str = "auto"
    dynamics: str = "auto"
    reparametrize: bool = True

    def tolerance(self, sd: Floats) -> Floats:
        return self.eps * (sd if self.relative else np.ones_like(sd))
