"""The fixed bounds of all the variables together, as maps of the flat vector of unknowns.

The bounds are data here, so one formula, and one kernel, serves every model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from ..._arrays import Floats
from ..ir.evaluate import Grid
from ..ir.functions import Select
from ..ir.nodes import FLAT, Datum, Extent, Unknown
from ..ir.program import Binding, Output, Range
from .bounds import Bounds


def _for_each_entry(formula: Callable[[Bounds, sp.Expr], sp.Expr], first_slot: int) -> Output:
    entries = Range(sp.Symbol("k"), "", sp.S.Zero, Extent(Datum(first_slot), 0) - 1)
    lower, upper, has_lower, has_upper = (Datum(first_slot + k, entries.index) for k in range(4))

    def given(low: sp.Expr | None) -> sp.Expr:
        entry = Unknown(FLAT, entries.index)
        return Select(has_upper, *(formula(Bounds(low, high), entry) for high in (upper, None)))

    return Output("variables", Select(has_lower, given(lower), given(None)), (entries,))


@cache
def constrained(first_slot: int) -> Output:
    """Each unknown within its bounds, given the arrays of `Ranges.binding` from this slot on."""
    return _for_each_entry(Bounds.constrain, first_slot)


_UNCONSTRAINED = _for_each_entry(Bounds.unconstrain, 0)


@dataclass(frozen=True, eq=False)
class Ranges:
    """The bounds of every scalar unknown, infinite where open."""

    lower: Floats
    upper: Floats

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def binding(self) -> Binding:
        """The data of `constrained`."""
        ends = self.lower, self.upper
        return Binding((*ends, *(1.0 * np.isfinite(end) for end in ends)), (self.lower.shape,))

    def unconstrain(self, values: Floats) -> Floats:
        """Along the last axis. Not finite for a value on or outside its bounds."""
        return self._apply(_UNCONSTRAINED, values)

    def constrain(self, points: Floats) -> Floats:
        return self._apply(constrained(0), points)

    def _apply(self, formula: Output, given: Floats) -> Floats:
        grid = Grid(self.binding, lambda positions: given[..., positions])
        return np.array(grid.enter_all(formula.ranges).value(formula.body), order="C")
