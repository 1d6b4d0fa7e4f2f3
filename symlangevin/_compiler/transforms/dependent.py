"""Bounds that depend on earlier variables."""

import sympy as sp

from .base import Indexes, Transform


class Dependent(Transform):
    """The whole map is triangular, so its Jacobian is the product of the entries' own slopes."""

    @property
    def is_interval(self) -> bool:
        bounds = self.bounds([sp.S.Zero] * len(self.shape))
        return bounds.lower is not None and bounds.upper is not None

    def constrain(self, at: Indexes) -> sp.Expr:
        return self.bounds(at).constrain(self.unknown(*at))

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        return self.bounds(free).log_jacobian(self.unknown(*free))

    def unconstrain(self, free: Indexes) -> sp.Expr:
        return self.bounds(free).unconstrain(self.given(*free))
