"""Forward differentiation of the loop representation."""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from .functions import Equal, Flat, Select, partial, require_known
from .growth import bounded
from .nodes import Auxiliary, Loop, Prod, Read, Staged, Unknown, fresh_index, varies


@lru_cache(maxsize=1 << 14)
def is_active(expr: sp.Expr) -> bool:
    """Whether a derivative flows through `expr`."""
    if isinstance(expr, Flat | Auxiliary) or not varies(expr):
        return False
    return isinstance(expr, Unknown | Staged) or any(map(is_active, expr.args))


def directional(expr: sp.Expr) -> sp.Expr:
    """The derivative along the auxiliary vector. Its gradient is a Hessian-vector product."""
    return tangent(expr, lambda unknown: Auxiliary(*unknown.args))


def tangent(expr: sp.Expr, seed: Callable[[Read], sp.Expr]) -> sp.Expr:
    """The derivative of `expr`, where `seed` gives that of each unknown or staged entry."""
    done: dict[sp.Expr, sp.Expr] = {}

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
        if isinstance(node, Loop | Prod):
            body, index = node.open()
            weight = others(node, index) if isinstance(node, Prod) else 1
            return Loop.over(weight * visit(body), index, *node.limits)
        if isinstance(node, Select):
            return Select(node.args[0], *map(visit, node.args[1:]))
        slopes = map(visit, node.args)
        return sp.Add(*(slope_in(node, k) * s for k, s in enumerate(slopes) if s != 0))

    return visit(expr)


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
