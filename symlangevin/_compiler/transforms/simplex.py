"""Positive entries that add up to 1 along the last axis."""

from dataclasses import replace
from functools import cached_property

import sympy as sp

from ..ir.algebra import box
from ..ir.definitions import Clause, Definition, Member
from ..ir.functions import Exp, Softplus
from ..ir.nodes import Earlier
from .base import Indexes, Transform

_SHARE, _LEFT = 0, 1


class Simplex(Transform):
    """Stick breaking, under which a Dirichlet law has independent, log-concave coordinates.

    The entries are kept as logarithms, so that theirs keep their digits however small they are.
    The measure is that of all the entries but the last.
    """

    @classmethod
    def free_shape(cls, shape: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return (*shape[:-1], shape[-1] - 1)

    @property
    def is_interval(self) -> bool:
        return True

    def _later(self, at: Indexes) -> sp.Expr:
        """How many entries come after this one."""
        return self.shape[-1] - 1 - at[-1]

    def _odds(self, at: Indexes) -> sp.Expr:
        """The log odds of an entry against all the later ones. Zeros make the entries equal."""
        return self.unknown(*at) - sp.log(self._later(at))

    @cached_property
    def _logarithms(self) -> Definition:
        *batch, steps = ranges = box(self.shape)
        *outer, k = at = [span.index for span in ranges]
        before, last = [*outer, k - 1], steps.upper
        left = Earlier(_LEFT, k, *at)
        clauses = (
            Clause(member, (*batch, replace(steps, lower=sp.S(first), upper=sp.S(final))), body)
            for member, first, final, body in (
                (_LEFT, 0, 0, sp.S.Zero),
                (_LEFT, 1, last, Earlier(_LEFT, k, *before) - Softplus(self._odds(before))),
                (_SHARE, 0, last - 1, left - Softplus(-self._odds(at))),
                (_SHARE, last, last, left),
            )
        )
        names = f"log_{self.name}", f"log_{self.name}_left"
        members = tuple(Member(name, self.shape, len(batch)) for name in names)
        return Definition(members, tuple(clauses), steps.length)

    def constrain(self, at: Indexes) -> sp.Expr:
        return Exp(self._logarithms.read(*at))

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        odds = self._odds(free)
        return -Softplus(-odds) - self._later(free) * Softplus(odds)

    def unconstrain(self, free: Indexes) -> sp.Expr:
        *batch, steps = ranges = box(self.shape)
        *outer, k = (span.index for span in ranges)
        value = self.given(*outer, steps.upper - k)
        clauses = (
            Clause(0, (*batch, replace(steps, upper=sp.S.Zero)), value),
            Clause(
                0, (*batch, replace(steps, lower=sp.S.One)), value + Earlier(0, k, *outer, k - 1)
            ),
        )
        member = Member(f"{self.name}_tail", self.shape, len(batch))
        rest = Definition((member,), clauses, steps.length).read(*free[:-1], self._later(free) - 1)
        return sp.log(self.given(*free) / rest * self._later(free))
