"""Write the array operations and the terms of a kernel: in line, or as calls where there are many.

Numba's time and memory grow much faster than the number of loops in one function. So past a few
operations, or in a long formula, each operation and each term gets a function of its own. Those
that differ only in their places share one. A table among the kernel's sizes lists the calls.
"""

from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp

from ..ir.growth import check_code
from ..ir.program import Output
from ..ops.base import ArrayOp
from ..passes.tiling import is_long
from .buffers import Layout
from .forward import Forward
from .nesting import Block
from .reverse import Reverse

_MOST_IN_LINE = 12
"""In line, operations share the scalars that they compute."""
_ARGUMENTS = "x, auxiliary, out, value, want_value, reals, sizes, work"
Writer = Callable[[Forward, Block], None]


def makes_calls(terms: Sequence[Output], ops: Sequence[ArrayOp]) -> bool:
    return len(ops) > _MOST_IN_LINE or is_long(terms)


class Statements:
    """`forward` writes the kernel's own function, whose sizes come before those in `sizes`."""

    def __init__(self, ops: Sequence[ArrayOp], terms: Sequence[Output] = ()) -> None:
        self._ops, self.are_calls = ops, makes_calls(terms, ops)
        self.forward = Forward(Layout([op.shape for op in ops], literals=not self.are_calls))
        self.sizes: list[sp.Expr] = []
        self._functions: dict[tuple[str, ...], int] = {}

    def fill(self, block: Block, slots: Sequence[int]) -> None:
        self.write(block, [partial(_forward, self._ops[slot], slot) for slot in slots])

    def pass_back(self, reverse: Reverse, block: Block, slots: Sequence[int]) -> None:
        self.write(block, [partial(_backward, reverse, self._ops[k], k) for k in slots])

    def definitions(self) -> str:
        return "".join(
            f"\n@njit(**HELPER)\ndef part{number}({_ARGUMENTS}, first):\n{indented(lines)}\n"
            for lines, number in self._functions.items()
        )

    def write(self, block: Block, writers: Sequence[Writer]) -> None:
        if not self.are_calls:
            for writer in writers:
                writer(self.forward, block)
            return
        calls = [self._function(writer) for writer in writers]
        start = len(self.sizes)
        self.sizes += [sp.S(entry) for call in calls for entry in call]
        with block.nested(f"for call in range({start}, {len(self.sizes)}, 2):", Block()) as inner:
            inner.lines.append("part, at = sizes[first + call], first + sizes[first + call + 1]")
            for part in sorted({part for part, _ in calls}):
                inner.lines += [f"if part == {part}:", f"    part{part}({_ARGUMENTS}, at)"]

    def _function(self, writer: Writer) -> tuple[int, int]:
        """The number of the function that is written, and where its arguments begin in `sizes`."""
        forward, body, start = Forward(self.forward.layout), Block(), len(self.sizes)
        writer(forward, body)
        lines = (*(f"n{k} = sizes[first + {k}]" for k in forward.sizes.values()), *body.lines)
        number = self._functions.setdefault(lines or ("pass",), len(self._functions))
        check_code(sum(map(len, self._functions)), 0)
        self.sizes += forward.sizes
        self.forward.imports |= forward.imports
        return number, start


def _forward(op: ArrayOp, slot: int, forward: Forward, block: Block) -> None:
    op.write_forward(forward, block, slot)


def _backward(reverse: Reverse, op: ArrayOp, slot: int, forward: Forward, block: Block) -> None:
    op.write_reverse(reverse.on(forward), block, slot)


def indented(lines: Sequence[str]) -> str:
    return "".join(f"    {line}\n" for line in lines)
