"""An expression, computed once for each entry of an array."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from ..._arrays import Floats
from ..emit.forward import Forward
from ..emit.nesting import Block
from ..emit.reverse import Reverse
from ..ir.evaluate import Grid
from ..ir.program import Output, Range
from .base import ArrayOp


@dataclass(frozen=True)
class Elementwise(ArrayOp):
    """`body` at each point of `ranges`."""

    body: sp.Expr

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return (self.body,)

    @property
    def loops(self) -> tuple[Range, ...]:
        return self.ranges

    @property
    def step(self) -> sp.Expr:
        return self.body

    def evaluate(self, grid: Grid) -> Floats:
        return grid.output(Output("", self.body, self.ranges))

    def tangent(self, of: Callable[[sp.Expr], sp.Expr]) -> "Elementwise":
        return replace(self, body=of(self.body))

    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        forward.store(block, self.ranges, forward.layout.value(self.entry(slot)), self.body)

    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        forward = reverse.forward
        with reverse.loops(block, self.ranges) as inner:
            place = forward.place(inner, forward.layout.adjoint(self.entry(slot)))
            reverse.differentiate(inner, self.body, forward.let(inner, f"load({place})", "a"))
