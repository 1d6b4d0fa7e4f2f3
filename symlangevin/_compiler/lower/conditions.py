"""Lower conditions and `Piecewise`. A condition on data guards the reads that depend on it."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp
from sympy.logic.boolalg import BooleanFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError
from ..ir.functions import Equal, Select
from ..ir.growth import tree_size
from ..ir.nodes import pairwise, varies
from ..ir.program import Obligation, Table
from ..ir.text import brief
from .scope import Lowerer, Scope

_ZERO, _ONE = sp.S.Zero, sp.S.One


def lower_condition(lower: Lowerer, condition: sp.Basic, scope: Scope) -> sp.Expr:
    """A condition as 0 or 1. A plain symbol counts as true where it is not 0."""

    def part(arg: sp.Basic, inner: Scope = scope) -> sp.Expr:
        return lower_condition(lower, arg, inner)

    if not isinstance(condition, BooleanFunction):
        value = lower.scalar(condition, scope)
        return 1 - Equal(value, 0) if condition.is_Symbol else value
    args = condition.args
    if isinstance(condition, sp.And):
        return _all(lower, args, scope, part)
    if isinstance(condition, sp.Or):
        return 1 - _all(lower, args, scope, lambda arg, inner: 1 - part(arg, inner))
    if isinstance(condition, sp.Not):
        return 1 - part(args[0])
    if isinstance(condition, sp.Xor):
        return pairwise(lambda a, b: 1 - Equal(a, b), [*map(part, args)])
    if isinstance(condition, sp.ITE):
        holds = part(args[0])
        return Select(
            holds, part(args[1], scope.guard(holds)), part(args[2], scope.guard(1 - holds))
        )
    if isinstance(condition, sp.Implies | sp.Equivalent):
        return part(condition.to_nnf(simplify=False))
    raise ModelError(
        f"{brief(condition)} cannot be compiled. Write it with comparisons, &, | and ~."
    )


def _all(
    lower: Lowerer,
    conditions: Sequence[sp.Basic],
    scope: Scope,
    part: Callable[[sp.Basic, Scope], sp.Expr],
) -> sp.Expr:
    """Simplest first, and stop at a false one: (i > 0) & (y[i - 1] > 0) never reads y[-1]."""

    def rank(condition: sp.Basic) -> tuple[bool, int, int]:
        on_variables = any(map(lower.names.is_variable, condition.free_symbols))
        return on_variables, len(condition.atoms(sp.Indexed, MatrixElement)), tree_size(condition)

    first = min(map(rank, conditions))
    holds = sp.Mul(*(part(c, scope) for c in conditions if first[0] or rank(c) == first))
    later = [c for c in conditions if not first[0] and rank(c) != first]
    return Select(holds, _all(lower, later, scope.guard(holds), part), 0) if later else holds


def lower_piecewise(lower: Lowerer, expr: sp.Piecewise, scope: Scope) -> sp.Expr:
    _check_not_lifted(expr, scope)

    def pieces(rest: Sequence[sp.Tuple], scope: Scope, on_data: bool) -> sp.Expr:
        """`on_data`: whether the conditions before these pieces were all on data alone."""
        if not rest and not on_data:
            return lower.names.table(Table(np.array(np.nan)))
        if not rest:
            gap = "has no piece that applies{place}. End it with (value, True)."
            return _forbidden(lower, expr, scope, gap)
        holds = lower_condition(lower, rest[0][1], scope)
        on_data = on_data and not varies(holds)
        then = _side(holds, scope, lambda inner: piece(rest[0][0], inner, on_data))
        otherwise = _side(1 - holds, scope, lambda inner: pieces(rest[1:], inner, on_data))
        return Select(holds, then, otherwise)

    def piece(value: sp.Expr, scope: Scope, on_data: bool) -> sp.Expr:
        if not (value.is_Atom and value.is_infinite):
            return lower.scalar(value, scope)
        if on_data:
            return _forbidden(lower, expr, scope, "is infinite{place}. Drop those data.")
        raise ModelError(
            f"{brief(expr)} has an infinite wall, which a gradient cannot see. Give the "
            "variable's range in bounds={variable: (lower, upper)} instead."
        )

    return pieces(expr.args, scope, True)


def _side(holds: sp.Expr, scope: Scope, lower: Callable[[Scope], sp.Expr]) -> sp.Expr:
    """What counts only where `holds`. Kernels skip it where the data alone rule that out."""
    if holds.is_number:
        return lower(scope) if holds else _ZERO
    inner, needed = scope.guard(holds), _on_data(holds)
    if needed in (1, holds):
        return lower(inner)
    return Select(needed, lower(inner.guard(needed)), 0)


def _on_data(holds: sp.Expr) -> sp.Expr:
    """A condition on data alone that follows from `holds`."""
    if not varies(holds):
        return holds
    if isinstance(holds, Select) and not varies(holds.args[0]):
        return Select(holds.args[0], *map(_on_data, holds.args[1:]))
    if isinstance(negated := 1 - holds, Select) and not varies(negated.args[0]):
        return Select(negated.args[0], *(_on_data(1 - side) for side in negated.args[1:]))
    return _ONE


def _forbidden(lower: Lowerer, source: sp.Basic, scope: Scope, reason: str) -> sp.Expr:
    """Require that the data never lead into `scope`; any value will then do there."""
    lower.names.require(Obligation("holds", (_ZERO, _ZERO), scope.context, source, reason))
    return _ZERO


def _check_not_lifted(piecewise: sp.Piecewise, scope: Scope) -> None:
    """SymPy moves a `Piecewise` out of an inner sum when the outer one is built."""
    summed = {index for total in piecewise.atoms(sp.Sum, sp.Product) for index in total.variables}
    for _, condition in piecewise.args if summed else ():
        for index in (summed & condition.free_symbols) - scope.bound.keys():
            raise ModelError(
                f"The condition {brief(condition)} stands outside the Sum over {index}: SymPy "
                "lifts a Piecewise out of an inner sum, which changes its meaning. In a nested "
                "sum, write the condition with Heaviside, KroneckerDelta, Max or Min instead."
            )
