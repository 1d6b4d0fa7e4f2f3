"""Find the hyperparameters: the unknowns that scale others.

Every spelling of a hierarchy has a product in it. One side is a polynomial in the effects, such as
(a[j] - mu)**2 or z[group[i]], and the other holds a scale: exp(-2 log_tau), 1 / variance, sigma.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import prod

import numpy as np
import sympy as sp

from ..._arrays import Array, Ints
from ..ir.evaluate import Grid
from ..ir.functions import Absolute, Select
from ..ir.nodes import Computed, Fold, Loop, Unknown, varies, walk
from ..ir.program import Binding
from ..limits import is_short
from .parts import inputs_of

_FEW = 4
"""Where both sides of a product are polynomials, the scales are this many times fewer."""
_MOST_COUPLED = 32
"""An outline cannot see into a definition. So one with no more inputs than this, such as ordered
cutpoints, has them held like scales, and the hierarchy around it keeps its map."""
_ROWS_FOR_NOISE = 4
"""A square over this many rows for each effect pins its weight down whatever the effects are: it
is a noise scale, and by itself makes no funnel."""


@dataclass(frozen=True, eq=False)
class Roles:
    """`hyper` marks the hyperparameters. With `is_hierarchy`, not all are mere noise scales."""

    hyper: Array
    is_hierarchy: bool


@dataclass(frozen=True, eq=False)
class _Reads:
    """The positions of each read in an expression: `bare` in a polynomial, or `wrapped` in another
    function. `is_square` if it has a part that is homogeneous but not linear, in `rows` terms."""

    bare: tuple[Ints, ...] = ()
    wrapped: tuple[Ints, ...] = ()
    is_square: bool = False
    rows: int = 1

    @property
    def size(self) -> int:
        return max(map(len, self.bare + self.wrapped), default=0)


def _joined(parts: Sequence[_Reads], *, is_square: bool = False) -> _Reads:
    return _Reads(
        tuple(read for part in parts for read in part.bare),
        tuple(read for part in parts for read in part.wrapped),
        is_square or any(part.is_square for part in parts),
        max((part.rows for part in parts), default=1),
    )


def _positions(reads: Sequence[Ints]) -> Ints:
    return np.unique(np.concatenate([np.zeros(0, np.int64), *reads]))


@dataclass
class _Search:
    """`scales` has, for each side of a product, its unknowns and whether they make a hierarchy."""

    effects: list[Ints] = field(default_factory=list)
    scales: list[tuple[Ints, bool]] = field(default_factory=list)
    seen: dict[tuple[sp.Expr, int], tuple[Grid, _Reads]] = field(default_factory=dict)

    def visit(self, expr: sp.Expr, grid: Grid) -> _Reads:
        if (key := (expr, id(grid))) not in self.seen:
            self.seen[key] = grid, self._visit(expr, grid) if varies(expr) else _Reads()
        return self.seen[key][1]

    def _visit(self, expr: sp.Expr, grid: Grid) -> _Reads:
        if isinstance(expr, Unknown):
            return _Reads((np.unique(grid.positions(expr)),))
        if isinstance(expr, Computed):
            return _Reads((), (inputs_of(expr, grid.binding),))
        if isinstance(expr, Fold):
            inner = grid.enter(expr.index, *expr.limits)
            found = self.visit(expr.body, inner)
            if not isinstance(expr, Loop):
                return _Reads((), found.bare + found.wrapped)
            rows = inner.shape[0] if found.is_square else 1
            return _Reads(found.bare, found.wrapped, found.is_square, rows)
        parts = [self.visit(arg, grid) for arg in expr.args if varies(arg)]
        if expr.is_Mul and len(parts) > 1:
            return self._product(parts, prod(grid.shape))
        if expr.is_Add or expr.is_Mul or (isinstance(expr, Select) and not varies(expr.args[0])):
            return _joined(parts)
        is_power = expr.is_Pow and expr.exp.is_number and expr.exp.is_positive
        found = _joined(parts, is_square=True)
        return (
            found
            if is_power or isinstance(expr, Absolute)
            else _Reads((), found.bare + found.wrapped)
        )

    def _product(self, parts: list[_Reads], rows: int) -> _Reads:
        """The reads that are left once the scales are taken out."""
        main = max(parts, key=lambda part: (bool(part.bare), part.size, part.is_square))
        if not main.bare:
            return _joined(parts)
        count = len(_positions(main.bare + main.wrapped))
        is_hierarchy = _ROWS_FOR_NOISE * count >= rows * main.rows if main.is_square else count > 1
        left = [main]
        for part in (part for part in parts if part is not main):
            is_few = _FEW * part.size <= main.size or part.size == 1 < main.size
            is_weight = not part.bare or (main.is_square and not part.is_square)
            if is_few or (is_weight and part.size <= main.size):
                self.scales.append((_positions(part.bare + part.wrapped), is_hierarchy))
                self.effects += main.bare
            else:
                left.append(part)
        return _joined(left, is_square=sum(bool(part.bare) for part in left) > 1)


def find_roles(potential: sp.Expr, binding: Binding) -> Roles:
    """A side that holds an effect of some other product is no scale, as in an item's slope."""
    search, hyper = _Search(), np.zeros(binding.dim, bool)
    if not any(sum(map(varies, node.args)) > 1 for node in potential.atoms(sp.Mul)):
        return Roles(hyper, False)
    search.visit(potential, Grid(binding))
    is_effect, is_hierarchy = hyper.copy(), False
    is_effect[_positions(search.effects)] = True
    for positions, matters in search.scales:
        if len(positions) and not is_effect[positions].any():
            hyper[positions], is_hierarchy = True, is_hierarchy or matters
    for read in (node for node in walk(potential) if isinstance(node, Computed)):
        positions = inputs_of(read, binding)
        is_few = len(positions) <= _MOST_COUPLED and not is_effect[positions].all()
        if is_hierarchy and is_few and is_short(read, binding):
            hyper[positions] = True
    return Roles(hyper, is_hierarchy)
