"""Evaluate the loop representation with NumPy: for checks and analysis, never for sampling."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from ..._arrays import Array, Floats
from .definitions import Clause, Definition, definition_of
from .functions import FUNCTIONS, WeightedLog, require_known
from .nodes import (
    FLAT,
    Computed,
    Datum,
    Earlier,
    Extent,
    Fold,
    Loop,
    Peak,
    Prod,
    Read,
    Start,
    Varying,
    Whole,
    free_indexes,
)
from .program import Binding, Output, Range

_AT_ONCE = 1 << 21
_REDUCERS: dict[type, np.ufunc] = {Loop: np.add, Prod: np.multiply, Peak: np.maximum}


@dataclass(eq=False)
class Swept:
    """The arrays of the definitions that have been evaluated, for the last `unknowns` asked about.

    `faster` may give a definition's arrays in some other way than by `sweep`.
    """

    faster: Callable[[Definition], list[Floats] | None] = lambda definition: None
    unknowns: Any = None
    arrays: dict[Definition, list[Floats]] = field(default_factory=dict)


@dataclass(frozen=True)
class Grid:
    """Values of some indexes, as arrays that broadcast together, over one binding.

    Each `enter` puts a new axis in front, so the innermost index comes first. Where limits
    depend on outer indexes the grid is their bounding box, and `live` marks the real points.
    `unknowns` maps positions in the unconstrained vector to values. Within a definition, `earlier`
    holds its own arrays.
    """

    binding: Binding
    unknowns: Callable[[Array], Array] | None = None
    indexes: Mapping[sp.Symbol, Array] = field(default_factory=dict)
    shape: tuple[int, ...] = ()
    live: Any = True
    earlier: Sequence[Floats] = ()
    swept: Swept = field(default_factory=Swept, repr=False)
    _known: dict[sp.Expr, Any] = field(default_factory=dict, init=False, repr=False)

    def enter(self, index: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> "Grid":
        """The grid inside a loop."""
        return next(self._parts(index, lower, upper, None))

    def at(self, index: sp.Symbol, value: int) -> "Grid":
        """The grid at one step of a loop, with no new axis."""
        return replace(self, indexes={**self.indexes, index: np.array(value)})

    def _parts(
        self, index: sp.Symbol, lower: sp.Expr, upper: sp.Expr, most: int | None
    ) -> Iterator["Grid"]:
        """The grid inside a loop, at `most` steps of it at a time; one part even if it is empty."""
        first, last = self.integers(lower), self.integers(upper)
        lengths = np.where(self.live, last - first + 1, 0) if np.ndim(last - first) else None
        count = max(int(last - first + 1 if lengths is None else lengths.max(initial=0)), 0)
        stride = most or max(count, 1)
        for start in range(0, max(count, 1), stride):
            steps = np.arange(start, min(start + stride, count))
            steps = steps.reshape(len(steps), *(1,) * len(self.shape))
            yield replace(
                self,
                indexes={**self.indexes, index: first + steps},
                shape=(len(steps), *self.shape),
                live=self.live if lengths is None else steps < lengths,
            )

    def enter_all(self, ranges: Sequence[Range]) -> "Grid":
        return reduce(lambda grid, r: grid.enter(r.index, r.lower, r.upper), ranges, self)

    def value(self, expr: sp.Expr) -> Any:
        """`expr` at every point, as a number or an array that broadcasts to `shape`."""
        if expr not in self._known:
            with np.errstate(all="ignore"):
                self._known[expr] = self._compute(expr)
        return self._known[expr]

    def integers(self, expr: sp.Expr) -> Any:
        with np.errstate(all="ignore"):
            return np.rint(self.value(expr)).astype(np.int64)

    def positions(self, read: Read) -> Any:
        """Where a read of a variable falls in the unconstrained vector."""
        start = 0 if read.slot == FLAT else self.binding.starts[read.slot]
        return start + self._offsets(read.indexes, self._shape_of(read))

    def output(self, output: Output) -> Floats:
        """The whole array that an output stands for."""
        inner = self.enter_all(output.ranges)
        return np.array(np.broadcast_to(inner.value(output.body), inner.shape).T, float, order="C")

    def entries(self, array: Floats, indexes: Sequence[sp.Expr]) -> Any:
        """Of an array whose last axes, if any, run over sets of unknowns as the grid's last do."""
        shape, sets = array.shape[: len(indexes)], array.shape[len(indexes) :]
        flat = (array if array.size else np.zeros(prod(sets))).reshape(-1, prod(sets))
        return flat[self._offsets(indexes, shape), np.arange(prod(sets)).reshape(sets)]

    def _arrays_of(self, definition: Definition) -> list[Floats]:
        swept, unknowns = self.swept, self.unknowns
        if swept.unknowns != unknowns:
            swept.unknowns, swept.arrays = unknowns, {}
        if definition not in swept.arrays:
            sets = () if unknowns is None else np.shape(unknowns(np.array(0)))
            base = Grid(self.binding, unknowns, shape=sets, swept=swept)
            found = swept.faster(definition) or sweep(definition, base, lambda e, at: at.value(e))
            swept.arrays[definition] = found
        return swept.arrays[definition]

    def _array_of(self, read: Read) -> Floats:
        return self.binding.arrays[read.slot]

    def _shape_of(self, read: Read) -> tuple[int, ...]:
        if isinstance(read, Datum):
            return self._array_of(read).shape
        return (self.binding.dim,) if read.slot == FLAT else self.binding.shapes[read.slot]

    def _offsets(self, indexes: Sequence[sp.Expr], shape: Sequence[int]) -> Any:
        """Indexes are clipped: a dead point, or the side of a `Select` not taken, may stray."""
        offsets: Any = 0
        for index, extent in zip(indexes, shape, strict=True):
            offsets = offsets * extent + np.maximum(np.minimum(self.integers(index), extent - 1), 0)
        return offsets

    def _compute(self, expr: sp.Expr) -> Any:
        require_known(expr, "Evaluation")
        if expr.is_Symbol:
            return self.indexes[expr].astype(float)
        if expr.is_number:
            return np.float64(expr)
        if isinstance(expr, Datum):
            array = self._array_of(expr).ravel()
            return (array if array.size else np.zeros(1))[
                self._offsets(expr.indexes, self._shape_of(expr))
            ]
        if isinstance(expr, Computed):
            return self.entries(self._arrays_of(definition_of(expr))[expr.slot], expr.indexes)
        if isinstance(expr, Earlier):
            return self.entries(self.earlier[expr.slot], expr.indexes)
        if isinstance(expr, Varying):
            assert self.unknowns is not None, "this grid has no values for the unknowns"
            return self.unknowns(self.positions(expr))
        if isinstance(expr, Extent):
            return np.float64(self._shape_of(expr.args[0])[int(expr.args[1])])
        if isinstance(expr, Start):
            read = expr.args[0]
            starts = self.binding.data_starts if isinstance(read, Datum) else self.binding.starts
            return np.float64(starts[read.slot])
        if isinstance(expr, Fold):
            return self._fold(expr)
        return self._apply(expr, [self.value(arg) for arg in expr.args])

    def _fold(self, fold: Fold) -> Any:
        reducer, total = _REDUCERS[type(fold)], fold.neutral
        outer = prod(np.broadcast_shapes(*(np.shape(self.indexes[k]) for k in free_indexes(fold))))
        for inner in self._parts(fold.index, *fold.limits, max(_AT_ONCE // max(outer, 1), 1)):
            terms = inner.value(fold.body) + np.zeros((inner.shape[0], *(1,) * len(self.shape)))
            if inner.live is not self.live:
                terms = np.where(inner.live, terms, fold.neutral)
            total = reducer(total, reducer.reduce(terms, axis=0, initial=fold.neutral))
        return total

    @staticmethod
    def _apply(expr: sp.Expr, args: list[Any]) -> Any:
        if isinstance(expr, Whole):
            return np.rint(args[0])
        if isinstance(expr, WeightedLog):
            return special.xlogy(*args)
        if expr.is_Add or expr.is_Mul:
            return reduce(np.add if expr.is_Add else np.multiply, args)
        return np.power(*args) if expr.is_Pow else FUNCTIONS[type(expr)].numpy(*args)


def sweep(
    definition: Definition, base: Grid, value: Callable[[sp.Expr, Grid], Any]
) -> list[Floats]:
    """Each member, with the axes of `base` after its own. `value` gives a body's on a grid."""
    shapes = [tuple(int(base.integers(n)) for n in member.shape) for member in definition.members]
    arrays = [np.zeros((*shape, *base.shape)) for shape in shapes]
    base = replace(base, earlier=arrays)
    lanes = np.arange(prod(base.shape)).reshape(base.shape)
    for clause, grid in _turns(definition, base):
        indexes = [grid.indexes[index] for index in clause.indexes]
        *places, found, live = np.broadcast_arrays(
            *indexes, lanes, value(clause.body, grid), grid.live
        )
        array = arrays[clause.member].reshape(*shapes[clause.member], lanes.size)
        array[tuple(place[live] for place in places)] = found[live]
    return arrays


def _turns(definition: Definition, base: Grid) -> Iterator[tuple[Clause, Grid]]:
    """In order, each clause with as many of its points as can be computed at once."""
    if definition.steps is None:
        yield from ((clause, base.enter_all(clause.ranges)) for clause in definition.clauses)
        return
    loops = [definition.loops(clause) for clause in definition.clauses]
    ends = [(base.integers(steps.lower), base.integers(steps.upper)) for steps, *_ in loops]
    for step in range(int(base.integers(definition.steps))):
        for clause, (steps, *rest), (first, last) in zip(
            definition.clauses, loops, ends, strict=True
        ):
            if first <= step <= last:
                grid = base.at(steps.index, step)
                parts = _one_by_one(grid, rest) if clause.is_serial else [grid.enter_all(rest)]
                yield from ((clause, part) for part in parts)


def _one_by_one(grid: Grid, ranges: Sequence[Range]) -> Iterator[Grid]:
    if not ranges:
        yield grid
        return
    span, *rest = ranges
    for value in range(int(grid.integers(span.lower)), int(grid.integers(span.upper)) + 1):
        yield from _one_by_one(grid.at(span.index, value), rest)
