"""Find the sums over rows of data that a shorter, weighted table of rows could stand for.

A sum qualifies if its term depends on the row only through data. Each such piece of data becomes
a column of a table, and the sum then runs over the table's rows, times their weights. `tables.py`
fills them in. What happens here depends on the program alone, so the kernel serves any data.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import sympy as sp

from .._symbolic.nodes import (
    Datum,
    Extent,
    Fold,
    Loop,
    Read,
    Whole,
    free_indexes,
    fresh_index,
    varies,
)
from .._symbolic.program import Output, Range

_MOST_COLUMNS = 64


@dataclass(frozen=True)
class RowSum:
    """`columns` run over `rows` first. They fill the next data slots, and the weights one more.

    With `is_quadratic`, the term is a polynomial of degree at most 2 in the columns.
    """

    rows: Range
    columns: tuple[Output, ...]
    is_quadratic: bool


@lru_cache(maxsize=128)
def over_tables(potential: sp.Expr, free_slot: int) -> tuple[sp.Expr, tuple[RowSum, ...]]:
    """The potential, reading its tables from data slots numbered from `free_slot`."""
    sums: list[RowSum] = []

    @cache
    def visit(expr: sp.Expr) -> sp.Expr:
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(visit, expr.args)) if expr.has(Loop) else expr
        if not isinstance(expr, Loop) or not varies(expr):
            return expr
        body, index = expr.open()
        table = _Table(Range(index, "", *expr.limits), free_slot + _slots_of(sums))
        try:
            body, degree = table.rewrite(body, ())
        except _Unsuited:
            return expr
        if not table.columns:
            return expr
        sums.append(RowSum(table.rows, tuple(table.columns), degree <= 2))
        weights = free_slot + _slots_of(sums) - 1
        return Loop.over(Datum(weights, index) * body, index, 0, Extent(Datum(weights), 0) - 1)

    return visit(potential), tuple(sums)


def _slots_of(sums: list[RowSum]) -> int:
    return sum(len(found.columns) + 1 for found in sums)


class _Unsuited(Exception):
    """The term depends on the row in some other way."""


class _Table:
    """Collects the columns of one sum."""

    def __init__(self, rows: Range, first_slot: int) -> None:
        self.rows, self._first_slot = rows, first_slot
        self.columns: list[Output] = []
        self._axes: list[sp.Symbol] = []
        self._done: dict[sp.Expr, tuple[sp.Expr, float]] = {}

    def rewrite(self, expr: sp.Expr, inner: tuple[Range, ...]) -> tuple[sp.Expr, float]:
        """`expr` in terms of the columns, and its degree in them. `inner` are the loops so far."""
        if self.rows.index not in free_indexes(expr):
            return expr, 0
        if expr not in self._done:
            self._done[expr] = self._rewrite(expr, inner)
        return self._done[expr]

    def _rewrite(self, expr: sp.Expr, inner: tuple[Range, ...]) -> tuple[sp.Expr, float]:
        if not varies(expr):
            return self._column(expr, inner), 1
        if isinstance(expr, Read):
            return expr.func(expr.slot, *(self._index(k, inner) for k in expr.indexes)), math.inf
        if isinstance(expr, Fold):
            if any(map(free_indexes, expr.limits)):
                raise _Unsuited
            body, index = expr.open()
            body, degree = self.rewrite(body, (*inner, Range(index, "", *expr.limits)))
            is_sum = isinstance(expr, Loop)
            return expr.over(body, index, *expr.limits), degree if is_sum else math.inf
        args, degrees = zip(*(self.rewrite(arg, inner) for arg in expr.args), strict=True)
        if expr.is_Add or expr.is_Mul:
            return expr.func(*args), max(degrees) if expr.is_Add else sum(degrees)
        return expr.func(*args), 2 * degrees[0] if expr.is_Pow and expr.exp == 2 else math.inf

    def _index(self, expr: sp.Expr, inner: tuple[Range, ...]) -> sp.Expr:
        """Rows that look up the same entry can be alike. Rows with an entry each cannot."""
        if self.rows.index not in free_indexes(expr):
            return expr
        if isinstance(expr, Whole):
            return Whole(self._column(expr, inner))
        if expr.is_Add or expr.is_Mul:
            return expr.func(*(self._index(arg, inner) for arg in expr.args))
        raise _Unsuited

    def _column(self, expr: sp.Expr, inner: tuple[Range, ...]) -> sp.Expr:
        """A read of the column that holds `expr`, whatever its inner indexes are called."""
        own = [span for span in inner if span.index in free_indexes(expr)]
        self._axes += [fresh_index() for _ in own[len(self._axes) :]]
        names = {span.index: axis for span, axis in zip(own, self._axes, strict=False)}
        axes = [Range(names[span.index], "", span.lower, span.upper) for span in own]
        column = Output("", expr.xreplace(names), (self.rows, *axes))
        if column not in self.columns:
            self.columns.append(column)
        if len(self.columns) > _MOST_COLUMNS:
            raise _Unsuited
        slot = self._first_slot + self.columns.index(column)
        return Datum(slot, self.rows.index, *(span.index - span.lower for span in own))
