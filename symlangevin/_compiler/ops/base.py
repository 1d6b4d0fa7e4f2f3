"""What the compiler asks of an operation that fills a whole array."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import sympy as sp

from ..emit.forward import Forward
from ..emit.nesting import Block
from ..emit.reverse import Reverse
from ..ir.nodes import Staged
from ..ir.program import Output, Range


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

    @property
    @abstractmethod
    def operands(self) -> tuple[sp.Expr, ...]:
        """Every expression that it passes derivatives to."""

    @property
    @abstractmethod
    def work(self) -> list[Output]:
        """Loops that cost as much as it does."""

    @abstractmethod
    def write_forward(self, forward: Forward, block: Block, slot: int) -> None:
        """Write the code that fills it."""

    @abstractmethod
    def write_reverse(self, reverse: Reverse, block: Block, slot: int) -> None:
        """Write the code that passes its adjoints on to its operands."""
