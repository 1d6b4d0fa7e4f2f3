"""Turn a long written-out sum back into loops over tables of its numbers.

Terms that differ only in their numbers, and in which scalar variables they read, share a
pattern. Each large group becomes one loop, so the kernel does not grow with the rows.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.matrices.expressions.matexpr import MatrixElement

from ..ir.nodes import FLAT, Fold, Loop, Prod, Unknown, Whole
from ..ir.program import Table
from ..limits import check_operations
from .markers import support
from .scope import Lowerer, Scope

_SMALLEST_GROUP = 8
_CALLS = (sp.Function, sp.Pow, Relational, ExprCondPair, sp.And, sp.Or, sp.Max, sp.Min)


@dataclass(frozen=True)
class _Pattern:
    """A term with its numbers and scalar variables taken out, and those in reading order.

    `shape` is ("number",), ("variable", bounds), ("fixed", expr) or (function, *shapes).
    """

    shape: tuple[Any, ...]
    holes: tuple[Any, ...] = ()


def lower_sum(lower: Lowerer, terms: Sequence[sp.Expr], scope: Scope) -> sp.Expr:
    return sp.Add(*_lower_parts(lower, terms, scope, Loop))


def lower_product(lower: Lowerer, factors: Sequence[sp.Expr], scope: Scope) -> sp.Expr:
    return sp.Mul(*_lower_parts(lower, factors, scope, Prod))


def _lower_parts(
    lower: Lowerer, terms: Sequence[sp.Expr], scope: Scope, kind: type[Fold]
) -> list[sp.Expr]:
    if len(terms) < _SMALLEST_GROUP:
        return [lower.scalar(term, scope) for term in terms]
    groups: dict[Hashable, list[tuple[sp.Expr, _Pattern]]] = defaultdict(list)
    patterns = _Patterns(lower, scope)
    for term in terms:
        pattern = patterns.product(term)
        groups[pattern.shape].append((term, pattern))
        check_operations(len(groups))
    parts: list[sp.Expr] = []
    for group in groups.values():
        if len(group) < _SMALLEST_GROUP:
            parts.extend(lower.scalar(term, scope) for term, _ in group)
        else:
            parts.append(_roll(lower, [pattern for _, pattern in group], scope, kind))
    return parts


class _Patterns:
    def __init__(self, lower: Lowerer, scope: Scope) -> None:
        self._names, self._scope = lower.names, scope
        self._ranks: dict[Hashable, int] = {}
        self._done: dict[sp.Basic, _Pattern] = {}

    def of(self, expr: sp.Basic) -> _Pattern:
        if expr not in self._done:
            self._done[expr] = self._find(expr)
        return self._done[expr]

    def _find(self, expr: sp.Basic) -> _Pattern:
        if isinstance(expr, sp.Number) and isfinite(expr):
            return _Pattern(("number",), (expr,))
        if isinstance(expr, sp.Symbol) and expr not in self._scope.bound:
            slot = self._names.variable_slot(expr) if self._names.is_variable(expr) else None
            if slot is not None and not self._names.variables[slot].is_coupled:
                variable = self._names.variables[slot]
                return _Pattern(("variable", (variable.lower, variable.upper)), (slot,))
        if isinstance(expr, sp.Indexed | MatrixElement):
            return _join(expr.func, [_fixed(expr.args[0]), *map(self.of, expr.args[1:])])
        if expr.is_Add and not expr.is_Matrix:
            constant, terms = expr.as_coeff_Add()
            parts = self._sorted([self.product(term) for term in sp.Add.make_args(terms)])
            return _join(sp.Add, [self.of(constant), *parts])
        if (expr.is_Mul and not expr.is_Matrix) or isinstance(expr, sp.exp):
            return self.product(expr)
        if isinstance(expr, sp.Sum) and self._can_rebuild(expr):
            return _join(sp.Sum, [self.of(expr.function), *map(_fixed, expr.limits)])
        if expr.is_Pow and expr.exp.is_Rational:
            return _join(sp.Pow, [self.of(expr.base), _fixed(expr.exp)])
        if isinstance(expr, support):
            return _join(support, [*map(self.of, expr.args[:3]), _fixed(expr.args[3])])
        if isinstance(expr, _CALLS) and not isinstance(expr, sp.polygamma):
            return _join(expr.func, [self.of(arg) for arg in expr.args])
        return _fixed(expr)

    def _can_rebuild(self, total: sp.Sum) -> bool:
        """Not if an index hides a variable, or SymPy might move a `Piecewise` in it."""
        return not total.has(sp.Piecewise) and not any(
            map(self._names.is_variable, total.variables)
        )

    def product(self, expr: sp.Expr) -> _Pattern:
        """A term as coefficient times factors, so that a coefficient of 1 makes no new pattern."""
        coefficient, rest = expr.as_coeff_Mul()
        factors = sp.Mul.make_args(rest)
        exps = [factor.args[0] for factor in factors if isinstance(factor, sp.exp)]
        parts = self._sorted([self.of(f) for f in factors if not isinstance(f, sp.exp)])
        if not exps or not coefficient.is_finite:
            return _join(sp.Mul, [self.of(coefficient), *parts])
        # SymPy moves a constant out of an exponent; moved back, it cannot overflow.
        constant, moving = sp.Add(*exps).as_coeff_Add()
        constant += sp.log(sp.Float(abs(coefficient), 17))
        terms = self._sorted([self.product(term) for term in sp.Add.make_args(moving)])
        exponent = _join(sp.Add, [self.of(constant), *terms])
        return _join(sp.Mul, [_fixed(sp.sign(coefficient)), _join(sp.exp, [exponent]), *parts])

    def _sorted(self, parts: list[_Pattern]) -> list[_Pattern]:
        """Order by shape, then by the holes from last to first, where the variables stand."""
        for part in parts:
            self._ranks.setdefault(part.shape, len(self._ranks))
        return sorted(parts, key=lambda p: (self._ranks[p.shape], [*map(float, p.holes[::-1])]))


def _fixed(expr: sp.Basic) -> _Pattern:
    return _Pattern(("fixed", expr))


def _join(function: Any, parts: Sequence[_Pattern]) -> _Pattern:
    holes = tuple(hole for part in parts for hole in part.holes)
    return _Pattern((function, *(part.shape for part in parts)), holes)


def _roll(lower: Lowerer, group: Sequence[_Pattern], scope: Scope, fold: type[Fold]) -> sp.Expr:
    inner, span = scope.enter("", 0, len(group) - 1)
    columns: Iterator[tuple[Any, ...]] = zip(*(pattern.holes for pattern in group), strict=True)
    filled: dict[sp.Basic, sp.Expr] = {}
    symbols: dict[Hashable, sp.Symbol] = {}

    def written(kind: str, column: tuple[Any, ...]) -> tuple[sp.Basic, ...]:
        return (
            column if kind == "number" else tuple(lower.names.variables[k].symbol for k in column)
        )

    def hole(kind: str) -> sp.Basic:
        column = next(columns)
        if len(set(column)) == 1:
            return written(kind, column[:1])[0]
        if (kind, column) not in symbols:
            table = Table(np.array(column, float), of_starts=kind == "variable")
            value = lower.names.table(table, span.index)
            if kind == "variable":
                value = lower.constrained(Unknown(FLAT, Whole(value)), column[0])
            symbols[kind, column] = sp.Dummy("k")
            filled[symbols[kind, column]] = value
            span.holes[symbols[kind, column]] = written(kind, column)
        return symbols[kind, column]

    def build(shape: tuple[Any, ...]) -> sp.Basic:
        head, *parts = shape
        if isinstance(head, str):
            return parts[0] if head == "fixed" else hole(head)
        return head(*map(build, parts))

    template = build(group[0].shape)
    return lower.names.close(fold, lower.scalar(template, inner.bind(filled)), span)
