"""The front end's driver: the user's expressions in, a `Program` out."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError
from ..ir.growth import tree_size
from ..ir.nodes import FLAT, Extent, Loop, Unknown, Whole, walk
from ..ir.program import Output, Program, Range, Switch, Table, Variable
from ..ir.text import brief, index_name
from ..limits import check_expression, check_operations
from ..passes.stable import stabilise
from .declare import declared_shape
from .scalars import Lowering
from .scope import Scope, SymbolTable


def as_expression(value: Any, what: str) -> sp.Basic:
    """The user's value as immutable SymPy. Text is never parsed: that would run it as code."""
    if isinstance(value, list | tuple) and value:
        rows = [row if isinstance(row, list | tuple) else [row] for row in value]
        if len({len(row) for row in rows}) == 1:
            return sp.ImmutableMatrix([[as_expression(x, what) for x in row] for row in rows])
    if isinstance(value, sp.MatrixBase | sp.Expr | Boolean):
        check_expression(value, what)
        return sp.ImmutableMatrix(value) if isinstance(value, sp.MatrixBase) else value
    if isinstance(value, int | float | np.integer | np.floating):
        return sp.S(value)
    raise ModelError(
        f"{what} is a {type(value).__name__}, not a SymPy expression. Build it from SymPy symbols."
    )


