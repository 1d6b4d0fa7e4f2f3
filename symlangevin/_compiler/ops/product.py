"""A data matrix times a vector, by the blocked product of `_runtime/products.py`."""

from dataclasses import dataclass

import sympy as sp

from ..emit.forward import Forward
from ..emit.nesting import Block
from ..emit.reverse import Reverse
from ..ir.calculus import is_active
from ..ir.nodes import Datum, Varying
from ..ir.program import Output, Range
from .base import ArrayOp

_Place = tuple[str, sp.Expr]


@dataclass(frozen=True)
class Product(ArrayOp):
    """The sum over `inner` of matrix * vector, at each point of `ranges`.

    Only the matrix depends on the last range. Both reads step evenly with that and `inner`.
    With `room`, the last range is a tile that moves, and is never longer than that.
    """

    inner: Range
    matrix: Datum
    vector: Varying
    room: sp.Expr | None = None

    @property
    def shape(self) -> tuple[sp.Expr, ...]:
        return super().shape if self.room is None else (*super().shape[:-1], self.room)

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return self.matrix, self.vector

    @property
    def work(self) -> list[Output]:
        return [Output("", sp.S.One, (*self.ranges, self.inner))]

    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        layout = forward.layout
        forward.clear(block, *layout.starts[slot : slot + 2])
        places = layout.value(self.entry(slot)), layout.value(self.vector)
        self._write(forward, block, *places, self.ranges[-1], self.inner)

    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        if is_active(self.vector):
            layout = reverse.forward.layout
            places = layout.adjoint(self.vector), layout.adjoint(self.entry(slot))
            self._write(reverse.forward, block, *places, self.inner, self.ranges[-1])

    def _write(
        self,
        forward: Forward,
        block: Block,
        result: _Place,
        vector: _Place,
        rows: Range,
        terms: Range,
    ) -> None:
        with forward.loops(block, self.ranges[:-1]) as inner:
            shape = ", ".join(forward.integer(inner, span.length) for span in (rows, terms))
            args = [
                _strided(forward, inner, result, rows),
                _strided(forward, inner, forward.layout.value(self.matrix), rows, terms),
                _strided(forward, inner, vector, terms),
            ]
            inner.lines.append(f"add_product({', '.join(args)}, ({shape}))")


def _strided(forward: Forward, block: Block, where: _Place, *ranges: Range) -> str:
    """A buffer, and then a start and a stride for each of `ranges`."""
    buffer, position = where
    start = position.xreplace({span.index: span.lower for span in ranges})
    parts = [start, *(position.diff(span.index) for span in ranges)]
    return f"{buffer}, ({', '.join(forward.integer(block, sp.S(part)) for part in parts)})"
