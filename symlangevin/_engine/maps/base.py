"""What the engine asks of a map.

The effects a are sampled as z, with a = inverse(Q) b + inverse(L') z and L L' = Q. The other
unknowns stay as they are, or are warped, and log det L is added to the potential. That is a change
of variables, so a poor Q or b costs speed and never correctness. A `Metric` then works on top of
it.
"""

from abc import ABC, abstractmethod

from ..._arrays import Floats, Ints
from ..._runtime.kernel import Kernel
from ..._runtime.wrapper import Wrapper
from .pattern import Pattern

_JITTER = 2e-15
ROUGHER, SINGULAR = 1000, 2.3
"""This many times the jitter adds 3.5 to log det L for each pivot that is all jitter. A rise of
more than the second number shows a pivot of under ten times its jitter."""


def jitter_of(pattern: Pattern) -> float:
    """The share that is added to each diagonal entry of Q.

    Far down a funnel a pivot is the difference of huge numbers, and this keeps it above their
    rounding. Below that, the map no longer follows the funnel.
    """
    return _JITTER * len(pattern.order) ** 0.5


class Map(ABC):
    """Q and b may depend on the unknowns at `hyper`. Each z has its effect's place."""

    pattern: Pattern
    hyper: Ints

    def before_warp(self, points: Floats) -> Floats:
        """The coordinates of points whose hyperparameters are as the model has them."""
        return points

    def unwarped(self) -> "Map":
        return self

    @abstractmethod
    def wrap(self, force: Kernel) -> Wrapper:
        """The force in the map's coordinates, from the model's. See `kernels/maps.py`."""

    @property
    @abstractmethod
    def polynomials(self) -> tuple[int, ...]:
        """How many of the polynomial control variates there are up to each degree."""