class FrontEnd:
    """Lowers the expressions of one model, then hands them over as a `Program`."""

    def __init__(
        self,
        variables: Sequence[Variable],
        data_names: Collection[str],
        expressions: Sequence[sp.Basic],
        *,
        rolls: bool = True,
    ) -> None:
        self._names = SymbolTable(variables, data_names)
        self._lowering = Lowering(self._names, rolls=rolls)
        self._switches: tuple[Switch, ...] = ()
        bounds = [b for v in variables for b in (v.lower, v.upper) if isinstance(b, sp.Basic)]
        for node in walk(sp.Tuple(*expressions, *bounds)):
            if isinstance(node, sp.IndexedBase | sp.MatrixSymbol):
                self._names.note_array(node)

    def potential(self, expr: sp.Basic) -> Output:
        """U in the unconstrained variables, log-Jacobian included."""
        if is_condition(expr):
            raise ModelError(f"{brief(expr)} is a condition, not a potential. Give -log density.")
        body = self._lowering.scalar(expr, Scope())
        self.require_all_used("the potential")
        output = Output("U", self._finished(body - self._log_jacobian()))
        self._switches = tuple(self._switches_in(body))
        return output

    def _switches_in(self, potential: sp.Expr) -> Iterator[Switch]:
        terms: dict[sp.Expr, list[tuple[sp.Expr, set[sp.Expr]]]] = {}
        for (node, context), (source, body) in self._names.switches.items():
            if body is None:
                inner = context.ranges[-1].index if context.ranges else None
                whole = potential if inner is None else self._names.bodies.get(inner, sp.S.Zero)
                if whole not in terms:
                    terms[whole] = [(term, set(walk(term))) for term in sp.Add.make_args(whole)]
                body = sp.Add(*(term for term, nodes in terms[whole] if node in nodes))
            if body != 0:
                yield Switch(node, stabilise(body), context, source)

    def array(self, name: str, expr: sp.Basic) -> Output:
        """A scalar, a condition, a matrix, a whole array, or an expression with free indexes."""
        if isinstance(expr, sp.IndexedBase) and expr.shape is not None:
            expr = expr[tuple(sp.Dummy("k", integer=True) for _ in expr.shape)]
        scope = Scope()
        for symbol, (lower, upper) in self._free_indexes(name, expr).items():
            scope, span = scope.enter(index_name(symbol), lower, upper)
            scope = scope.bind({symbol: span.index})
        if isinstance(expr, sp.MatrixExpr | sp.MatrixBase) and tuple(expr.shape) != (1, 1):
            scope, rows = scope.enter("", 0, self._lowering.integer(expr.rows, scope, expr) - 1)
            scope, cols = scope.enter("", 0, self._lowering.integer(expr.cols, scope, expr) - 1)
            body = self._lowering.entry(expr, rows.index, cols.index, scope)
        else:
            body = self._lowering.scalar(expr, scope)
        return Output(name, self._finished(body), scope.context.ranges, is_condition(expr))

    def _finished(self, body: sp.Expr) -> sp.Expr:
        if self._lowering.rolls:
            check_operations(sum(1 for node in walk(body) if node.args), tree_size(body))
        body = stabilise(body)
        _check_constants(body)
        return body

    def require_all_used(self, where: str) -> None:
        for slot, variable in enumerate(self._names.variables):
            if slot not in self._names.used:
                raise ModelError(
                    f"The variable {variable.name} does not appear in {where}, so it has no law. "
                    "Give it a prior, or remove it from vars."
                )

    def program(self, outputs: Sequence[Output]) -> Program:
        names = self._names
        bounds = tuple(self._bounds(slot) for slot in range(len(names.variables)))
        return Program(
            names.variables,
            tuple(names.slots),
            tuple(outputs),
            bounds,
            tuple(names.obligations),
            names.index_names,
            self._switches,
        )

    def _entries(self, slot: int) -> tuple[Unknown, tuple[Range, ...]]:
        """A variable's general entry, and the ranges of its indexes."""
        scope = Scope()
        for axis in range(len(self._names.variables[slot].shape)):
            scope, _ = scope.enter("", 0, Extent(Unknown(slot), axis) - 1)
        ranges = scope.context.ranges
        return Unknown(slot, *(span.index for span in ranges)), ranges

    def _bounds(self, slot: int) -> tuple[Output | None, Output | None]:
        entry, ranges = self._entries(slot)
        name = self._names.variables[slot].name
        lower, upper = (
            None if bound is None else Output(name, bound, ranges)
            for bound in self._lowering.bounds(slot, entry.indexes)
        )
        return lower, upper

    def _log_jacobian(self) -> sp.Expr:
        terms = []
        scalars: dict[Any, list[int]] = defaultdict(list)
        for slot, variable in enumerate(self._names.variables):
            if variable.lower is None and variable.upper is None:
                continue
            entry, ranges = self._entries(slot)
            term = self._lowering.log_jacobian(entry, slot)
            if not ranges:
                scalars[variable.lower, variable.upper].append(slot)
                continue
            for span in reversed(ranges):
                term = Loop.over(term, span.index, span.lower, span.upper)
            terms.append(term)
        return sp.Add(*terms, *map(self._scalar_log_jacobians, scalars.values()))

    def _scalar_log_jacobians(self, slots: list[int]) -> sp.Expr:
        """Scalars with the same bounds; many of them share one loop."""
        if len(slots) < 8 or not self._lowering.rolls:
            return sp.Add(*(self._lowering.log_jacobian(Unknown(slot), slot) for slot in slots))
        _, span = Scope().enter("", 0, len(slots) - 1)
        position = self._names.table(Table(np.array(slots, float), of_starts=True), span.index)
        term = self._lowering.log_jacobian(Unknown(FLAT, Whole(position)), slots[0])
        return Loop.over(term, span.index, 0, span.upper)

    def _free_indexes(self, name: str, expr: sp.Basic) -> Mapping[sp.Basic, tuple[Any, Any]]:
        """Each free index, in order of appearance, over the first axis that it indexes alone."""
        symbols = (s for s in expr.free_symbols if isinstance(s, sp.Symbol | sp.Idx))
        free = {symbol for symbol in symbols if not self._names.is_declared(symbol)}
        found: dict[sp.Basic, tuple[Any, Any]] = {}
        for node in walk(expr):
            if isinstance(node, sp.Indexed | MatrixElement):
                for axis, index in enumerate(node.args[1:]):
                    if index in free and index not in found:
                        found[index] = (0, self._extent(node, axis) - 1)
        return found

    def _extent(self, read: sp.Basic, axis: int) -> sp.Expr:
        array = read.args[0]
        shape = array.shape if isinstance(read, MatrixElement) else declared_shape(array)
        if shape is not None and axis < len(shape):
            return self._lowering.integer(shape[axis], Scope(), read)
        whole = self._lowering.read(array, (), Scope(), read)
        return Extent(whole, axis)


def _check_constants(body: sp.Expr) -> None:
    """Stabilising has absorbed what it can, such as the 10**400 in log(10**400 * x)."""
    seen, stack = set(), [body]
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if not node.is_number:
            stack.extend(node.args)
        elif not (
            (value := node if node.is_Number else node.evalf(17)).is_real and isfinite(value)
        ):
            raise ModelError(
                f"The expression holds the constant {value.evalf(3)}, which no finite double "
                "can hold. Look for a division by zero, or rescale the model."
            )


def is_condition(expr: sp.Basic) -> bool:
    return isinstance(expr, Boolean) and not isinstance(expr, sp.Expr)
