"""Read `where`: which entries of which array each of its definitions gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError
from ..ir.nodes import walk
from ..ir.text import brief
from ..notation import ODE, parts_of
from .declare import declared_shape
from .expressions import as_expression

_ARRAYS = sp.IndexedBase | sp.MatrixSymbol


@dataclass(frozen=True)
class Rule:
    """`key` is `value`. On each axis, the key's index is a free symbol plus a whole number, or it
    has no free symbol and is `fixed`."""

    key: sp.Basic
    value: sp.Basic
    symbols: tuple[sp.Basic | None, ...]
    fixed: tuple[sp.Expr, ...]

    @property
    def conditions(self) -> frozenset[tuple[int, Any]]:
        """What it asks of an entry: a value on an axis, or the same index as on an earlier axis."""
        found = (
            (axis, self.fixed[axis] if symbol is None else (self.symbols.index(symbol),))
            for axis, symbol in enumerate(self.symbols)
        )
        return frozenset((axis, asked) for axis, asked in found if asked != (axis,))

    def literal(self, axis: int) -> int | None:
        is_literal = self.symbols[axis] is None and self.fixed[axis].is_Integer
        return int(self.fixed[axis]) if is_literal else None


@dataclass(frozen=True)
class Named:
    """A named value, with its rules from the most particular down; or the parts of its ODE."""

    symbol: sp.Basic
    shape: tuple[sp.Expr, ...]
    rules: tuple[Rule, ...]
    equation: sp.Tuple | None = None

    @property
    def name(self) -> str:
        return str(self.symbol.name)

    def mentions(self) -> set[str]:
        parts = self.equation or sp.Tuple(*(rule.value for rule in self.rules))
        return {str(node.name) for node in walk(parts) if isinstance(node, sp.Symbol | _ARRAYS)}


def read_where(where: Any) -> dict[sp.Basic, sp.Basic]:
    """The user's mapping as SymPy alone. An ODE becomes the `Tuple` of its parts."""
    if not isinstance(where, Mapping | None):
        raise ModelError(f"where is a {type(where).__name__}. Give a dict: {{h[t]: definition}}.")
    found = {}
    for key, value in (where or {}).items():
        array = key.args[0] if isinstance(key, sp.Indexed | MatrixElement) else key
        if not isinstance(array, sp.Symbol | _ARRAYS):
            raise ModelError(
                f"where has the key {key!r:.60}. Give a Symbol, or an entry of a shaped array "
                "such as h[t], or a whole array for an ODE or a matrix."
            )
        is_equation = isinstance(value, ODE)
        found[key] = (
            parts_of(value) if is_equation else as_expression(value, f"The definition of {key}")
        )
    return found


def named_values(
    where: Mapping[sp.Basic, sp.Basic], is_declared: Callable[[sp.Basic], bool]
) -> dict[str, Named]:
    """`is_declared` tells the variables, the data and the sizes from free indexes."""
    by_name: dict[str, list[tuple[sp.Basic, sp.Basic]]] = {}
    for key, value in where.items():
        by_name.setdefault(str(_array_of(key).name), []).append((key, value))
    return {name: _named(pairs, is_declared) for name, pairs in by_name.items()}


def _array_of(key: sp.Basic) -> sp.Basic:
    return key.args[0] if isinstance(key, sp.Indexed | MatrixElement) else key


def _named(
    pairs: list[tuple[sp.Basic, sp.Basic]], is_declared: Callable[[sp.Basic], bool]
) -> Named:
    first, value = pairs[0]
    symbol = _array_of(first)
    shape = declared_shape(symbol)
    if is_declared(symbol):
        raise ModelError(
            f"where defines {first}, but {symbol.name} is a variable, or data. Keep it in only one."
        )
    if shape is None:
        raise ModelError(
            f"where defines {first}, but {symbol.name} has no shape. "
            f"Declare it as IndexedBase({symbol.name!r}, shape=(n,))."
        )
    for key, other in pairs[1:]:
        if _array_of(key) != symbol or sp.Tuple in (type(value), type(other)):
            raise _twice(first, key)
    if isinstance(value, sp.Tuple):
        if not isinstance(first, sp.IndexedBase):
            raise ModelError(
                f"where gives {first} an ODE, which defines a whole array. Use as its key an "
                "IndexedBase with a row for each time and a column for each state."
            )
        return Named(symbol, shape, (), value)
    rules = [_rule(key, value, shape, is_declared) for key, value in pairs]
    _check_overlaps(rules)
    return Named(
        symbol, shape, tuple(sorted(rules, key=lambda r: (-len(r.conditions), str(r.key))))
    )


def _rule(
    key: sp.Basic,
    value: sp.Basic,
    shape: tuple[sp.Expr, ...],
    is_declared: Callable[[sp.Basic], bool],
) -> Rule:
    indexes = key.args[1:] if key != _array_of(key) else ()
    if isinstance(key, _ARRAYS):
        if not (value.is_Matrix and len(shape) == 2):
            raise ModelError(
                f"where gives the whole array {key} the definition {brief(value)}, which is no "
                f"matrix of that shape and no ODE. Define its entries, as in {key.name}[t]."
            )
        indexes = sp.Dummy(integer=True), sp.Dummy(integer=True)
        value = MatrixElement(value, *indexes)
    if len(indexes) != len(shape):
        raise ModelError(
            f"where defines {key}, but {_array_of(key)} has the shape {shape}. "
            "Give one index for each axis."
        )
    symbols, fixed = [], []
    for index in indexes:
        shift, rest = (sp.S.Zero, index) if isinstance(index, sp.Idx) else index.as_coeff_Add()
        free = [s for s in index.free_symbols if s.is_Symbol and not is_declared(s)]
        is_free = isinstance(rest, sp.Symbol | sp.Idx) and not is_declared(rest)
        if not shift.is_Integer or (free and not is_free) or (rest == 0 and shift < 0):
            raise ModelError(
                f"where defines {key}, but each index of a key must be a free index, such as t or "
                "t + 1, or a whole number from 0 up. Rewrite the key."
            )
        symbols.append(rest if is_free else None)
        fixed.append(shift if is_free else index)
    return Rule(key, value, tuple(symbols), tuple(fixed))


def _check_overlaps(rules: list[Rule]) -> None:
    """Where two keys share an entry, one must be the more particular, or a third key must be."""
    known = {rule.conditions for rule in rules}
    for one, other in combinations(rules, 2):
        both = one.conditions | other.conditions
        are_apart = len(dict(both)) < len(both)
        if one.conditions == other.conditions or not (are_apart or both in known):
            raise _twice(one.key, other.key)


def _twice(one: sp.Basic, other: sp.Basic) -> ModelError:
    return ModelError(
        f"where has the keys {one} and {other}, which define the same entry twice. Remove one, or "
        "give the entries that they share a key of their own."
    )
