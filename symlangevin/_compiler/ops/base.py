"""What the compiler asks of an operation that fills a whole array."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from ..._arrays import Floats
from ..emit.forward import Forward
from ..emit.nesting import Block
from ..emit.reverse import Reverse
from ..ir.evaluate import Grid
from ..ir.nodes import Staged
from ..ir.program import Range


@dataclass(frozen=True)
class ArrayOp(ABC):
    """A statement of the representation: it gives a value to each point of `ranges`.

    A kernel runs its operations in order, and the one in place `slot` is read as `Staged(slot,
    ...)` by those after it. Derivatives pass through them in the reverse order.
    """

    ranges: tuple[Range, ...]

    @property
    def shape(self) -> tuple[sp.Expr, ...]:
        """The room that it takes in the work buffer."""
        return tuple(span.length for span in self.ranges)

    def entry(self, slot: int) -> Staged:
        """Its general entry."""
        return Staged(slot, *(span.offset for span in self.ranges))

    def key(self) -> tuple[object, ...]:
        """Equal for operations that differ only in what their indexes are called."""
        names = {span.index: sp.Symbol(f"k{k}") for k, span in enumerate(self.loops)}
        limits = tuple((span.lower, span.upper) for span in self.loops)
        return type(self), limits, *(operand.xreplace(names) for operand in self.operands)

    @property
    @abstractmethod
    def operands(self) -> tuple[sp.Expr, ...]:
        """Every expression that it reads."""

    @property
    @abstractmethod
    def loops(self) -> tuple[Range, ...]:
        """`ranges`, and then any that it reduces over."""

    @property
    @abstractmethod
    def step(self) -> sp.Expr:
        """An expression that costs as much as one pass through `loops`."""

    @abstractmethod
    def evaluate(self, grid: Grid) -> Floats:
        """The array, by NumPy: the meaning that the generated code is tested against."""

    @abstractmethod
    def tangent(self, of: Callable[[sp.Expr], sp.Expr]) -> "ArrayOp":
        """The operation that gives its derivative, where `of` gives that of an operand."""

    @abstractmethod
    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        """Write the code that fills it."""

    @abstractmethod
    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        """Write the code that passes its adjoints on to its operands."""
