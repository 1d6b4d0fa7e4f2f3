"""Entries that increase along the last axis, within any bounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import sympy as sp

from ..ir.algebra import box
from ..ir.definitions import Clause, Definition, Member
from ..ir.functions import Equal, Select
from ..ir.nodes import Earlier
from .base import Indexes, Transform
from .bounds import Bounds


class Ordered(Transform):
    """Each entry has the one before it as its lower bound. Zeros spread them evenly in a range."""

    @cached_property
    def _entries(self) -> Definition:
        *batch, steps = ranges = box(self.shape)
        *outer, k = at = [span.index for span in ranges]
        first = self._entry(self.bounds(at), [*outer, sp.S.Zero])
        later = self._entry(self._above(Earlier(0, k, *outer, k - 1), at), at)
        clauses = (
            Clause(0, (*batch, replace(steps, upper=sp.S.Zero)), first),
            Clause(0, (*batch, replace(steps, lower=sp.S.One)), later),
        )
        return Definition((Member(self.name, self.shape, len(batch)),), clauses, steps.length)

    def _above(self, previous: sp.Expr, at: Indexes) -> Bounds:
        return replace(self.bounds(at), lower=previous)

    def _shift(self, bounds: Bounds, at: Indexes) -> sp.Expr:
        is_open = bounds.lower is None or bounds.upper is None
        return sp.S.Zero if is_open else sp.log(self.shape[-1] - at[-1])

    def _entry(self, bounds: Bounds, at: Indexes) -> sp.Expr:
        return bounds.constrain(self.unknown(*at) - self._shift(bounds, at))

    def _by_case(
        self, at: Indexes, previous: sp.Expr, formula: Callable[[Bounds], sp.Expr]
    ) -> sp.Expr:
        return Select(
            Equal(at[-1], 0), formula(self.bounds(at)), formula(self._above(previous, at))
        )

    def constrain(self, at: Indexes) -> sp.Expr:
        return self._entries.read(*at)

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        previous, unknown = self.constrain([*free[:-1], free[-1] - 1]), self.unknown(*free)
        return self._by_case(
            free, previous, lambda b: b.log_jacobian(unknown - self._shift(b, free))
        )

    def unconstrain(self, free: Indexes) -> sp.Expr:
        previous, given = self.given(*free[:-1], free[-1] - 1), self.given(*free)
        return self._by_case(free, previous, lambda b: b.unconstrain(given) + self._shift(b, free))
