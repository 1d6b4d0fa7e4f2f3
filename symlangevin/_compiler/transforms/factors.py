"""Cholesky factors as variables, which is how PyMC's LKJ families have them."""

from functools import cached_property

import sympy as sp

from ..ir.algebra import box, total
from ..ir.definitions import Definition
from ..ir.functions import Equal, Exp, LogCosh, Quotient, Select, Sign
from ..ir.nodes import Whole
from .base import Indexes, Transform
from .definite import Correlation


class PackedFactor(Transform):
    """A lower triangle with a positive diagonal, row by row in one vector.

    A row's free numbers are those of a correlation's factor, and then the log of its length. The
    entries themselves would make a funnel, since all of a row's shrink with that length.
    """

    def _place(self, at: Indexes) -> tuple[sp.Expr, sp.Expr]:
        """Where its row begins and ends."""
        row = Whole(Quotient(sp.sqrt(8 * at[0] + 2) - 1, 2))
        first = Whole(row * (row + 1) / 2)
        return first, first + row

    @cached_property
    def _entries(self) -> Definition:
        ranges = box(self.shape)
        first, last = self._place(at := [ranges[0].index])
        left = total(lambda k: LogCosh(self.unknown(k)), first, at[0] - 1)
        share = Select(Equal(at[0], last), 1, sp.tanh(self.unknown(*at)))
        return Definition.table(self.name, ranges, Exp(self.unknown(last) - left) * share)

    def constrain(self, at: Indexes) -> sp.Expr:
        return self._entries.read(*at)

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        (first, last), own = self._place(free), self.unknown(*free)
        return Equal(free[0], last) * (last - first + 1) * own - (last - free[0]) * LogCosh(own)

    def unconstrain(self, free: Indexes) -> sp.Expr:
        first, last = self._place(free)
        whole, rest = (total(lambda k: self.given(k) ** 2, k, last) for k in (first, free[0] + 1))
        length = sp.log(whole) / 2 + sp.log(Sign(self.given(last)))
        return Select(Equal(free[0], last), length, sp.asinh(self.given(*free) / sp.sqrt(rest)))


class CorrelationFactor(Correlation):
    """The lower factor of a correlation matrix. The measure is that of the entries below its
    diagonal."""

    def constrain(self, at: Indexes) -> sp.Expr:
        return self.factor.read(*at)

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        row, column = self.owner(free)
        return -(row - column + 1) * LogCosh(self.unknown(*free))

    def _given_entry(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        return self.given(row, column)
