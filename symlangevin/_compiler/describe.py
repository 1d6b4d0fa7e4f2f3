"""Write the loop representation back in the user's own symbols."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from .._arrays import Floats
from .ir.definitions import Definition, definition_of
from .ir.functions import Equal, Less, Primitive, Select, Shift, require_known
from .ir.nodes import (
    FLAT,
    Auxiliary,
    Computed,
    Datum,
    Extent,
    Fold,
    Loop,
    Prod,
    Read,
    Unknown,
    Whole,
    walk,
)
from .ir.program import Binding, Centres, Derived, Given, Program, Range, Table
from .lower.declare import declared_shape
from .notation import Cholesky
from .transforms.bounds import Bounds

_FOLDS = {Loop: sp.Sum, Prod: sp.Product}


def describe(
    expr: sp.Expr,
    program: Program,
    binding: Binding,
    indexes: Mapping[sp.Symbol, sp.Expr] | None = None,
    *,
    definitions: "Definitions | None" = None,
) -> sp.Expr:
    """`expr` as ordinary SymPy. `indexes` names its free indexes; others get a name here.

    An unconstrained unknown appears as its inverse transform, such as log(sigma). A table
    of numbers, or an array of a definition, gets a short name. With `definitions` the result is
    complete: tables are written in full, and the definitions are added to those.
    """
    names = name_indexes(expr, program, binding, indexes)
    return _Writer(program, binding, definitions).write(expr, names)


def name_indexes(
    expr: sp.Expr,
    program: Program,
    binding: Binding,
    indexes: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> dict[sp.Symbol, sp.Expr]:
    """`indexes`, and a name for each other free index of `expr`: the user's, where there is one."""
    writer, names = _Writer(program, binding, None), dict(indexes or {})
    for index in sorted(expr.free_symbols - set(names), key=str):
        names[index] = writer.name_index(index, expr, names)
    return names


def names_in_use(program: Program) -> set[str]:
    """The names of the variables, the data and the sizes, which no index may take."""
    symbols = [v.symbol for v in program.variables]
    symbols += [slot.symbol for slot in program.slots if isinstance(slot, Given)]
    symbols += [
        key.args[0] if isinstance(key, sp.Indexed | MatrixElement) else key for key in program.where
    ]
    extents = (extent for symbol in symbols for extent in declared_shape(symbol) or ())
    return {str(s.name) for s in chain(symbols, *(extent.free_symbols for extent in extents))}


class Definitions:
    """`where` defines the arrays that descriptions read, and `data` has their tables."""

    def __init__(self, program: Program) -> None:
        self.where: dict[sp.Basic, sp.Expr] = {}
        self.data: dict[sp.Basic, Floats] = {}
        self.arrays: dict[Definition, list[sp.Basic]] = {}
        self._taken = names_in_use(program)

    def fresh(self, name: str, shape: Sequence[Any]) -> sp.Basic:
        name = next(
            n for n in chain([name], (f"{name}_{k}" for k in count(2))) if n not in self._taken
        )
        self._taken.add(name)
        return sp.IndexedBase(name, shape=tuple(shape)) if shape else sp.Symbol(name)


