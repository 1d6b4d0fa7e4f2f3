"""Lower named values that read each other to one definition."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

import sympy as sp

from ..ir.definitions import Clause, Definition, Member
from ..ir.functions import Larger
from ..ir.nodes import Earlier
from .entries import axis_name, entry, extents
from .order import Cell, Use, cycle, in_order, read_in_time
from .rules import Named, Rule
from .scope import Lowerer, Scope
from .time_axes import time_axes

_Box = dict[int, tuple[sp.Expr, sp.Expr]]


class Group:
    """The values that advance are the members. Any other is written out where it is read."""

    def __init__(self, lower: Lowerer, named: Mapping[str, Named]) -> None:
        self._lower, self.named, self._axes = lower, named, time_axes(named)
        self.members = sorted(self._axes)
        self._uses: list[Use] = []
        self._open: list[sp.Basic] = []
        self._cell: Cell | None = None

    def definition(self) -> Definition:
        """Its bodies are as the user wrote them, not yet in stable forms."""
        if not self.members:
            self.read(min(self.named), (), Scope(), self.named[min(self.named)].symbol)
        members = [
            Member(name, tuple(extents(self._lower, self.named[name])), self._axes[name])
            for name in self.members
        ]
        bodies = dict(pair for k, member in enumerate(members) for pair in self._cells(k, member))
        order = in_order(list(bodies), self._uses)
        for obligation in read_in_time(order, self._uses):
            self._lower.names.require(obligation)
        serial = {use.cell for use in self._uses if use.is_serial}
        clauses = (Clause(c.member, c.ranges, bodies[c], c in serial) for c in order)
        lengths = dict.fromkeys(member.shape[self._axes[member.name]] for member in members)
        return Definition(tuple(members), tuple(clauses), reduce(Larger, lengths))

    def read(
        self, name: str, indexes: Sequence[sp.Expr], scope: Scope, source: sp.Basic
    ) -> sp.Expr:
        if name not in self._axes:
            return self._written_out(self.named[name], indexes, scope)
        assert self._cell is not None
        cell, member, then = self._cell, self.members.index(name), indexes[self._axes[name]]
        use = Use(cell, member, tuple(indexes), then, scope.context, source)
        self._uses.append(use)
        pinned = cell.ranges if use.is_serial else [cell.ranges[cell.axis]]
        return Earlier(member, sp.Add(*(span.index for span in pinned)), *indexes)

    def _written_out(self, named: Named, indexes: Sequence[sp.Expr], scope: Scope) -> sp.Expr:
        if named.symbol in self._open:
            raise cycle([*self._open[self._open.index(named.symbol) :], named.symbol][::-1])
        self._open.append(named.symbol)
        found = entry(self._lower, named, named.rules, indexes, scope)
        self._open.pop()
        return found

    def _cells(self, number: int, member: Member) -> Iterator[tuple[Cell, sp.Expr]]:
        named, time = self.named[member.name], self._axes[member.name]
        axes = sorted(range(len(member.shape)), key=lambda axis: axis != time)
        for box, rules in _boxes(named.rules, axes, member.shape):
            scope = Scope()
            for axis in range(len(axes)):
                scope, _ = scope.enter(axis_name(rules, axis), *box[axis])
            ranges = scope.context.ranges
            indexes = tuple(r.lower if r.length == 1 else r.index for r in ranges)
            key = rules[0].key if rules else named.symbol
            self._cell = Cell(number, time, ranges, indexes, key)
            body = entry(self._lower, named, rules, indexes, scope)
            self._lower.names.bodies[ranges[-1].index] = body
            yield self._cell, body


def _boxes(
    rules: Sequence[Rule], axes: Sequence[int], shape: Sequence[sp.Expr]
) -> Iterator[tuple[_Box, Sequence[Rule]]]:
    """Cut an array at the keys' literal indexes, so that no clause has to choose between them."""
    if not axes:
        yield {}, rules
        return
    axis, start, runs = axes[0], 0, []
    for cut in sorted({k for rule in rules if (k := rule.literal(axis)) is not None}):
        runs += [(start, cut - 1, None), (cut, cut, cut)]
        start = cut + 1
    for first, last, literal in [*runs, (start, shape[axis] - 1, None)]:
        if not sp.S(last - first).is_negative:
            kept = [rule for rule in rules if rule.literal(axis) in (None, literal)]
            for box, found in _boxes(kept, axes[1:], shape):
                yield {axis: (sp.S(first), sp.S(last)), **box}, found
