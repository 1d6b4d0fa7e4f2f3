"""The transforms of all the variables together, as maps of the flat vector of unknowns.

The bounds are data here, so one formula, and one kernel, serves every model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..._arrays import Floats
from ..ir.evaluate import Grid
from ..ir.functions import Select
from ..ir.nodes import FLAT, Datum, Extent, Unknown
from ..ir.program import Binding, Output, Range
from .base import Transform
from .bounds import Bounds

_ENTRIES = Range(sp.Symbol("k"), "", sp.S.Zero, Extent(Datum(0), 0) - 1)
_LOWER, _UPPER, _HAS_LOWER, _HAS_UPPER = (Datum(slot, _ENTRIES.index) for slot in range(4))


def _for_each_entry(name: str, formula: Callable[[Transform, sp.Expr], sp.Expr]) -> Output:
    def given(lower: sp.Expr | None) -> sp.Expr:
        entry = Unknown(FLAT, _ENTRIES.index)
        sides = (formula(Bounds(lower, upper), entry) for upper in (_UPPER, None))
        return Select(_HAS_UPPER, *sides)

    return Output(name, Select(_HAS_LOWER, given(_LOWER), given(None)), (_ENTRIES,))


CONSTRAINED = _for_each_entry("variables", lambda transform, x: transform.constrain(x))
_UNCONSTRAINED = _for_each_entry("unknowns", lambda transform, x: transform.unconstrain(x))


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
        """The data of `CONSTRAINED`."""
        ends = self.lower, self.upper
        return Binding((*ends, *(1.0 * np.isfinite(end) for end in ends)), (self.lower.shape,))

    def unconstrain(self, values: Floats) -> Floats:
        """Along the last axis. Not finite for a value on or outside its bounds."""
        grid = Grid(self.binding, lambda positions: values[..., positions])
        return np.array(grid.enter_all([_ENTRIES]).value(_UNCONSTRAINED.body), order="C")
