"""A Cholesky factor, and the log-determinant and solves that use it, by `_runtime/factors.py`.

The last two pass their derivatives straight to the matrix. Going through the factor would cost
four times as much. Every matrix here is a staged n by n array, of which the lower triangle counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from ..emit.buffers import position_in
from ..emit.forward import Forward
from ..emit.nesting import Block
from ..emit.reverse import Reverse
from ..ir.nodes import Staged
from ..ir.program import Output, Range, volume
from .base import ArrayOp

ROUTINES = {"factor", "factor_back", "log_determinant", "add_inverse", "solve", "solve_back"}
_SPARE_ROWS = 8
"""See `_runtime/factors.py`."""


@dataclass(frozen=True)
class OnMatrix(ArrayOp):
    """`ranges` run over a batch of matrices, in slot `matrix`, that have `size` rows."""

    matrix: int
    size: sp.Expr

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return (Staged(self.matrix, 0),)

    def _of_batch(self, slot: int) -> Staged:
        return Staged(slot, position_in(sp.S.Zero, self.ranges) * self.size**2)

    def _scratch(self, slot: int) -> Staged:
        """A factor's slot ends with room for one more matrix. So does that of its adjoints."""
        return Staged(slot, volume(self.ranges) * self.size**2)

    def _costing(self, operations: sp.Expr) -> list[Output]:
        return [
            Output(
                "",
                sp.S.One,
                (Range(sp.Symbol("k"), "", sp.S.One, volume(self.ranges) * operations),),
            )
        ]

    def _call(
        self,
        forward: Forward,
        block: Block,
        routine: str,
        values: Sequence[Staged],
        adjoints: Sequence[Staged] = (),
        more: Sequence[Range] = (),
    ) -> None:
        layout = forward.layout
        places = [*map(layout.value, values), *map(layout.adjoint, adjoints)]
        with forward.loops(block, (*self.ranges, *more)) as inner:
            rows = [forward.integer(inner, at) for at in (self.size, *(at for _, at in places))]
            inner.lines.append(forward.call(routine, "work", f"({', '.join(rows)})"))


@dataclass(frozen=True)
class Factor(OnMatrix):
    @property
    def shape(self) -> tuple[sp.Expr, ...]:
        return ((volume(self.ranges) + 1) * self.size**2 + _SPARE_ROWS,)

    @property
    def work(self) -> list[Output]:
        return self._costing(self.size**3 / 3)

    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        values = self._of_batch(self.matrix), self._of_batch(slot), self._scratch(slot)
        self._call(forward, block, "factor", values)

    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        values = self._of_batch(slot), self._scratch(slot)
        adjoints = *values, self._of_batch(self.matrix)
        self._call(reverse.forward, block, "factor_back", values, adjoints)


@dataclass(frozen=True)
class LogDeterminant(OnMatrix):
    factor: int

    @property
    def shape(self) -> tuple[sp.Expr, ...]:
        return (volume(self.ranges),)

    @property
    def work(self) -> list[Output]:
        return self._costing(self.size**3 / 3)

    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        own = Staged(slot, position_in(sp.S.Zero, self.ranges))
        self._call(forward, block, "log_determinant", (self._of_batch(self.factor), own))

    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        values = self._of_batch(self.factor), self._scratch(self.factor)
        adjoints = Staged(slot, position_in(sp.S.Zero, self.ranges)), self._of_batch(self.matrix)
        self._call(reverse.forward, block, "add_inverse", values, adjoints)


@dataclass(frozen=True)
class Solve(OnMatrix):
    """For each matrix and each point of `columns`, slot `right` holds a vector."""

    factor: int
    right: int
    columns: tuple[Range, ...]

    @property
    def shape(self) -> tuple[sp.Expr, ...]:
        return (volume((*self.ranges, *self.columns)) * self.size,)

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return *super().operands, Staged(self.right, 0)

    @property
    def work(self) -> list[Output]:
        return self._costing(2 * volume(self.columns) * self.size**2)

    def _vector(self, slot: int) -> Staged:
        return Staged(slot, position_in(sp.S.Zero, (*self.ranges, *self.columns)) * self.size)

    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        values = self._of_batch(self.factor), self._vector(self.right), self._vector(slot)
        self._call(forward, block, "solve", values, more=self.columns)

    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        values = self._of_batch(self.factor), self._vector(slot)
        adjoints = self._vector(slot), self._vector(self.right), self._of_batch(self.matrix)
        self._call(reverse.forward, block, "solve_back", values, adjoints, self.columns)
