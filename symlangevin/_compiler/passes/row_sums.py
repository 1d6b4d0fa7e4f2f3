"""Find the sums over rows of data that a shorter, weighted table of rows could stand for.

A sum qualifies if its term depends on the row only through data. Each such piece of data becomes
a column of a table, and the sum then runs over the table's rows, times their weights. `tables.py`
fills them in. What happens here depends on the program alone, so the kernel serves any data.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, compress

import sympy as sp

from ..ir.definitions import walk_through
from ..ir.functions import Select, require_known
from ..ir.nodes import (
    Datum,
    Extent,
    Fold,
    Loop,
    Node,
    Read,
    Whole,
    free_indexes,
    fresh_index,
    height,
    varies,
    walk,
)
from ..ir.program import Output, Range
from .moments import Moments, by_weight, moments_of

_MOST_COLUMNS = 64
_ROW = sp.Symbol("row")
"""The index of a weight, which is the same whatever the sum calls its own."""


@dataclass(frozen=True)
class RowSum:
    """`columns` run over the rows first. They fill the next data slots, and the weights one more.

    Each row's `terms`, which read the columns from their `slots`, count `weight` times.
    """

    columns: tuple[Output, ...]
    weight: Output
    terms: tuple[sp.Expr, ...]
    slots: range

    def moments(self, is_constant: Sequence[bool] = ()) -> Moments:
        constant = frozenset(compress(self.slots, is_constant))
        return moments_of(self.terms, self.weight.ranges[0].index, self.slots, constant)


@dataclass(frozen=True)
class Tabled:
    """A potential that reads the tables of `sums`, and of the program's data only `slots_read`."""

    potential: sp.Expr
    sums: tuple[RowSum, ...]
    slots_read: frozenset[int]


@lru_cache(maxsize=128)
def over_tables(potential: sp.Expr, free_slot: int) -> Tabled | None:
    """Tables take data slots from `free_slot` on. `None` where there is nothing to gain.

    Sums over the same rows share a table, so that they still share their matrix products. For the
    same reason, no table is made of a matrix that the rest of the potential reads too.
    """
    for node in walk(potential):
        require_known(node, "Shortening sums")
    groups: dict[tuple[sp.Expr, ...], list[Loop]] = defaultdict(list)
    parts = {loop: _parts(loop, free_slot) for loop in _outer_sums(potential)}
    for weight, part in chain(*parts.values()):
        groups[weight, *part.limits].append(part)
    sums: list[RowSum] = []
    tables: dict[tuple[sp.Expr, Loop], sp.Expr] = {}
    for (weight, *_), loops in groups.items():
        if made := _tabulate(loops, weight, free_slot):
            sums.append(made[0])
            tables.update(zip(((weight, loop) for loop in loops), made[1], strict=True))
            free_slot += len(made[0].columns) + 1
    swaps = {
        loop: sp.Add(*map(tables.get, own))
        for loop, own in parts.items()
        if own and all(part in tables for part in own)
    }
    potential = _swap(potential, swaps)
    read = frozenset(datum.slot for datum in _data(potential))
    tabled = (
        datum
        for found in sums
        for column in (*found.columns, found.weight)
        for datum in _data(column.body)
    )
    if not sums or any(len(datum.indexes) > 1 and datum.slot in read for datum in tabled):
        return None
    return Tabled(potential, tuple(sums), read)


def _is_open(expr: sp.Expr) -> bool:
    """Whether sums inside `expr` are outer ones. A choice may be all that makes one safe to run."""
    return varies(expr) and height(expr) > 0 and not isinstance(expr, Node | Select)


def _outer_sums(potential: sp.Expr) -> list[Loop]:
    found, stack = {}, [potential]
    while stack:
        if (expr := stack.pop()) not in found:
            found[expr] = isinstance(expr, Loop) and varies(expr)
            stack += expr.args if _is_open(expr) else ()
    return [expr for expr, is_sum in found.items() if is_sum]


