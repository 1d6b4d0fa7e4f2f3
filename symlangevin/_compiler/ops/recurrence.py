"""The arrays of a definition, filled step by step and differentiated in the reverse order."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import sympy as sp

from ..emit.forward import Forward
from ..emit.nesting import Block
from ..emit.reverse import Reverse
from ..ir.calculus import is_active
from ..ir.nodes import Staged
from ..ir.program import Output, Range
from .base import ArrayOp

_STEP = sp.Symbol("step")


@dataclass(frozen=True)
class Recurrence(ArrayOp):
    """The members lie end to end along the one range. Each of `clauses` has its `place` there.

    With `steps`, a clause's first range is the part of those in which it runs.
    """

    clauses: tuple[Output, ...]
    steps: sp.Expr | None

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return tuple(clause.body for clause in self.clauses)

    @property
    def work(self) -> list[Output]:
        return list(self.clauses)

    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        for clause, inner, ranges in self._turns(forward, block, backwards=False):
            forward.store(
                inner, ranges, forward.layout.value(Staged(slot, clause.place)), clause.body
            )

    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        forward = reverse.forward
        for clause, turn, ranges in self._turns(forward, block, backwards=True):
            with reverse.loops(turn, ranges, downwards=True) as inner:
                place = forward.place(inner, forward.layout.adjoint(Staged(slot, clause.place)))
                reverse.differentiate(inner, clause.body, forward.let(inner, f"load({place})", "a"))
        reverse.settle(block)

    def _turns(
        self, forward: Forward, block: Block, *, backwards: bool
    ) -> Iterator[tuple[Output, Block, tuple[Range, ...]]]:
        """Each clause, the block to write it in, and the ranges that are left to loop over."""
        clauses = (
            [c for c in self.clauses[::-1] if is_active(c.body)] if backwards else self.clauses
        )
        if self.steps is None:
            yield from ((clause, block, clause.ranges) for clause in clauses)
            return
        with forward.loop(block, _STEP, (sp.S.Zero, self.steps - 1), downwards=backwards) as loop:
            for clause in clauses:
                with self._within(forward, loop, clause.ranges[0]) as inner:
                    yield clause, inner, clause.ranges[1:]

    @contextmanager
    def _within(self, forward: Forward, loop: Block, span: Range) -> Iterator[Block]:
        """A branch that stands for a loop over `span`, so that invariants can leave it."""
        first, last = (forward.integer(loop, end) for end in (span.lower, span.upper))
        is_whole = span.lower == 0 and span.upper + 1 == self.steps
        header = "" if is_whole else f"if {first} <= {loop.index_name} <= {last}:"
        with loop.nested(header, Block(index=span.index, index_name=loop.index_name)) as inner:
            yield inner
