"""Run a sum over rows a tile at a time, with the matrix products that only it reads.

A tile's part of the matrix is then still in cache for the transposed product, and the products need
room for one tile, not for every row.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..ir.calculus import is_active
from ..ir.functions import Larger
from ..ir.nodes import Loop, Staged, varies, walk
from ..ir.program import Output, Range
from ..ops.base import ArrayOp
from ..ops.product import Product

ROWS = 60
TILE = Range(sp.Symbol("i0"), "", sp.Symbol("first"), sp.Symbol("last"))
"""Its index is that of every term of a potential."""


@dataclass(frozen=True)
class Pass:
    """A term, and the products to compute tile by tile within it."""

    term: Output
    products: tuple[int, ...]


def gather(potential: sp.Expr) -> list[Output]:
    """Split a sum into one term for each loop range, and last a term with no loop.

    Factors move inside their loop, so that a single pass gives the value and the gradient.
    """
    bodies: dict[tuple[sp.Expr, ...], list[sp.Expr]] = defaultdict(list)
    index = TILE.index

    def visit(term: sp.Expr, weight: sp.Expr) -> None:
        factors = sp.Mul.make_args(term)
        looped = [f for f in factors if isinstance(f, Loop) or (f.is_Add and f.has(Loop))]
        looped = [f for f in looped if varies(f)]
        if len(looped) != 1:
            bodies[()].append(weight * term)
            return
        weight *= sp.Mul(*(f for f in factors if f is not looped[0]))
        if looped[0].is_Add:
            for part in looped[0].args:
                visit(part, weight)
        else:
            body = looped[0].body.xreplace({looped[0].index: index})
            bodies[looped[0].limits].append(weight * body)

    visit(potential, sp.S.One)
    rest = Output("", sp.Add(*bodies.pop((), [])))
    loops = [Output("", sp.Add(*parts), (Range(index, "", *k),)) for k, parts in bodies.items()]
    return [*loops, rest]


def tile(terms: Sequence[Output], ops: Sequence[ArrayOp]) -> tuple[list[Pass], list[ArrayOp]]:
    """The terms' passes, and the operations with the tiled ones cut down."""
    readers = [term.body for term in terms]
    readers += [sp.Tuple(*op.operands) for op in ops]
    reads = [[node for node in walk(body) if isinstance(node, Staged)] for body in readers]
    passes, cut = [], list(ops)
    for number, term in enumerate(terms):
        elsewhere = {read.slot for k, found in enumerate(reads) if k != number for read in found}
        moved: dict[Staged, Staged] = {}
        products = []
        for slot in sorted({read.slot for read in reads[number]} - elsewhere):
            own, op = [read for read in reads[number] if read.slot == slot], ops[slot]
            if isinstance(op, Product) and _follows_rows(op, own, term):
                rows = replace(op.ranges[-1], lower=TILE.lower, upper=TILE.upper)
                room = -Larger(-op.ranges[-1].length, -ROWS)
                cut[slot] = replace(op, ranges=(*op.ranges[:-1], rows), room=room)
                moved |= {read: Staged(*read.args[:-1], TILE.index - TILE.lower) for read in own}
                products.append(slot)
        passes.append(Pass(replace(term, body=term.body.xreplace(moved)), tuple(products)))
    return passes, cut


def _follows_rows(product: Product, reads: Sequence[Staged], term: Output) -> bool:
    """Whether each row of the term reads the same row of the product, and no other."""
    if not term.ranges or not is_active(product.vector):
        return False
    rows, span = product.ranges[-1], term.ranges[0]
    is_same_range = (rows.lower, rows.upper) == (span.lower, span.upper)
    return is_same_range and all(read.indexes[-1] == span.index - span.lower for read in reads)
