"""What a name means while an expression is lowered, and what the data must then satisfy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import sympy as sp

from ..._arrays import Floats
from ...errors import ModelError
from ..ir.algebra import box
from ..ir.definitions import Definition
from ..ir.functions import Less
from ..ir.nodes import Datum, Extent, Fold, Unknown, fresh_index, varies
from ..ir.program import Context, Given, Obligation, Range, Slot, Variable
from ..limits import MAX_BRANCHES, MAX_NESTED_LOOPS, check_nesting
from .declare import declared_shape


@dataclass(frozen=True)
class Scope:
    """The user's symbols that are bound at some point of an expression, and the loops there.

    `is_certain` is false in a branch that a condition on a variable may pass over. With
    `reads_given`, a variable is read as `Transform.given` does.
    """

    bound: Mapping[sp.Basic, sp.Expr] = field(default_factory=dict)
    context: Context = Context()
    is_certain: bool = True
    reads_given: bool = False

    def enter(self, name: str, lower: Any, upper: Any) -> tuple["Scope", Range]:
        """The scope inside a new loop, and that loop's range."""
        check_nesting(len(self.context.ranges) + 1, MAX_NESTED_LOOPS, "sums or matrix products")
        span = Range(fresh_index(), name, sp.S(lower), sp.S(upper))
        context = replace(self.context, ranges=(*self.context.ranges, span))
        return replace(self, context=context), span

    def bind(self, values: Mapping[sp.Basic, sp.Expr]) -> "Scope":
        return replace(self, bound={**self.bound, **values})

    def guard(self, condition: sp.Expr) -> "Scope":
        """The scope of a branch. Only a condition on data skips the branch's reads."""
        if varies(condition):
            return replace(self, is_certain=False)
        check_nesting(len(self.context.guards) + 1, MAX_BRANCHES, "conditions on data")
        return replace(
            self, context=replace(self.context, guards=(*self.context.guards, condition))
        )