class _Writer:
    def __init__(self, program: Program, binding: Binding, definitions: Definitions | None) -> None:
        self._program, self._binding, self._definitions = program, binding, definitions
        self._depth = 0

    @cached_property
    def _taken(self) -> set[str]:
        return names_in_use(self._program)

    def write(self, expr: sp.Expr, names: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        require_known(expr, "Describing")
        if not expr.args:
            return names.get(expr, expr)
        if isinstance(expr, Shift):
            return sp.S.Zero
        if isinstance(expr, Extent):
            return self._extent(expr.args[0], int(expr.args[1]))
        if isinstance(expr, Fold):
            return self._fold(expr, names)
        if isinstance(expr, Select):
            return self._select(expr, names)
        if isinstance(expr, Computed):
            array = self._arrays(definition_of(expr))[expr.slot]
            return _entry(array, [self.write(index, names) for index in expr.indexes])
        args = [self.write(arg, names) for arg in expr.args]
        if isinstance(expr, Auxiliary):
            variable = self._program.variables[expr.slot]
            return _entry(variable.symbol, [*args[1:], sp.S.Zero][: len(variable.shape)])
        if isinstance(expr, Datum):
            return self._datum(expr.slot, args[1:])
        if isinstance(expr, Unknown):
            return self._unknown(expr.slot, args[1:], names)
        if isinstance(expr, Whole):
            return args[0]
        if isinstance(expr, Equal):
            return sp.KroneckerDelta(*args)
        if isinstance(expr, Less):
            return sp.Heaviside(args[1] - args[0], 0)
        if isinstance(expr, Primitive):
            return _undo_transform(expr.textbook(*args))
        return expr.func(*args)

    def _arrays(self, definition: Definition) -> list[sp.Basic]:
        found = self._definitions
        if found is None:
            return [(sp.IndexedBase if m.shape else sp.Symbol)(m.name) for m in definition.members]
        if definition not in found.arrays:
            shapes = ([self.write(size, {}) for size in m.shape] for m in definition.members)
            found.arrays[definition] = [
                *map(found.fresh, (m.name for m in definition.members), shapes)
            ]
            depth, self._depth = self._depth, 0
            for number, array in enumerate(found.arrays[definition]):
                found.where.update([self._rule(definition, number, array)])
            self._depth = depth
        return found.arrays[definition]

    def _rule(
        self, definition: Definition, member: int, array: sp.Basic
    ) -> tuple[sp.Basic, sp.Expr]:
        """One key for the whole array, with a case for each clause."""
        names: dict[sp.Symbol, sp.Expr] = {}
        clauses = [clause for clause in definition.clauses if clause.member == member]
        for index in clauses[0].indexes:
            names[index] = self.name_index(index, sp.S.Zero, names)
        body = sp.S.Zero
        for clause in reversed(clauses):
            pairs = zip(clause.ranges, definition.members[member].shape, strict=True)
            inside = sp.Mul(*(_within(span, size) for span, size in pairs))
            body = Select(inside, definition.finished(clause.body), body)
        return _entry(array, [*names.values()]), self.write(body, names)

    def _fold(self, fold: Fold, names: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        index = self.name_index(fold.index, fold.body, names)
        limits = (index, *(self.write(limit, names) for limit in fold.limits))
        self._depth += 1
        body = self.write(fold.body, {**names, fold.index: index})
        self._depth -= 1
        return _FOLDS[type(fold)](body, limits)

    def _select(self, select: Select, names: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """SymPy lifts a `Piecewise` out of an inner sum, index and all, so none is put there."""
        then, otherwise = (self.write(side, names) for side in select.args[1:])
        if self._depth > 1 or (select.args[0].has(Fold, Select) and self._depth):
            holds = self.write(select.args[0], names)
            return holds * then + (1 - holds) * otherwise
        return sp.Piecewise((then, self._condition(select.args[0], names)), (otherwise, True))

    def name_index(
        self, index: sp.Symbol, body: sp.Expr, names: Mapping[sp.Symbol, sp.Expr]
    ) -> sp.Symbol:
        """The user's name for an axis that `index` runs along, or a name that is free."""
        wished = (
            self._program.index_names.get((self._array_name(read), axis), "")
            for read in walk(body)
            if isinstance(read, Read)
            for axis, used in enumerate(read.indexes)
            if used == index
        )
        taken = {"", *self._taken, *map(str, names.values())}
        candidates = chain(wished, "ijklm", (f"i{k}" for k in count(1)))
        return sp.Symbol(next(name for name in candidates if name not in taken), integer=True)

    def _array_name(self, read: Read) -> str:
        if isinstance(read, Datum):
            return getattr(self._program.slots[read.slot], "name", "")
        if isinstance(read, Computed):
            return definition_of(read).members[read.slot].name
        return "" if read.slot == FLAT else self._program.variables[read.slot].name

    def _extent(self, read: Read, axis: int) -> sp.Expr:
        if isinstance(read, Datum):
            return sp.S(self._binding.arrays[read.slot].shape[axis])
        variable = self._program.variables[read.slot]
        is_declared = variable.constraint is None
        return variable.shape[axis] if is_declared else sp.S(self._binding.shapes[read.slot][axis])

    def _condition(self, condition: sp.Expr, names: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
        if isinstance(condition, Less | Equal):
            relation = sp.Lt if isinstance(condition, Less) else sp.Eq
            return relation(*(self.write(arg, names) for arg in condition.args))
        if condition.is_Mul:
            return sp.And(*(self._condition(factor, names) for factor in condition.args))
        if condition.is_Add and len(condition.args) == 2 and condition.args[0] == 1:
            return sp.Not(self._condition(1 - condition, names))
        return sp.Ne(self.write(condition, names), 0)

    def _datum(self, position: int, indexes: list[sp.Expr]) -> sp.Expr:
        slot = self._program.slots[position]
        if isinstance(slot, Given):
            return _entry(slot.symbol, indexes)
        if isinstance(slot, Derived):
            if slot.operation == "inverse":
                return _entry(sp.Inverse(slot.source), indexes)
            if slot.operation == "cholesky":
                return _entry(Cholesky(slot.source), indexes)
            determinant = sp.Determinant(slot.source)
            return sp.log(abs(determinant)) if indexes[0] else sp.sign(determinant)
        if not isinstance(slot, Table):
            return _entry(self._chosen(position), indexes)
        if all(index.is_Integer for index in indexes):
            inside = all(0 <= k < n for k, n in zip(indexes, slot.values.shape, strict=True))
            return sp.S(slot.values[tuple(map(int, indexes))] if inside else 0)
        if self._definitions is None:
            return sp.IndexedBase(f"c{position}")[tuple(indexes)]
        return sp.Add(
            *(
                sp.Mul(float(value), *map(sp.KroneckerDelta, indexes, at))
                for at, value in np.ndenumerate(slot.values)
            )
        )

    def _chosen(self, position: int) -> sp.Basic:
        """An array of data that the library picked."""
        values = self._binding.arrays[position]
        stem = "centre" if isinstance(self._program.slots[position], Centres) else "steps"
        array = sp.Symbol(f"{stem}_{position}")
        array = sp.IndexedBase(array.name, shape=values.shape) if values.ndim else array
        if self._definitions is not None:
            self._definitions.data[array] = values
        return array

    def _unknown(
        self, slot: int, indexes: list[sp.Expr], names: Mapping[sp.Symbol, sp.Expr]
    ) -> sp.Expr:
        if slot == FLAT:
            return sp.IndexedBase("vars")[indexes[0]]
        if (coupled := self._program.coupled.get(slot)) is not None:
            at = {r.index: k for r, k in zip(coupled.unknowns.ranges, indexes, strict=True)}
            return self.write(coupled.unknowns.body, {**names, **at})
        value = _entry(self._program.variables[slot].symbol, indexes)
        lower, upper = (
            None
            if bound is None
            else self.write(
                bound.body, {r.index: k for r, k in zip(bound.ranges, indexes, strict=True)}
            )
            for bound in self._program.bounds[slot]
        )
        return Bounds(lower, upper).unconstrain(value)


def _within(span: Range, size: sp.Expr) -> sp.Expr:
    if span.length == 1:
        return Equal(span.index, span.lower)
    above = 1 if span.lower == 0 else Less(span.lower - 1, span.index)
    return above * (1 if span.upper + 1 == size else Less(span.index, span.upper + 1))


def _entry(array: sp.Basic, indexes: list[sp.Expr]) -> sp.Expr:
    """An entry, with no range check: it may stand in a branch that is never taken."""
    if isinstance(array, sp.MatrixExpr):
        return sp.Expr.__new__(MatrixElement, array, *indexes)
    return array[tuple(indexes)] if indexes else array


def _undo_transform(expr: sp.Expr) -> sp.Expr:
    """Cancel 1 / (1 + (1 - p) / p), which the sigmoid of a bounded variable's logit leaves."""
    is_reciprocal = expr.is_Pow and expr.exp == -1 and expr.base.is_Add
    if not is_reciprocal or expr.has(sp.exp, sp.Sum):
        return expr
    top, bottom = expr.base.as_numer_denom()
    return bottom / top
