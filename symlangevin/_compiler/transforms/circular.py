"""Angles."""

from dataclasses import dataclass

import sympy as sp

from ..ir.functions import Quotient
from ..ir.nodes import Datum
from .base import Indexes, Transform
from .bounds import Bounds

_TURN = Bounds(-sp.pi, sp.pi)


@dataclass(frozen=True)
class Circular(Transform):
    """One turn around a centre, which is in data slot `centres`. Any centre gives the same law.

    The potential is periodic, so it takes the angle as it comes, and has no step in its formula.
    """

    centres: int

    @property
    def is_interval(self) -> bool:
        return True

    def constrain(self, at: Indexes) -> sp.Expr:
        return Datum(self.centres, *at) + _TURN.constrain(self.unknown(*at))

    def reported(self, at: Indexes) -> sp.Expr:
        return _wrapped(self.constrain(at))

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        return _TURN.log_jacobian(self.unknown(*free))

    def unconstrain(self, free: Indexes) -> sp.Expr:
        return _TURN.unconstrain(_wrapped(self.given(*free) - Datum(self.centres, *free)))


def _wrapped(angle: sp.Expr) -> sp.Expr:
    """Into (-pi, pi]."""
    return angle + 2 * sp.pi * Quotient(sp.pi - angle, 2 * sp.pi)