class SymbolTable:
    """Gives each variable and data array its slot, and collects obligations.

    `definite` holds the user's matrices that are said to be positive definite, `factored` those
    that have been factored, and `factors` the factor from which a constrained matrix is made.
    """

    def __init__(self, variables: Sequence[Variable], data: Mapping[str, Floats]) -> None:
        self.variables = tuple(variables)
        self.slots: list[Slot] = []
        self.obligations: dict[Obligation, None] = {}
        self.index_names: dict[tuple[str, int], str] = {}
        self.used: set[int] = set()
        self.switches: dict[tuple[sp.Expr, Context], tuple[sp.Basic, sp.Expr | None]] = {}
        self.bodies: dict[sp.Symbol, sp.Expr] = {}
        self.definite: set[sp.Basic] = set()
        self.factored: dict[object, Any] = {}
        self.factors: dict[Definition, Definition] = {}
        self._data, self._data_names, self._named = data, set(data), set[str]()
        self._variable_slots = {variable.name: k for k, variable in enumerate(variables)}
        self._data_slots: dict[str, int] = {}
        self._symbols = {variable.name: variable.symbol for variable in variables}
        self._sizes: set[str] = set()

    def note_array(self, array: sp.Basic) -> None:
        """Let the symbols in a data array's shape be read off that array."""
        if array.name in self._data_names:
            for extent in declared_shape(array) or ():
                self._sizes.update(str(size.name) for size in extent.free_symbols)

    def note_named(self, symbol: sp.Basic) -> None:
        self._symbols[symbol.name] = symbol
        self._named.add(symbol.name)

    def is_never_negative(self, slot: int) -> bool:
        found = self.slots[slot]
        array = (
            self._data.get(found.name)
            if isinstance(found, Given)
            else getattr(found, "values", None)
        )
        return array is not None and bool((array >= 0).all())

    def keep_never_negative(self, slot: int) -> None:
        if isinstance(given := self.slots[slot], Given):
            ranges = box(
                [
                    Extent(Datum(slot), k)
                    for k in range(
                        len(declared_shape(given.symbol) or ()) or self._data[given.name].ndim
                    )
                ]
            )
            value = Datum(slot, *(span.index for span in ranges))
            reason = (
                "holds {value}, but a recurrence that it multiplies is kept in logarithms, since "
                "the first data had no negative entry. Build a new Potential for these data."
            )
            self.require(
                Obligation(
                    "holds", (1 - Less(value, 0), value), Context(ranges), given.symbol, reason
                )
            )

    def is_declared(self, symbol: sp.Basic) -> bool:
        name = getattr(symbol, "name", None)
        return any(
            name in known
            for known in (self._variable_slots, self._data_names, self._sizes, self._named)
        )

    def variable_slot(self, symbol: sp.Basic) -> int | None:
        self._check_same(symbol)
        slot = self._variable_slots.get(symbol.name)
        if slot is not None:
            self.used.add(slot)
        return slot

    def data_slot(self, symbol: sp.Basic, scope: Scope) -> int:
        name = str(symbol.name)
        if name not in self._data_slots:
            if name not in self._data_names and name not in self._sizes:
                raise _undeclared(symbol, scope)
            self._check_same(symbol)
            self._data_slots[name] = self.add(Given(name, symbol))
        return self._data_slots[name]

    def add(self, slot: Slot) -> int:
        self.slots.append(slot)
        return len(self.slots) - 1

    def table(self, slot: Slot, *indexes: sp.Expr) -> sp.Expr:
        return Datum(self.add(slot), *indexes)

    def require(self, obligation: Obligation) -> None:
        self.obligations[obligation] = None

    def note_switch(
        self, node: sp.Expr, scope: Scope, source: sp.Basic, body: sp.Expr | None = None
    ) -> None:
        """Remember where the user's `source` may jump; by default, in the enclosing loop's body."""
        self.switches.setdefault((node, scope.context), (source, body))

    def close(self, kind: type[Fold], body: sp.Expr, span: Range) -> sp.Expr:
        """The loop over `span`. Its body is remembered, for the switches in it."""
        self.bodies[span.index] = body
        return kind.over(body, span.index, span.lower, span.upper)

    def is_variable(self, symbol: sp.Basic) -> bool:
        return getattr(symbol, "name", None) in self._variable_slots

    def _check_same(self, symbol: sp.Basic) -> None:
        first = self._symbols.setdefault(symbol.name, symbol)
        if first != symbol or first.assumptions0 != symbol.assumptions0:
            raise _two_symbols(symbol)


def _two_symbols(symbol: sp.Basic) -> ModelError:
    return ModelError(
        f"Two different symbols are both named {symbol.name}: their kinds, shapes or assumptions "
        "differ, so SymPy takes them for two things. Create the symbol once and use it throughout."
    )


def _undeclared(symbol: sp.Basic, scope: Scope) -> ModelError:
    name = symbol.name
    if any(str(index) == name for index in scope.bound):
        return _two_symbols(symbol)
    if isinstance(symbol, sp.Symbol) and symbol.is_integer:
        return ModelError(
            f"{name} is left free: no Sum runs over it, and it is neither data nor the size of a "
            f"data array. If it is an index, sum over it; if a size, add {{{name}: ...}} to data."
        )
    return ModelError(f"{name} is neither a variable nor data. Add it to vars or to data.")


class Lowerer(Protocol):
    """What the lowering of matrices and of long sums needs from the lowering of scalars."""

    names: SymbolTable

    def scalar(self, expr: sp.Basic, scope: Scope) -> sp.Expr: ...

    def integer(self, expr: sp.Basic, scope: Scope, source: sp.Basic) -> sp.Expr: ...

    def read(
        self, array: sp.Basic, indexes: Sequence[sp.Expr], scope: Scope, source: sp.Basic
    ) -> sp.Expr: ...

    def entry(self, matrix: sp.Basic, row: sp.Expr, column: sp.Expr, scope: Scope) -> sp.Expr: ...

    def constrained(self, unknown: Unknown, slot: int) -> sp.Expr: ...
