"""The front end's driver: the user's expressions in, a `Program` out."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.matrices.expressions.matexpr import MatrixElement

from ..._arrays import Floats
from ...errors import ModelError
from ..ir.definitions import definitions_in
from ..ir.growth import tree_size
from ..ir.nodes import Extent, walk
from ..ir.program import Output, Program, Switch, Variable
from ..ir.text import brief, index_name
from ..limits import check_operations
from ..notation import Cholesky
from ..passes.stable import stabilise
from .declare import declared_shape
from .markers import covariance
from .rules import named_values
from .scalars import Lowering
from .scope import Scope, SymbolTable


class FrontEnd:
    """Lowers the expressions of one model, then hands them over as a `Program`."""

    def __init__(
        self,
        variables: Sequence[Variable],
        data: Mapping[str, Floats],
        expressions: Sequence[sp.Basic],
        where: Mapping[sp.Basic, sp.Basic] | None = None,
        *,
        rolls: bool = True,
    ) -> None:
        self._names = SymbolTable(variables, data)
        self._where = dict(where or {})
        self._switches: tuple[Switch, ...] = ()
        self._log_jacobian: sp.Expr = sp.S.Zero
        bounds = [b for v in variables for b in (v.lower, v.upper) if isinstance(b, sp.Basic)]
        nodes = list(walk(sp.Tuple(*expressions, *bounds, *self._where.values())))
        for node in nodes:
            if isinstance(node, sp.IndexedBase | sp.MatrixSymbol):
                self._names.note_array(node)
            elif isinstance(node, Cholesky | covariance):
                self._names.definite.add(node.args[0])
        named = named_values(self._where, self._names.is_declared)
        for value in named.values():
            self._names.note_named(value.symbol)
        _refuse_named_bounds(variables, named)
        logs = (
            sp.Tuple(*(node for node in nodes if isinstance(node, sp.log))) if named else sp.Tuple()
        )
        logged = {
            node.name for node in walk(logs) if isinstance(node, sp.IndexedBase | sp.MatrixSymbol)
        }
        self._lowering = Lowering(self._names, named, logged, rolls=rolls)

    def potential(self, expr: sp.Basic) -> Output:
        """U in the unconstrained variables, log-Jacobian included."""
        if is_condition(expr):
            raise ModelError(f"{brief(expr)} is a condition, not a potential. Give -log density.")
        variables, values = self._lowering.variables, self._lowering.values
        variables.reports = False
        body = self._lowering.scalar(expr, Scope())
        self._log_jacobian = variables.log_jacobian()
        output = Output("U", self._finished(body - self._log_jacobian))
        self.require_all_used("the potential")
        self._switches = tuple(self._switches_in(body))
        values.lower_all(values.named)  # Those that only observables will read are checked now.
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
                if inner is None and any(node in set(walk(d.parts)) for d in definitions_in(whole)):
                    body = self._lowering.values.scalars_with(node) or node
            if body != 0:
                yield Switch(node, stabilise(body), context, source)

    def array(self, name: str, expr: sp.Basic) -> Output:
        """A scalar, a condition, a matrix, a whole array, or an expression with free indexes."""
        if isinstance(expr, sp.IndexedBase) and expr.shape is not None:
            expr = expr[tuple(sp.Dummy(integer=True) for _ in expr.shape)]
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
        _check_constants(sp.Tuple(body, *(found.parts for found in definitions_in(body))))
        return body

    def require_all_used(self, where: str) -> None:
        for slot, variable in enumerate(self._names.variables):
            is_closed = variable.constraint in ("simplex", "correlation", "circular")
            is_closed |= (
                variable.is_coupled and variable.lower is not None and variable.upper is not None
            )
            if slot not in self._names.used and not is_closed:
                raise ModelError(
                    f"The variable {variable.name} does not appear in {where}, so it has no law. "
                    "Give it a prior, or remove it from vars."
                )

    def program(self, outputs: Sequence[Output]) -> Program:
        names, variables = self._names, self._lowering.variables
        bounds = tuple(map(variables.fixed_bounds, range(len(names.variables))))
        coupled = {k: variables.coupled(k) for k, v in enumerate(names.variables) if v.is_coupled}
        return Program(
            names.variables,
            tuple(names.slots),
            tuple(outputs),
            bounds,
            tuple(names.obligations),
            names.index_names,
            self._switches,
            coupled,
            self._where,
            self._log_jacobian,
        )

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


def _refuse_named_bounds(variables: Sequence[Variable], named: Collection[str]) -> None:
    for variable in variables if named else ():
        bounds = (b for b in (variable.lower, variable.upper) if isinstance(b, sp.Basic))
        for name in sorted(
            {str(s) for bound in bounds for s in bound.free_symbols}.intersection(named)
        ):
            raise ModelError(
                f"A bound of {variable.name} reads {name}, which where defines. Write it out, in "
                "numbers, data and earlier variables."
            )


def _check_constants(body: sp.Expr) -> None:
    """Stabilising has absorbed what it can, such as the 10**400 in log(10**400 * x)."""
    seen, stack = set(), [body]
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if not (isinstance(node, sp.Expr) and node.is_number):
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
