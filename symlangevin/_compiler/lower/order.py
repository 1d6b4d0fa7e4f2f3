"""Order the clauses within a step of a recurrence, and require that nothing is read too soon."""

import graphlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from ...errors import ModelError
from ..ir.functions import Equal, Less
from ..ir.nodes import free_indexes
from ..ir.program import Context, Obligation, Range
from ..ir.text import brief

_REMEDY = "A definition may read only earlier entries: run its index the other way, or add a lag."


@dataclass(frozen=True)
class Cell:
    """A box of entries of a member that the same keys define. It advances along `axis`.

    `indexes` are those of `ranges`, but a number where the box is one entry wide.
    """

    member: int
    axis: int
    ranges: tuple[Range, ...]
    indexes: tuple[sp.Expr, ...]
    key: sp.Basic

    @property
    def now(self) -> sp.Expr:
        return self.indexes[self.axis]

    def holds(self, indexes: Sequence[sp.Expr]) -> sp.Expr:
        ends = zip(self.ranges, indexes, strict=True)
        return sp.Mul(*(Less(span.lower - 1, k) * Less(k, span.upper + 1) for span, k in ends))


@dataclass(frozen=True)
class Use:
    """`cell` reads an entry of `member`, which belongs to the step `then`."""

    cell: Cell
    member: int
    indexes: tuple[sp.Expr, ...]
    then: sp.Expr
    context: Context
    source: sp.Basic

    @property
    def lead(self) -> sp.Expr:
        """The most steps by which that entry can lie ahead: a number, where the limits show it."""
        gap = self.then - self.cell.now
        for span in reversed(self.context.ranges):
            slope = gap.coeff(span.index)
            if slope.is_Number and span.index not in free_indexes(gap - slope * span.index):
                gap = gap.xreplace({span.index: span.upper if slope > 0 else span.lower})
        return gap

    @property
    def is_past(self) -> bool:
        return bool(self.lead.is_Number and self.lead < 0)

    @property
    def is_serial(self) -> bool:
        """Whether it may read another entry that its own clause gives in the same step."""
        cell = self.cell
        if self.member != cell.member or not self.may_read(cell):
            return False
        pairs = enumerate(zip(self.indexes, cell.indexes, strict=True))
        return any(k != own for axis, (k, own) in pairs if axis != cell.axis)

    def may_read(self, other: Cell) -> bool:
        """Within one step."""
        if self.is_past or other.member != self.member or other.holds(self.indexes) == 0:
            return False
        own, its = self.cell.ranges[self.cell.axis], other.ranges[other.axis]
        return Less(own.upper, its.lower) != 1 and Less(its.upper, own.lower) != 1


def in_order(cells: Sequence[Cell], uses: Sequence[Use]) -> list[Cell]:
    """Reads that are sure to be of the same step come first. Others count if they make no cycle."""
    needs: dict[Cell, list[Cell]] = {cell: [] for cell in cells}
    for use in sorted(uses, key=lambda use: not _is_sure(use)):
        _refuse_plain_fault(use)
        for other in (cell for cell in cells if cell != use.cell and use.may_read(cell)):
            needs[use.cell].append(other)
            try:
                graphlib.TopologicalSorter(needs).prepare()
            except graphlib.CycleError as error:
                if _is_sure(use):
                    raise cycle([cell.key for cell in error.args[1]]) from None
                needs[use.cell].pop()
    return list(graphlib.TopologicalSorter(needs).static_order())


def _is_sure(use: Use) -> bool:
    return use.lead == 0 and not use.context.guards


def _refuse_plain_fault(use: Use) -> None:
    cell, gap = use.cell, use.then - use.cell.now
    if use.context.guards:
        return
    if (use.member, use.indexes) == (cell.member, cell.indexes):
        raise cycle([cell.key, cell.key])
    if gap.is_Number and gap > 0:
        raise ModelError(
            f"The definition of {cell.key} reads {brief(use.source)}, a later entry. {_REMEDY}"
        )


def cycle(keys: Sequence[sp.Basic]) -> ModelError:
    return ModelError(
        f"The definitions in where form a cycle: {' needs '.join(map(str, keys[::-1]))}. "
        "Let one of them read an earlier entry, or make it a variable."
    )


def read_in_time(order: Sequence[Cell], uses: Sequence[Use]) -> Iterator[Obligation]:
    for use in (use for use in uses if not use.is_past):
        cell = use.cell
        before = [c for c in order[: order.index(cell)] if c.member == use.member]
        done = sp.Add(*(other.holds(use.indexes) for other in before))
        if use.member == cell.member:
            done += cell.holds(use.indexes) * _precedes(use.indexes, cell.indexes)
        holds = Less(use.then, cell.now) + Equal(use.then, cell.now) * done
        reason = f"is read in the definition of {cell.key}{{place}}, before it is known. {_REMEDY}"
        yield Obligation("order", (holds, sp.S.Zero), use.context, use.source, reason)


def _precedes(first: Sequence[sp.Expr], second: Sequence[sp.Expr]) -> sp.Expr:
    """In C order."""
    if not first:
        return sp.S.Zero
    return Less(first[0], second[0]) + Equal(first[0], second[0]) * _precedes(first[1:], second[1:])