def _swap(expr: sp.Expr, done: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    if expr not in done:
        done[expr] = expr.func(*(_swap(arg, done) for arg in expr.args)) if _is_open(expr) else expr
    return done[expr]


def _data(expr: sp.Expr) -> list[Datum]:
    nodes = (node.args[0] if isinstance(node, Extent) else node for node in walk_through(expr))
    return [node for node in nodes if isinstance(node, Datum)]


def _parts(loop: Loop, slot: int) -> list[tuple[sp.Expr, Loop]]:
    """The sum as weighted sums that each have a table. A weight is taken out only where that
    leaves quadratics: a square times a weight is cubic in the data."""
    whole = _tabulate([loop], sp.S.One, slot)
    if whole is None or not whole[0].columns:
        return []
    if whole[0].moments().degree:
        return [(sp.S.One, loop)]
    bodies = by_weight(loop.body.xreplace({loop.index: _ROW}), _ROW)
    parts = [(weight, Loop.over(body, _ROW, *loop.limits)) for weight, body in bodies.items()]
    tables = (_tabulate([part], weight, slot) for weight, part in parts)
    is_short = all(made and (made[0].moments().degree or not made[0].columns) for made in tables)
    return parts if is_short else [(sp.S.One, loop)]


def _tabulate(
    loops: Sequence[Loop], weight: sp.Expr, first_slot: int
) -> tuple[RowSum, list[sp.Expr]] | None:
    """One table for sums over the same rows, and each sum over that table."""
    index = fresh_index()
    table = _Table(Range(index, "", *loops[0].limits), first_slot)
    try:
        terms = [table.rewrite(loop.body.xreplace({loop.index: index}), ()) for loop in loops]
    except _Unsuited:
        return None
    weights = first_slot + len(table.columns)
    last = Extent(Datum(weights), 0) - 1
    found = RowSum(
        tuple(table.columns),
        Output("", weight.xreplace({_ROW: index}), (table.rows,)),
        tuple(terms),
        range(first_slot, weights),
    )
    return found, [Loop.over(Datum(weights, index) * body, index, 0, last) for body in terms]


class _Unsuited(Exception):
    """The term depends on the row in some other way."""


class _Table:
    """Collects the columns of one sum."""

    def __init__(self, rows: Range, first_slot: int) -> None:
        self.rows, self._first_slot = rows, first_slot
        self.columns: list[Output] = []
        self._axes: list[sp.Symbol] = []
        self._done: dict[sp.Expr, sp.Expr] = {}

    def rewrite(self, expr: sp.Expr, inner: tuple[Range, ...]) -> sp.Expr:
        """`expr` in terms of the columns. `inner` are the loops so far."""
        if self.rows.index not in free_indexes(expr):
            return expr
        if expr not in self._done:
            self._done[expr] = self._rewrite(expr, inner)
        return self._done[expr]

    def _rewrite(self, expr: sp.Expr, inner: tuple[Range, ...]) -> sp.Expr:
        if not varies(expr):
            return self._column(expr, inner)
        if isinstance(expr, Read):
            return expr.at(*(self._index(k, inner) for k in expr.indexes))
        if isinstance(expr, Fold):
            if any(map(free_indexes, expr.limits)):
                raise _Unsuited
            body, index = expr.open()
            body = self.rewrite(body, (*inner, Range(index, "", *expr.limits)))
            return expr.over(body, index, *expr.limits)
        parts = self._grouped(expr) if expr.is_Add or expr.is_Mul else expr.args
        return expr.func(*(self.rewrite(part, inner) for part in parts))

    def _grouped(self, expr: sp.Expr) -> Sequence[sp.Expr]:
        """The arguments, with a row's data as one: their difference is exact, their moments' not.

        A matrix stays apart from its factors, for the sake of its product.
        """
        data = [arg for arg in expr.args if not varies(arg)]
        reaches = [free_indexes(arg) for arg in data if self.rows.index in free_indexes(arg)]
        reach = max(reaches, key=len, default=frozenset()) if expr.is_Add else {self.rows.index}
        group = [arg for arg in data if free_indexes(arg) <= reach]
        if not any(self.rows.index in free_indexes(arg) for arg in group):
            return expr.args
        return [expr.func(*group), *(arg for arg in expr.args if arg not in group)]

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
