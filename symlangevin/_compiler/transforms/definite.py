"""Covariance and correlation matrices, each made from its Cholesky factor.

The free entries are those of the factor's lower triangle, row by row. The measure is that of the
matrix's lower triangle, less the diagonal where that is fixed.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import sympy as sp

from ..ir.algebra import box, factor_of, lower_triangle, total
from ..ir.definitions import Clause, Definition, Member
from ..ir.functions import Equal, Exp, Larger, LogCosh, Quotient, Select
from ..ir.nodes import Whole
from .base import Indexes, Transform


class Definite(Transform):
    fixed_rows: ClassVar[int]
    """Rows of the factor that have no free entry: 1 if its diagonal follows from the rest."""

    @classmethod
    def free_shape(cls, shape: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        rows = shape[0] - cls.fixed_rows
        return (rows * (rows + 1) / 2,)

    def free(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        above = row - self.fixed_rows
        return self.unknown(Whole(above * (above + 1) / 2) + column)

    def owner(self, free: Indexes) -> Indexes:
        above = Whole(Quotient(sp.sqrt(8 * free[0] + 2) - 1, 2))
        return above + self.fixed_rows, free[0] - Whole(above * (above + 1) / 2)

    @abstractmethod
    def _below(self, row: sp.Expr, column: sp.Expr) -> sp.Expr: ...

    @abstractmethod
    def _diagonal(self, row: sp.Expr) -> sp.Expr: ...

    def _product(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        last = Whole(-Larger(-row, -column))
        return total(lambda k: self.factor.read(row, k) * self.factor.read(column, k), 0, last)

    @cached_property
    def factor(self) -> Definition:
        rows, columns = box(self.shape)
        i, j = rows.index, columns.index
        clauses = (
            Clause(0, (rows, replace(columns, lower=first, upper=last)), body)
            for first, last, body in (
                (sp.S.Zero, i - 1, self._below(i, j)),
                (i, i, self._diagonal(i)),
                (i + 1, columns.upper, sp.S.Zero),
            )
        )
        return Definition((Member(f"{self.name}_factor", self.shape),), tuple(clauses))

    @cached_property
    def matrix(self) -> Definition:
        rows, columns = ranges = box(self.shape)
        return Definition.table(self.name, ranges, self._product(rows.index, columns.index))

    @cached_property
    def _given_factor(self) -> Definition:
        rows, columns = ranges = box(self.shape)
        return factor_of(
            lower_triangle(f"{self.name}_lower", ranges, self.given(rows.index, columns.index))
        )

    def _given_entry(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        """Of the given variable's factor."""
        return self._given_factor.read(row, column)

    def constrain(self, at: Indexes) -> sp.Expr:
        return self.matrix.read(*at)


class Covariance(Definite):
    fixed_rows = 0

    def _below(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        return self.free(row, column)

    def _diagonal(self, row: sp.Expr) -> sp.Expr:
        return Exp(self.free(row, row))

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        row, column = self.owner(free)
        return Equal(row, column) * ((self.shape[0] - row + 1) * self.unknown(*free) + sp.log(2))

    def unconstrain(self, free: Indexes) -> sp.Expr:
        row, column = self.owner(free)
        entry = self._given_entry(row, column)
        return Select(Equal(row, column), sp.log(entry), entry)


class Correlation(Definite):
    """The free entries are the inverse hyperbolic tangents of partial correlations, which an LKJ
    law makes independent."""

    fixed_rows = 1

    @property
    def is_interval(self) -> bool:
        return True

    def _left(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        """The length of a row of the factor, from this column on."""
        return Exp(-total(lambda k: LogCosh(self.free(row, k)), 0, column - 1))

    def _below(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        return sp.tanh(self.free(row, column)) * self._left(row, column)

    def _diagonal(self, row: sp.Expr) -> sp.Expr:
        return self._left(row, row)

    def _product(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        return Select(Equal(row, column), 1, super()._product(row, column))

    def log_jacobian(self, free: Indexes) -> sp.Expr:
        return -(self.shape[0] - self.owner(free)[1]) * LogCosh(self.unknown(*free))

    def unconstrain(self, free: Indexes) -> sp.Expr:
        row, column = self.owner(free)
        rest = total(lambda k: self._given_entry(row, k) ** 2, column + 1, row)
        return sp.asinh(self._given_entry(row, column) / sp.sqrt(rest))
