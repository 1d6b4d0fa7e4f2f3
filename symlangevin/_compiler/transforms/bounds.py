"""A lower bound, an upper bound, both or neither, on each entry."""

from dataclasses import dataclass

import sympy as sp

from ..ir.functions import Exp, Sigmoid, Softplus


@dataclass(frozen=True)
class Bounds:
    """An exponential away from one bound, or a sigmoid between two. `None` is an open end."""

    lower: sp.Expr | None
    upper: sp.Expr | None

    def constrain(self, free: sp.Expr) -> sp.Expr:
        lower, upper = self.lower, self.upper
        if lower is None:
            return free if upper is None else upper - Exp(free)
        return lower + (Exp(free) if upper is None else (upper - lower) * Sigmoid(free))

    def log_jacobian(self, free: sp.Expr) -> sp.Expr:
        lower, upper = self.lower, self.upper
        if lower is None or upper is None:
            return sp.S.Zero if lower is upper else free
        return sp.log(upper - lower) - Softplus(free) - Softplus(-free)

    def unconstrain(self, value: sp.Expr) -> sp.Expr:
        lower, upper = self.lower, self.upper
        if lower is None:
            return value if upper is None else sp.log(upper - value)
        return sp.log(value - lower if upper is None else (value - lower) / (upper - value))
