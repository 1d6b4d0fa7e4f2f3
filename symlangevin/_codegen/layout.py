"""Where a kernel finds each array: all as expressions, worked out when data are bound."""

from collections.abc import Sequence

import sympy as sp

from .._symbolic.nodes import FLAT, Auxiliary, Datum, Extent, Read, Start, Unknown
from .._symbolic.program import Range
from .staging import Product, Stage, Staged


def length(span: Range) -> sp.Expr:
    return span.upper - span.lower + 1


def volume(ranges: Sequence[Range]) -> sp.Expr:
    return sp.Mul(*map(length, ranges))


def flat(start: sp.Expr, indexes: Sequence[sp.Expr], extents: Sequence[sp.Expr]) -> sp.Expr:
    """A position in C order."""
    return sp.Add(start, *(index * sp.Mul(*extents[k + 1 :]) for k, index in enumerate(indexes)))


def position_in(start: sp.Expr, ranges: Sequence[Range]) -> sp.Expr:
    """The position of the general point of `ranges`, in an array that begins at `start`."""
    return flat(start, [span.index - span.lower for span in ranges], [*map(length, ranges)])


def _extents(stage: Stage) -> list[sp.Expr]:
    extents = [*map(length, stage.ranges)]
    if isinstance(stage, Product) and stage.room is not None:
        extents[-1] = stage.room
    return extents


class Layout:
    """The work buffer holds the stages, and then their adjoints in the same order."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self.starts = [sp.S.Zero]
        for stage in stages:
            self.starts.append(self.starts[-1] + sp.Mul(*_extents(stage)))
        self.size = self.starts[-1]

    def value(self, read: Read) -> tuple[str, sp.Expr]:
        """The buffer and the position of an entry."""
        if isinstance(read, Staged):
            extents = _extents(self.stages[read.slot])
            return "work", flat(self.starts[read.slot], read.indexes, extents)
        buffer = {Datum: "reals", Unknown: "x", Auxiliary: "auxiliary"}[type(read)]
        if read.slot == FLAT:
            return buffer, read.indexes[0]
        whole = Datum(read.slot) if isinstance(read, Datum) else Unknown(read.slot)
        extents = [Extent(whole, axis) for axis in range(len(read.indexes))]
        first_variable = read.slot == 0 and not isinstance(read, Datum)
        return buffer, flat(0 if first_variable else Start(whole), read.indexes, extents)

    def adjoint(self, read: Read) -> tuple[str, sp.Expr]:
        """Where the derivative with respect to an unknown, or to a stage's entry, is summed."""
        buffer, position = self.value(read)
        return ("work", position + self.size) if buffer == "work" else ("out", position)

    def entry(self, slot: int) -> Staged:
        """The general entry of a stage."""
        return Staged(slot, *(span.index - span.lower for span in self.stages[slot].ranges))
