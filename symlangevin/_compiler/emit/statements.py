"""Write the array operations of a kernel: in line, or as calls where there are many.

Numba's time and memory grow much faster than the number of loops in one function. So past a few,
each operation gets a function of its own, and those that differ only in their places share one.
A table among the kernel's sizes lists the calls.
"""

from collections.abc import Callable, Sequence

import sympy as sp

from ..ir.growth import check_code
from ..ops.base import ArrayOp
from .buffers import Layout
from .forward import Forward
from .nesting import Block
from .reverse import Reverse

_MOST_IN_LINE = 12
"""In line, operations share the scalars that they compute."""
_ARGUMENTS = "x, auxiliary, out, reals, sizes, work"
_Writer = Callable[[ArrayOp, Forward, Block, int], None]


class Statements:
    """`forward` writes the kernel's own function, whose sizes come before those in `sizes`."""

    def __init__(self, ops: Sequence[ArrayOp]) -> None:
        self._ops, self._are_calls = ops, len(ops) > _MOST_IN_LINE
        self.forward = Forward(Layout([op.shape for op in ops], literals=not self._are_calls))
        self.sizes: list[sp.Expr] = []
        self._functions: dict[tuple[str, ...], int] = {}

    def fill(self, block: Block, slots: Sequence[int]) -> None:
        self._write(block, slots, lambda op, *where: op.write_forward(*where))

    def pass_back(self, reverse: Reverse, block: Block, slots: Sequence[int]) -> None:
        self._write(
            block, slots, lambda op, forward, *at: op.write_reverse(reverse.on(forward), *at)
        )

    def definitions(self) -> str:
        return "".join(
            f"\n@njit(**HELPER)\ndef part{number}({_ARGUMENTS}, first):\n{indented(lines)}\n"
            for lines, number in self._functions.items()
        )

    def _write(self, block: Block, slots: Sequence[int], write: _Writer) -> None:
        if not self._are_calls:
            for slot in slots:
                write(self._ops[slot], self.forward, block, slot)
            return
        calls = [self._function(slot, write) for slot in slots]
        start = len(self.sizes)
        self.sizes += [sp.S(entry) for call in calls for entry in call]
        with block.nested(f"for call in range({start}, {len(self.sizes)}, 2):", Block()) as inner:
            inner.lines.append("part, at = sizes[first + call], first + sizes[first + call + 1]")
            for part in sorted({part for part, _ in calls}):
                inner.lines += [f"if part == {part}:", f"    part{part}({_ARGUMENTS}, at)"]

    def _function(self, slot: int, write: _Writer) -> tuple[int, int]:
        """The number of an operation's function, and where its arguments begin in `sizes`."""
        forward, body, start = Forward(self.forward.layout), Block(), len(self.sizes)
        write(self._ops[slot], forward, body, slot)
        lines = (*(f"n{k} = sizes[first + {k}]" for k in forward.sizes.values()), *body.lines)
        number = self._functions.setdefault(lines or ("pass",), len(self._functions))
        check_code(sum(map(len, self._functions)), 0)
        self.sizes += forward.sizes
        self.forward.imports |= forward.imports
        return number, start


def indented(lines: Sequence[str]) -> str:
    return "".join(f"    {line}\n" for line in lines)
