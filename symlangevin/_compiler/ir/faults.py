"""Find where an expression first stops being finite."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .evaluate import Grid
from .functions import Log1p, LogGamma, Polygamma, Select
from .nodes import Fold, Read

_OUTSIDE: dict[type, Callable[[Any], Any]] = {
    sp.Pow: lambda x: x < 0,
    sp.log: lambda x: x < 0,
    Log1p: lambda x: x < -1,
    LogGamma: lambda x: x < 0,
    Polygamma: lambda x: x < 0,
    sp.asin: lambda x: abs(x) > 1,
    sp.acos: lambda x: abs(x) > 1,
    sp.atanh: lambda x: abs(x) > 1,
    sp.acosh: lambda x: x < 1,
}


@dataclass(frozen=True, eq=False)
class Fault:
    """At point number `at` of `grid`, `node` is not finite, though its arguments are."""

    node: sp.Expr
    grid: Grid
    at: int

    def value_of(self, expr: sp.Expr) -> float:
        return float(np.broadcast_to(self.grid.value(expr), self.grid.shape).flat[self.at])

    def argument(self) -> tuple[sp.Expr, float] | None:
        """The argument that is outside the node's domain, and its value; `None` for an overflow."""
        node, outside = self.node, _OUTSIDE.get(type(self.node))
        if outside is None or not np.isnan(self.value_of(node)):
            return None
        argument = node.base if node.is_Pow else node.args[-1]
        return (argument, self.value_of(argument)) if outside(self.value_of(argument)) else None


def faults_in(expr: sp.Expr, grid: Grid, wanted: Any = True) -> Iterator[Fault]:
    """Innermost first. Only points where `expr` itself is not finite count, in branches taken."""
    if isinstance(expr, Read) or not expr.args:
        return
    wanted = wanted & grid.live & ~np.isfinite(grid.value(expr))
    if not np.any(wanted):
        return
    if isinstance(expr, Fold):
        yield from faults_in(expr.body, grid.enter(expr.index, *expr.limits), wanted)
    elif isinstance(expr, Select):
        holds = grid.value(expr.args[0]) != 0
        yield from faults_in(expr.args[1], grid, wanted & holds)
        yield from faults_in(expr.args[2], grid, wanted & ~holds)
    else:
        first = wanted
        for arg in expr.args:
            yield from faults_in(arg, grid, wanted)
            first = first & np.isfinite(grid.value(arg))
        if np.any(first):
            yield Fault(expr, grid, int(np.argmax(np.broadcast_to(first, grid.shape))))
