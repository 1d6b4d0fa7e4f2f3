"""Forward differentiation of the loop representation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from .definitions import Clause, Definition, definition_of
from .functions import Equal, Flat, Select, partial, require_known
from .growth import bounded
from .nodes import (
    Auxiliary,
    Computed,
    Earlier,
    Loop,
    Prod,
    Read,
    Staged,
    Unknown,
    fresh_index,
    varies,
)
from .program import Range

Seed = Callable[[Read], sp.Expr]


@lru_cache(maxsize=1 << 14)
def is_active(expr: sp.Expr) -> bool:
    """Whether a derivative flows through `expr`."""
    if isinstance(expr, Flat | Auxiliary) or not varies(expr):
        return False
    return isinstance(expr, Unknown | Staged | Computed | Earlier) or any(map(is_active, expr.args))


def directional(expr: sp.Expr) -> sp.Expr:
    """The derivative along the auxiliary vector. Its gradient is a Hessian-vector product."""
    return tangent(expr, lambda unknown: Auxiliary(*unknown.args))


def tangent(expr: sp.Expr, seed: Seed, axes: Sequence[Range] = ()) -> sp.Expr:
    """The derivative of `expr`, where `seed` gives that of each unknown or staged entry.

    `axes` are the ranges, from 0, of the free indexes that `seed` brings in.
    """
    return _tangent(expr, seed, axes, None, sp.S.Zero)


def _tangent(
    expr: sp.Expr, seed: Seed, axes: Sequence[Range], within: Definition | None, now: sp.Expr
) -> sp.Expr:
    """In a clause of the definition `within`, the derivative of one of its entries is `Earlier`."""
    done: dict[sp.Expr, sp.Expr] = {}
    extra = [span.index for span in axes]
    derived: dict[Definition, Definition | None] = {}

    def visit(node: sp.Expr) -> sp.Expr:
        if node not in done:
            done[node] = bounded(derive(node))
        return done[node]

    def derive(node: sp.Expr) -> sp.Expr:
        require_known(node, "Differentiation")
        if not varies(node) or isinstance(node, Flat | Auxiliary):
            return sp.S.Zero
        if isinstance(node, Unknown | Staged):
            return seed(node)
        if isinstance(node, Computed) and definition_of(node) == within:
            return Earlier(node.slot, now, *node.indexes, *extra)
        if isinstance(node, Computed):
            if (definition := definition_of(node)) not in derived:
                derived[definition] = _derived(definition, seed, axes)
            slopes = derived[definition]
            return slopes.read(*node.indexes, *extra, member=node.slot) if slopes else sp.S.Zero
        if isinstance(node, Loop | Prod):
            body, index = node.open()
            weight = others(node, index) if isinstance(node, Prod) else 1
            return Loop.over(weight * visit(body), index, *node.limits)
        if isinstance(node, Select):
            return Select(node.args[0], *map(visit, node.args[1:]))
        inner = map(visit, node.args)
        return sp.Add(*(slope_in(node, k) * s for k, s in enumerate(inner) if s != 0))

    return visit(expr)


def _derived(definition: Definition, seed: Seed, axes: Sequence[Range]) -> Definition | None:
    """The derivatives of a definition's arrays follow a linear recurrence of the same form."""
    if all(seed(unknown) == 0 for unknown in definition.inputs):
        return None
    sizes = [span.length for span in axes]

    def derive(clause: Clause) -> Clause:
        now = sp.Add(*clause.indexes)
        body = _tangent(definition.finished(clause.body), seed, axes, definition, now)
        return replace(clause, ranges=(*clause.ranges, *axes), body=body)

    members = (replace(m, name=f"d_{m.name}", shape=(*m.shape, *sizes)) for m in definition.members)
    return Definition(tuple(members), tuple(map(derive, definition.clauses)), definition.steps)


def slope_in(node: sp.Expr, position: int) -> sp.Expr:
    """The derivative of a sum, product, power or function in its argument at `position`."""
    if node.is_Add:
        return sp.S.One
    if node.is_Mul:
        return sp.Mul(*node.args[:position], *node.args[position + 1 :])
    return partial(node, position)


def others(product: Prod, index: sp.Symbol) -> sp.Expr:
    """A product without its factor at `index`. Dividing by that factor would fail at a zero."""
    other = fresh_index()
    body = product.body.xreplace({product.index: other})
    return Prod.over(Select(Equal(other, index), 1, body), other, *product.limits)
