"""Find the moments of the data through which a sum over rows depends on them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import sympy as sp

from ..ir.nodes import Datum, Loop, free_indexes, varies, walk


@dataclass(frozen=True)
class Moments:
    """Among rows with the same `keys`, the term is a polynomial of this `degree` in the other
    columns. That is 1 or 2, or else 0, with every column a key. With `has_products`, it multiplies
    those columns otherwise than in a square.
    """

    keys: tuple[bool, ...]
    degree: int
    has_products: bool


@lru_cache(maxsize=256)
def moments_of(
    terms: tuple[sp.Expr, ...], row: sp.Symbol, slots: range, constant: frozenset[int] = frozenset()
) -> Moments:
    """`terms` read the row only through the columns in `slots`. A `constant` one is the same in
    every row, so as a key it splits no group, and it may lower the degree."""
    nodes = [node for term in terms for node in _outer_nodes(term, row)]
    keys = constant | {
        read.slot
        for node in nodes
        if not (_is_polynomial(node) or isinstance(node, Datum))
        for read in walk(node)
        if isinstance(read, Datum)
    }

    @cache
    def degree(expr: sp.Expr) -> int:
        if isinstance(expr, Datum):
            return int(expr.slot in slots and expr.slot not in keys)
        if not _is_polynomial(expr) or row not in free_indexes(expr):
            return 0
        degrees = [*map(degree, expr.args)]
        return sum(degrees) if expr.is_Mul else max(degrees) * (2 if expr.is_Pow else 1)

    highest = max(map(degree, terms))
    if highest not in (1, 2):
        return Moments((True,) * len(slots), 0, False)
    has_products = any(n.is_Mul and sum(degree(arg) > 0 for arg in n.args) > 1 for n in nodes)
    return Moments(tuple(slot in keys for slot in slots), highest, has_products)


def _is_polynomial(node: sp.Expr) -> bool:
    return bool(
        node.is_Add or node.is_Mul or isinstance(node, Loop) or node.is_Pow and node.exp == 2
    )


def _outer_nodes(term: sp.Expr, row: sp.Symbol) -> Iterator[sp.Expr]:
    """Those that depend on the row, and are reached through polynomial ones alone."""
    seen, stack = set(), [term]
    while stack:
        if (node := stack.pop()) not in seen and row in free_indexes(node):
            seen.add(node)
            yield node
            stack += node.args if _is_polynomial(node) else ()


def by_weight(term: sp.Expr, row: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The parts of `term`, by the row's data that multiply them. Data alone have the weight 1."""
    parts = defaultdict(list)
    for part in sp.Add.make_args(term):
        factors = sp.Mul.make_args(part)
        data = [f for f in factors if varies(part) and not varies(f) and row in free_indexes(f)]
        parts[sp.Mul(*data)].append(sp.Mul(*(f for f in factors if f not in data)))
    return {weight: sp.Add(*own) for weight, own in parts.items()}
