"""An expression, computed once for each entry of an array."""

from dataclasses import dataclass

import sympy as sp

from ..emit.forward import Forward
from ..emit.nesting import Block
from ..emit.reverse import Reverse
from ..ir.program import Output
from .base import ArrayOp


@dataclass(frozen=True)
class Elementwise(ArrayOp):
    """`body` at each point of `ranges`."""

    body: sp.Expr

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return (self.body,)

    @property
    def work(self) -> list[Output]:
        return [Output("", self.body, self.ranges)]

    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        forward.store(block, self.ranges, forward.layout.value(self.entry(slot)), self.body)

    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        forward = reverse.forward
        with reverse.loops(block, self.ranges) as inner:
            place = forward.place(inner, forward.layout.adjoint(self.entry(slot)))
            reverse.differentiate(inner, self.body, forward.let(inner, f"load({place})", "a"))
