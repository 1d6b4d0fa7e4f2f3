"""Write the loop representation back in the user's own symbols."""

from collections.abc import Mapping
from itertools import chain, count

import sympy as sp

from .functions import Equal, Less, Primitive, Select, Shift
from .nodes import FLAT, Datum, Extent, Fold, Loop, Read, Unknown, Whole, walk
from .program import Binding, Derived, Given, Program, Table


def describe(
    expr: sp.Expr,
    program: Program,
    binding: Binding,
    indexes: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> sp.Expr:
    """`expr` as ordinary SymPy. `indexes` names its free indexes; others get a name here.

    An unconstrained unknown appears as its inverse transform, such as log(sigma).
    """
    writer = _Writer(program, binding)
    names = dict(indexes or {})
    for index in sorted(expr.free_symbols - set(names), key=str):
        names[index] = writer.name_index(index, expr, names)
    return writer.write(expr, names)


class _Writer:
    def __init__(self, program: Program, binding: Binding) -> None:
        self._program, self._binding = program, binding
        self._taken = {v.name for v in program.variables} | {
            slot.name for slot in program.slots if isinstance(slot, Given)
        }

    def write(self, expr: sp.Expr, names: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        if not expr.args:
            return names.get(expr, expr)
        if isinstance(expr, Shift):
            return sp.S.Zero
        if isinstance(expr, Extent):
            return self._extent(expr.args[0], int(expr.args[1]))
        if isinstance(expr, Fold):
            index = self.name_index(expr.index, expr.body, names)
            limits = (index, *(self.write(limit, names) for limit in expr.limits))
            body = self.write(expr.body, {**names, expr.index: index})
            return (sp.Sum if isinstance(expr, Loop) else sp.Product)(body, limits)
        if isinstance(expr, Select):
            then, otherwise = (self.write(side, names) for side in expr.args[1:])
            return sp.Piecewise((then, self._condition(expr.args[0], names)), (otherwise, True))
        args = [self.write(arg, names) for arg in expr.args]
        if isinstance(expr, Datum):
            return self._datum(expr.slot, args[1:])
        if isinstance(expr, Unknown):
            return self._unknown(expr.slot, args[1:], names)
        if isinstance(expr, Whole):
            return args[0]
        if isinstance(expr, Primitive):
            return _undo_transform(expr.textbook(*args))
        return expr.func(*args)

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
        return "" if read.slot == FLAT else self._program.variables[read.slot].name

    def _extent(self, read: Read, axis: int) -> sp.Expr:
        if isinstance(read, Datum):
            return sp.S(self._binding.arrays[read.slot].shape[axis])
        return self._program.variables[read.slot].shape[axis]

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
            return slot.symbol[tuple(indexes)] if indexes else slot.symbol
        if isinstance(slot, Derived):
            if slot.operation == "inverse":
                return sp.matrices.expressions.matexpr.MatrixElement(slot.source.inv(), *indexes)
            determinant = sp.Determinant(slot.source)
            return sp.log(abs(determinant)) if indexes[0] else sp.sign(determinant)
        assert isinstance(slot, Table)
        if all(index.is_Integer for index in indexes):
            return sp.S(slot.values[tuple(map(int, indexes))])
        return sp.IndexedBase(f"c{position}")[tuple(indexes)]

    def _unknown(
        self, slot: int, indexes: list[sp.Expr], names: Mapping[sp.Symbol, sp.Expr]
    ) -> sp.Expr:
        if slot == FLAT:
            return sp.IndexedBase("vars")[indexes[0]]
        symbol = self._program.variables[slot].symbol
        value = symbol[tuple(indexes)] if indexes else symbol
        lower, upper = (
            None
            if bound is None
            else self.write(
                bound.body, {r.index: k for r, k in zip(bound.ranges, indexes, strict=True)}
            )
            for bound in self._program.bounds[slot]
        )
        if lower is None:
            return value if upper is None else sp.log(upper - value)
        return sp.log(value - lower if upper is None else (value - lower) / (upper - value))


def _undo_transform(expr: sp.Expr) -> sp.Expr:
    """Cancel 1 / (1 + (1 - p) / p), which the sigmoid of a bounded variable's logit leaves."""
    is_reciprocal = expr.is_Pow and expr.exp == -1 and expr.base.is_Add
    return sp.cancel(expr) if is_reciprocal and not expr.has(sp.exp, sp.Sum) else expr
