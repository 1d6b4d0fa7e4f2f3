"""The nested blocks of a kernel's source, while it is being written."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import sympy as sp

from ..ir.nodes import free_indexes


@dataclass(eq=False)
class Block:
    """A function body, a loop body or a branch.

    A block's lines join its parent's only when it closes, so code added to the parent meanwhile
    lands before it: that is how invariants leave a loop. Nothing leaves a branch, whose condition
    may be what makes it safe.
    """

    parent: "Block | None" = None
    index: sp.Symbol | None = None
    index_name: str = ""
    lines: list[str] = field(default_factory=list)
    names: dict[tuple[str, sp.Expr], str] = field(default_factory=dict)
    adjoints: dict[sp.Expr, list[str]] = field(default_factory=dict)
    totals: dict[sp.Expr, str] = field(default_factory=dict)

    def outwards(self) -> Iterator["Block"]:
        block: Block | None = self
        while block is not None:
            yield block
            block = block.parent

    def home(self, expr: sp.Expr) -> "Block":
        """The outermost block in which `expr` can be computed."""
        needed = free_indexes(expr)
        return next(b for b in self.outwards() if b.index is None or b.index in needed)

    def find(self, kind: str, expr: sp.Expr) -> str | None:
        """The name that `expr` already has here."""
        needed = free_indexes(expr)
        for block in self.outwards():
            if (kind, expr) in block.names:
                return block.names[kind, expr]
            if block.index in needed:
                break
        return None

    @contextmanager
    def nested(self, header: str, child: "Block") -> Iterator["Block"]:
        """Write `child` under `header`; with no header, in line."""
        child.parent = self
        yield child
        assert not child.adjoints, "a derivative would be lost with this block"
        if header:
            self.lines += [header, *(f"    {line}" for line in child.lines or ["pass"])]
        else:
            self.lines += child.lines
