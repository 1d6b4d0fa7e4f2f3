"""Lower the user's scalar SymPy to the loop representation."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError
from ..ir.functions import Less, Quotient, Sign
from ..ir.nodes import Auxiliary, Datum, Extent, Fold, Loop, Prod, Unknown, Whole, varies
from ..ir.program import Obligation, Table
from ..ir.text import brief, index_name
from ..limits import check_operations
from . import matrices, reroll
from .conditions import lower_condition, lower_piecewise
from .declare import declared_shape
from .domains import GAMMAS, lower_support, require_domain
from .markers import cases, covariance, support
from .named import NamedValues
from .rules import Named
from .scope import Scope, SymbolTable
from .spellings import SPELLINGS
from .variables import Variables

_LOWERED_PER_OPERATION = 3
"""Names and numbers are lowered too, so this early count allows more than the final one."""
_MALFORMED = (AttributeError, LookupError, RuntimeError, TypeError, ValueError)
"""How SymPy fails on an expression that it built but cannot take apart."""
_STEPS = (Relational, sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.Mod)


class Lowering:
    """Lowers expressions that share one set of variables and data."""

    def __init__(
        self,
        names: SymbolTable,
        named: Mapping[str, Named],
        logged: Collection[str],
        *,
        rolls: bool = True,
    ) -> None:
        self.names = names
        self.rolls = rolls
        self.variables = Variables(self, rolls=rolls)
        self.values = NamedValues(self, named, logged)
        self._done: dict[tuple[sp.Basic, int], tuple[sp.Expr, Scope]] = {}

    def scalar(self, expr: sp.Basic, scope: Scope) -> sp.Expr:
        key = (expr, id(scope))
        if key not in self._done:  # The entry holds the scope, so that its id stays its own.
            try:
                self._done[key] = (self._scalar(expr, scope), scope)
            except _MALFORMED as error:
                if isinstance(error, ModelError):
                    raise
                raise _unreadable(expr, error) from error
            if self.rolls:
                check_operations(len(self._done) // _LOWERED_PER_OPERATION)
        return self._done[key][0]

    def entry(self, matrix: sp.Basic, row: sp.Expr, column: sp.Expr, scope: Scope) -> sp.Expr:
        return matrices.entry(self, matrix, row, column, scope)

    def integer(self, expr: sp.Basic, scope: Scope, source: sp.Basic) -> sp.Expr:
        """Lower an index, a limit or a size of `source`."""
        lowered = self.scalar(sp.S(expr), scope)
        if varies(lowered):
            raise ModelError(
                f"In {brief(source)}, the index or limit {expr} depends on a variable, and a "
                "gradient cannot follow that. Use only numbers, data and other indexes there."
            )
        return self._whole(lowered, scope, source)

    def read(
        self, array: sp.Basic, indexes: Sequence[sp.Expr], scope: Scope, source: sp.Basic
    ) -> sp.Expr:
        """An entry of a variable (on the user's scale), of data or of a named value."""
        variable = self.names.variable_slot(array)
        shape = declared_shape(array)
        if shape is not None and len(shape) != len(indexes):
            raise ModelError(
                f"{source} has {len(indexes)} indexes, but {array.name} has the shape {shape}. "
                "Give one index for each axis."
            )
        if array.name in self.values.named:
            return self.values.read(array, indexes, scope, source)
        slot = self.names.data_slot(array, scope) if variable is None else variable
        for axis, index in enumerate(indexes):
            size = (
                Extent(Datum(slot), axis) if variable is None else self.variables.extent(slot, axis)
            )
            self.names.require(
                Obligation("index", (index, size), scope.context, source, array.name, axis)
            )
            for span in scope.context.ranges:
                if span.index == index and span.name:
                    self.names.index_names.setdefault((array.name, axis), span.name)
        if variable is None:
            return Datum(slot, *indexes)
        return (
            Auxiliary(slot, *indexes) if scope.reads_given else self.variables.entry(slot, indexes)
        )

    def constrained(self, unknown: Unknown, slot: int) -> sp.Expr:
        return self.variables.constrained(unknown, slot)

    def _scalar(self, expr: sp.Basic, scope: Scope) -> sp.Expr:
        if expr in scope.bound:
            return scope.bound[expr]
        if expr is sp.true or expr is sp.false:
            return sp.S(int(bool(expr)))
        if isinstance(expr, sp.MatrixExpr | sp.MatrixBase):
            return matrices.only_entry(self, expr, scope)
        if expr.is_Atom and expr.is_number:
            return _number(expr)
        if isinstance(expr, sp.Idx):
            return self.scalar(expr.label, scope)
        if isinstance(expr, sp.Symbol):
            return self.read(expr, (), scope, expr)
        if isinstance(expr, sp.Indexed):
            indexes = [self.integer(index, scope, expr) for index in expr.indices]
            if isinstance(expr.base, sp.NDimArray):
                return self._literal(expr, indexes, scope)
            return self.read(expr.base, indexes, scope, expr)
        if isinstance(expr, MatrixElement | sp.Trace | sp.Determinant | sp.DotProduct | covariance):
            return matrices.scalar_of(self, expr, scope)
        if isinstance(expr, sp.Sum | sp.Product):
            return self._fold(expr, expr.limits, scope)
        if isinstance(expr, sp.Piecewise):
            return lower_piecewise(self, expr, scope)
        if isinstance(expr, cases):
            return lower_piecewise(self, expr.as_piecewise(), scope)
        if isinstance(expr, BooleanFunction):
            return lower_condition(self, expr, scope)
        if isinstance(expr, support):
            return lower_support(self, expr, scope)
        if expr.is_Mul and self.rolls:
            return reroll.lower_product(self, expr.args, scope)
        if expr.is_Add and self.rolls:
            return reroll.lower_sum(self, expr.args, scope)
        return self._call(expr, scope)

    def _literal(self, read: sp.Indexed, indexes: Sequence[sp.Expr], scope: Scope) -> sp.Expr:
        """An entry of a SymPy `Array`."""
        array = read.base
        if array.free_symbols or array.rank() != len(indexes):
            raise ModelError(
                f"{brief(read)} indexes an Array that holds symbols, or lacks an index for one of "
                "its axes. Use an IndexedBase, as a variable or as data."
            )
        for axis, (index, extent) in enumerate(zip(indexes, array.shape, strict=True)):
            values = index, sp.S(extent)
            self.names.require(Obligation("index", values, scope.context, read, axis=axis))
        numbers = [float(_number(entry)) for entry in sp.flatten(array)]
        return self.names.table(Table(np.reshape(numbers, tuple(map(int, array.shape)))), *indexes)

    def _call(self, expr: sp.Basic, scope: Scope) -> sp.Expr:
        if isinstance(expr, sp.IndexedBase):
            raise ModelError(f"{expr} is an array, used as a number. Index it, as in {expr}[i].")
        spelling = SPELLINGS.get(type(expr))
        odd_order = isinstance(expr, sp.polygamma) and expr.args[0] not in range(9)
        is_constant = isinstance(expr, GAMMAS) and expr.is_number
        if spelling is not None and not odd_order and not is_constant:
            return self._spelled(expr, spelling, scope)
        if expr.is_number:
            return _number(expr.evalf(17))
        raise ModelError(
            f"{brief(expr)} uses {type(expr).__name__}, for which there is no derivative rule. "
            "Write it with the supported functions, or compute it beforehand and pass it as data."
        )

    def _spelled(self, call: sp.Basic, spelling: Callable[..., sp.Expr], scope: Scope) -> sp.Expr:
        parts = call.args[:2] if isinstance(call, sp.KroneckerDelta) else call.args
        args = [self.scalar(part, scope) for part in parts]
        require_domain(self.names, call, args, scope)
        result = spelling(*args)
        if result.is_number:
            return _number(result)
        if isinstance(call, _STEPS):
            for node in _outermost_steps(result):
                self.names.note_switch(node, scope, call)
        return result

    def _fold(self, expr: sp.Basic, limits: Sequence[sp.Tuple], scope: Scope) -> sp.Expr:
        if not limits:
            return self.scalar(expr.function, scope)
        symbol, *ends = limits[-1]
        if any(end.is_infinite for end in ends):
            raise ModelError(f"{brief(expr)} has an infinite limit. Cut it off at a finite one.")
        lower, upper = (self.integer(end, scope, expr) for end in ends)
        self.names.require(Obligation("limits", (lower, upper), scope.context, expr, str(symbol)))
        inner, span = scope.enter(index_name(symbol), lower, upper)
        body = self._fold(expr, limits[:-1], inner.bind({symbol: span.index}))
        kind: type[Fold] = Loop if isinstance(expr, sp.Sum) else Prod
        return self.names.close(kind, body, span)

    def _whole(self, value: sp.Expr, scope: Scope, source: sp.Basic) -> sp.Expr:
        if value.is_Integer or value.is_Symbol or isinstance(value, Whole | Extent):
            return value
        if (value.is_Add or value.is_Mul) and all(map(_may_be_whole, value.args)):
            return value.func(*(self._whole(arg, scope, source) for arg in value.args))
        self.names.require(Obligation("whole", (value,), scope.context, source))
        return Whole(value)


def _unreadable(expr: sp.Basic, error: Exception) -> ModelError:
    return ModelError(
        f"{brief(expr)} cannot be read ({type(error).__name__}: {error}). Write it with the "
        "supported functions, with sums over indexes, or with neg_log_pdf."
    )


def _outermost_steps(spelled: sp.Expr) -> Iterator[sp.Expr]:
    """The steps of a variable in what one of `_STEPS` became."""
    if isinstance(spelled, Less | Sign | Quotient):
        if varies(spelled):
            yield spelled
    elif spelled.is_Add or spelled.is_Mul:
        for arg in spelled.args:
            yield from _outermost_steps(arg)


def _may_be_whole(value: sp.Expr) -> bool:
    if value.is_Add or value.is_Mul:
        return all(map(_may_be_whole, value.args))
    return bool(value.is_Integer or not (value.is_number or value.is_Pow))


def _is_finite(value: sp.Expr) -> bool:
    return bool(value.is_Rational or value.is_Float or value.evalf(17).is_real)


def _number(value: sp.Expr) -> sp.Expr:
    if not _is_finite(value):
        raise ModelError(
            f"The expression holds {value}, which is not a finite real number. Look for a division "
            "by zero, or the log or root of a negative constant."
        )
    if value.is_Float and value._prec < 53:  # Or SymPy would do sums with it at low precision.
        value = sp.Float(value, precision=53)
    if value.is_Float and abs(value) < 2**30 and float(2 * value).is_integer() and float(value):
        return sp.Rational(int(2 * value), 2)
    return sp.S.Zero if value.is_zero else value
