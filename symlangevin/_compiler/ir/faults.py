"""Find where an expression first stops being finite."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from .algebra import box, factor_of
from .definitions import Definition, definition_of
from .evaluate import Grid
from .functions import Log1p, LogGamma, OpenWall, Polygamma, Select, Wall
from .nodes import Computed, Fold, Read

_OUTSIDE: dict[type, Callable[[Any], Any]] = {
    sp.Pow: lambda x: x < 0,
    sp.log: lambda x: x < 0,
    Log1p: lambda x: x < -1,
    LogGamma: lambda x: x < 0,
    Polygamma: lambda x: x < 0,
    Wall: lambda x: x < 0,
    OpenWall: lambda x: x <= 0,
    sp.asin: lambda x: abs(x) > 1,
    sp.acos: lambda x: abs(x) > 1,
    sp.atanh: lambda x: abs(x) > 1,
    sp.acosh: lambda x: x < 1,
}


@dataclass(frozen=True, eq=False)
class Fault:
    """At point number `at` of `grid`, `node` is not finite, though its arguments are.

    `within` is the definition that holds it, if any. A `node` that reads a Cholesky factor stands
    for a matrix that is not positive definite.
    """

    node: sp.Expr
    grid: Grid
    at: int
    within: Definition | None = None

    def value_of(self, expr: sp.Expr) -> float:
        return float(np.broadcast_to(self.grid.value(expr), self.grid.shape).flat[self.at])

    def argument(self) -> tuple[sp.Expr, float] | None:
        """The argument that is outside the node's domain, and its value; `None` for an overflow."""
        node, outside = self.node, _OUTSIDE.get(type(self.node))
        if outside is None or not np.isnan(self.value_of(node)):
            return None
        argument = node.base if node.is_Pow else node.args[-1]
        return (argument, self.value_of(argument)) if outside(self.value_of(argument)) else None


def faults_in(expr: sp.Expr, grid: Grid) -> Iterator[Fault]:
    """Innermost first. Only points where `expr` itself is not finite count, in branches taken."""
    return _faults(expr, grid, True, set())


def _faults_within(definition: Definition, grid: Grid, seen: set[Definition]) -> Iterator[Fault]:
    base = Grid(grid.binding, grid.unknowns, swept=grid.swept)
    if (shortcut := definition.shortcut) is not None:
        matrix, factor = shortcut.matrix, factor_of(shortcut.matrix)
        inputs = (part for part in (matrix, shortcut.right) if part is not None)
        yield from (fault for part in inputs for fault in _faults_within(part, grid, seen))
        ranges = box(matrix.members[0].shape)
        entry, inner = factor.read(*(span.index for span in ranges)), base.enter_all(ranges)
        is_sound = np.isfinite(inner.value(matrix.read(*entry.indexes))).all()
        if is_sound and not np.isfinite(inner.value(entry)).all():
            yield Fault(entry, inner, 0, factor)
        return
    for clause in definition.clauses:
        inner = base.enter_all(definition.loops(clause))
        for fault in _faults(definition.finished(clause.body), inner, True, seen):
            yield replace(fault, within=fault.within or definition)


def _faults(expr: sp.Expr, grid: Grid, wanted: Any, seen: set[Definition]) -> Iterator[Fault]:
    if (isinstance(expr, Read) and not isinstance(expr, Computed)) or not expr.args:
        return
    wanted = wanted & grid.live & ~np.isfinite(grid.value(expr))
    if not np.any(wanted):
        return
    if isinstance(expr, Computed):
        if definition_of(expr) not in seen:
            seen.add(definition_of(expr))
            yield from _faults_within(definition_of(expr), grid, seen)
    elif isinstance(expr, Fold):
        yield from _faults(expr.body, grid.enter(expr.index, *expr.limits), wanted, seen)
    elif isinstance(expr, Select):
        holds = grid.value(expr.args[0]) != 0
        yield from _faults(expr.args[1], grid, wanted & holds, seen)
        yield from _faults(expr.args[2], grid, wanted & ~holds, seen)
    else:
        first = wanted
        for arg in expr.args:
            yield from _faults(arg, grid, wanted, seen)
            first = first & np.isfinite(grid.value(arg))
        if np.any(first):
            yield Fault(expr, grid, int(np.argmax(np.broadcast_to(first, grid.shape))))
