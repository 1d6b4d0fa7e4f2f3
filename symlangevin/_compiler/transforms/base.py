"""What the compiler asks of a constraint."""

from abc import ABC, abstractmethod

import sympy as sp


class Transform(ABC):
    """A smooth, one-to-one map from free real numbers onto the values that a variable may take.

    Each method is a formula in the loop representation, for one entry. The potential, the kernel
    that reports the variables, `x0` and the messages all come from these, and no other code knows
    what a constraint is. A map that couples entries finds the others from the read it is given.
    """

    @staticmethod
    @abstractmethod
    def free_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the free numbers behind a variable of this shape."""

    @abstractmethod
    def constrain(self, free: sp.Expr) -> sp.Expr:
        """The entry on the user's scale."""

    @abstractmethod
    def log_jacobian(self, free: sp.Expr) -> sp.Expr:
        """This free entry's share of the logarithm of the map's Jacobian."""

    @abstractmethod
    def unconstrain(self, value: sp.Expr) -> sp.Expr:
        """The inverse of `constrain`. Not finite for a value that the variable may not take."""
