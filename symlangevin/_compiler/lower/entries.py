"""Lower one entry of a named value, by the rule that applies to it."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from ...errors import ModelError
from ..ir.functions import Equal, Less, Select
from ..ir.program import Obligation
from ..ir.text import index_name
from .rules import Named, Rule
from .scope import Lowerer, Scope


def extents(lower: Lowerer, named: Named) -> list[sp.Expr]:
    """Its shape, which must hold every entry that a key names."""
    top = Scope()
    sizes = [lower.integer(size, top, named.symbol) for size in named.shape]
    for axis, size in enumerate(sizes):
        reason = "has an axis of length {value}. Sizes must be whole numbers from 1 up."
        lower.names.require(
            Obligation("holds", (Less(0, size), size), top.context, named.symbol, reason)
        )
        for rule in (rule for rule in named.rules if rule.symbols[axis] is None):
            values = lower.integer(rule.fixed[axis], top, rule.key), size
            remedy = "Remove that key from where, or lengthen the array."
            lower.names.require(
                Obligation("index", values, top.context, rule.key, named.name, axis, remedy)
            )
    return sizes


def axis_name(rules: Sequence[Rule], axis: int) -> str:
    """The user's name for the index along an axis, if one of these keys has it plainly."""
    plain = (r.symbols[axis] for r in rules if r.symbols[axis] is not None and r.fixed[axis] == 0)
    return next(map(index_name, plain), "")


def entry(
    lower: Lowerer, named: Named, rules: Sequence[Rule], indexes: Sequence[sp.Expr], scope: Scope
) -> sp.Expr:
    """`rules` are those that may apply."""
    if not rules:
        return _undefined(lower, named, indexes, scope)
    rule, holds, bound = rules[0], sp.S.One, dict[sp.Basic, sp.Expr]()
    for index, symbol, fixed in zip(indexes, rule.symbols, rule.fixed, strict=True):
        if symbol is None:
            holds *= Equal(index, lower.integer(fixed, Scope(), rule.key))
        else:
            holds *= Equal(index - fixed, bound.setdefault(symbol, index - fixed))
    if holds == 0:
        return entry(lower, named, rules[1:], indexes, scope)
    inner = replace(scope if holds == 1 else scope.guard(holds), bound=bound)
    try:
        value = lower.scalar(rule.value, inner)
    except ModelError as error:
        raise in_definition(rule.key, error) from None
    if holds == 1:
        return value
    return Select(holds, value, entry(lower, named, rules[1:], indexes, scope.guard(1 - holds)))


def in_definition(key: sp.Basic, error: ModelError) -> ModelError:
    is_placed = str(error).startswith("In the definition of")
    return error if is_placed else ModelError(f"In the definition of {key}: {error}")


def _undefined(lower: Lowerer, named: Named, indexes: Sequence[sp.Expr], scope: Scope) -> sp.Expr:
    """Require that the data leave no such entry."""
    words = [str(index) if index.is_Integer else f"{{{k}}}" for k, index in enumerate(indexes)]
    values = (*indexes, *(span.index for span in scope.context.ranges))
    lower.names.require(
        Obligation("defined", values, scope.context, named.symbol, ", ".join(words))
    )
    return sp.S.Zero
