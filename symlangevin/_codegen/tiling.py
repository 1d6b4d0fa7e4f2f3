"""Run a sum over rows a tile at a time, with the matrix products that only it reads.

A tile's part of the matrix is then still in cache for the transposed product, and the products need
room for one tile, not for every row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from .._symbolic.functions import Larger
from .._symbolic.nodes import walk
from .._symbolic.program import Output, Range
from .layout import length
from .reverse import is_active
from .staging import Product, Stage, Staged

ROWS = 60
TILE = Range(sp.Symbol("i0"), "", sp.Symbol("first"), sp.Symbol("last"))
"""Its index is that of every term of a potential."""


@dataclass(frozen=True)
class Pass:
    """A term, and the stages to compute tile by tile within it."""

    term: Output
    products: tuple[int, ...]


def tile(terms: Sequence[Output], stages: Sequence[Stage]) -> tuple[list[Pass], list[Stage]]:
    """The terms' passes, and the stages with the tiled ones cut down."""
    readers = [term.body for term in terms]
    readers += [stage.vector if isinstance(stage, Product) else stage.body for stage in stages]
    reads = [[node for node in walk(body) if isinstance(node, Staged)] for body in readers]
    passes, cut = [], list(stages)
    for number, term in enumerate(terms):
        elsewhere = {read.slot for k, found in enumerate(reads) if k != number for read in found}
        moved: dict[Staged, Staged] = {}
        products = []
        for slot in sorted({read.slot for read in reads[number]} - elsewhere):
            own, stage = [read for read in reads[number] if read.slot == slot], stages[slot]
            if isinstance(stage, Product) and _follows_rows(stage, own, term):
                rows = replace(stage.ranges[-1], lower=TILE.lower, upper=TILE.upper)
                room = -Larger(-length(stage.ranges[-1]), -ROWS)
                cut[slot] = replace(stage, ranges=(*stage.ranges[:-1], rows), room=room)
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
