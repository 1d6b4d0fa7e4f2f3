"""Where a kernel finds each array: all as expressions, worked out when data are bound."""

from collections.abc import Sequence

import sympy as sp

from ..ir.nodes import FLAT, Auxiliary, Datum, Earlier, Extent, Read, Staged, Start, Unknown, Whole
from ..ir.program import Range


def flat(start: sp.Expr, indexes: Sequence[sp.Expr], extents: Sequence[sp.Expr]) -> sp.Expr:
    """A position in C order."""
    return sp.Add(start, *(index * sp.Mul(*extents[k + 1 :]) for k, index in enumerate(indexes)))


def position_in(start: sp.Expr, ranges: Sequence[Range]) -> sp.Expr:
    """The position of the general point of `ranges`, in an array that begins at `start`."""
    return flat(start, [span.offset for span in ranges], [span.length for span in ranges])


class Layout:
    """The work buffer holds the staged arrays, and then their adjoints in the same order.

    Without `literals`, even a start that is a known number reaches the kernel as an argument.
    """

    def __init__(self, shapes: Sequence[Sequence[sp.Expr]], *, literals: bool = True) -> None:
        self._shapes = shapes
        self.starts = [sp.S.Zero]
        for shape in shapes:
            self.starts.append(self.starts[-1] + sp.Mul(*shape))
        if not literals:
            self.starts = [*map(Whole, self.starts)]
        self.size = self.starts[-1]

    def value(self, read: Read) -> tuple[str, sp.Expr]:
        """The buffer and the position of an entry."""
        if isinstance(read, Staged | Earlier):
            return "work", flat(self.starts[read.slot], read.indexes, self._shapes[read.slot])
        buffer = {Datum: "reals", Unknown: "x", Auxiliary: "auxiliary"}[type(read)]
        if read.slot == FLAT:
            return buffer, read.indexes[0]
        whole = Datum(read.slot) if isinstance(read, Datum) else Unknown(read.slot)
        extents = [Extent(whole, axis) for axis in range(len(read.indexes))]
        first_variable = read.slot == 0 and not isinstance(read, Datum)
        return buffer, flat(0 if first_variable else Start(whole), read.indexes, extents)

    def adjoint(self, read: Read) -> tuple[str, sp.Expr]:
        """Where the derivative with respect to an unknown, or to a staged entry, is summed."""
        buffer, position = self.value(read)
        return ("work", position + self.size) if buffer == "work" else ("out", position)
