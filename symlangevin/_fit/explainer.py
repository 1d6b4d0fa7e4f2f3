"""Tell the engine's findings in the user's own symbols."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .._arrays import Floats
from .._compiler.describe import describe
from .._compiler.ir.evaluate import Grid
from .._compiler.ir.functions import Log1p, LogGamma, Polygamma, Select
from .._compiler.ir.nodes import Fold, Read, varies
from .._compiler.ir.text import brief
from .._compiler.model import Model
from .._results.layout import Layout

_OUTSIDE: dict[type, Callable[[Any], Any]] = {
    sp.log: lambda x: x < 0,
    Log1p: lambda x: x < -1,
    LogGamma: lambda x: x < 0,
    Polygamma: lambda x: x < 0,
    sp.asin: lambda x: np.abs(x) > 1,
    sp.acos: lambda x: np.abs(x) > 1,
    sp.atanh: lambda x: np.abs(x) > 1,
    sp.acosh: lambda x: x < 1,
}


@dataclass(frozen=True, eq=False)
class ModelExplainer:
    model: Model
    layout: Layout

    def label(self, quantity: int) -> str:
        return self.layout.label(quantity)

    def outside_domain(self, point: Floats) -> str | None:
        model, grid = self.model, Grid(self.model.binding, point.__getitem__)
        for output in model.program.outputs:
            for call, value in _faults(output.body, grid.enter_all(output.ranges), True):
                term = brief(describe(call, model.program, model.binding))
                return (
                    f"{term} is undefined where its argument is {value:.3g}. Declare the variable "
                    "with positive=True, or give its range in bounds."
                )
        return None


def _faults(expr: sp.Expr, grid: Grid, taken: Any) -> Iterator[tuple[sp.Expr, float]]:
    """Calls with a finite argument outside their domain, in branches that are taken."""
    if not varies(expr) or isinstance(expr, Read) or not np.isnan(grid.value(expr)).any():
        return
    if isinstance(expr, Fold):
        yield from _faults(expr.body, grid.enter(expr.index, *expr.limits), taken)
    elif isinstance(expr, Select):
        holds = grid.value(expr.args[0]) != 0
        yield from _faults(expr.args[1], grid, taken & holds)
        yield from _faults(expr.args[2], grid, taken & ~holds)
    else:
        for arg in expr.args:
            yield from _faults(arg, grid, taken)
        if expr.is_Pow or type(expr) in _OUTSIDE:
            value = grid.value(expr.base if expr.is_Pow else expr.args[-1])
            outside = value < 0 if expr.is_Pow else _OUTSIDE[type(expr)](value)
            bad = outside & np.isfinite(value) & np.isnan(grid.value(expr)) & taken & grid.live
            if np.any(bad):
                yield expr, float(np.broadcast_to(value, np.shape(bad))[bad].flat[0])
