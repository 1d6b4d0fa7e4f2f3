"""What the compiler asks of a constraint that couples a variable's entries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from ..ir.nodes import Auxiliary, Unknown
from .bounds import Bounds

Indexes = Sequence[sp.Expr]


@dataclass(frozen=True)
class Transform(ABC):
    """A smooth, one-to-one map from free real numbers onto the values that a variable may take.

    Each method is a formula in the loop representation, for one entry. The potential, the kernel
    that reports the variables, `x0` and the messages all come from these, and no other code knows
    what a constraint is. `shape` is the user's, and `bounds` gives those of an entry.
    """

    name: str
    slot: int
    shape: tuple[sp.Expr, ...]
    bounds: Callable[[Indexes], Bounds]

    @classmethod
    def free_shape(cls, shape: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        """The shape of the free numbers behind a variable of this shape."""
        return shape

    @property
    def is_interval(self) -> bool:
        """Whether each free number stands for a position between two ends."""
        return False

    @abstractmethod
    def constrain(self, at: Indexes) -> sp.Expr:
        """An entry on the user's scale."""

    def reported(self, at: Indexes) -> sp.Expr:
        """The same, as results and observables have it."""
        return self.constrain(at)

    @abstractmethod
    def log_jacobian(self, free: Indexes) -> sp.Expr:
        """A free entry's share of the logarithm of the map's Jacobian."""

    @abstractmethod
    def unconstrain(self, free: Indexes) -> sp.Expr:
        """A free entry, from `given` ones. Not finite for values on the edge of the set."""

    def owner(self, free: Indexes) -> Indexes:
        """The entry that a free one moves most directly. No two have the same."""
        return free

    def unknown(self, *free: sp.Expr | int) -> sp.Expr:
        return Unknown(self.slot, *free)

    def given(self, *at: sp.Expr | int) -> sp.Expr:
        return Auxiliary(self.slot, *at)
