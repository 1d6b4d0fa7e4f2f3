"""Run a sum over rows a tile at a time, with the matrix products that only it reads.

A tile's part of the matrix is then still in cache for the transposed product, and the products need
room for one tile, not for every row.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..ir.calculus import is_active
from ..ir.functions import Larger
from ..ir.nodes import Loop, Read, Staged, varies, walk
from ..ir.program import Output, Range
from ..ops.base import ArrayOp
from ..ops.product import Product

_LONGEST_TERM, _LONGEST_POTENTIAL = 60, 400
"""Distinct parts. Those of a shorter one stay together, and share what they compute."""
_FEWEST_REPEATS = 3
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


def is_long(terms: Sequence[Output]) -> bool:
    return _parts(sp.Tuple(*(term.body for term in terms))) > _LONGEST_POTENTIAL


def _parts(expr: sp.Basic) -> int:
    return sum(map(varies, walk(expr)))


def split(term: Output) -> list[Output]:
    """Where a long term repeats itself for each of several groups, as one term for each and one for
    the rest. The first are alike but for their places, and so can share their code."""
    if _parts(term.body) <= _LONGEST_TERM:
        return [term]
    by_arrays: dict[frozenset[object], list[sp.Expr]] = defaultdict(list)
    for part in _summands(term.body):
        reads = (node for node in walk(part) if isinstance(node, Read) and varies(node))
        by_arrays[frozenset((type(read), read.slot) for read in reads)].append(part)
    by_form: dict[object, list[sp.Expr]] = defaultdict(list)
    for whole in (sp.Add(*parts) for parts in by_arrays.values()):
        by_form[
            frozenset(type(node) for node in walk(whole) if varies(node)), _parts(whole)
        ].append(whole)
    repeated = [part for own in by_form.values() if len(own) >= _FEWEST_REPEATS for part in own]
    rest = [part for own in by_form.values() if len(own) < _FEWEST_REPEATS for part in own]
    return [replace(term, body=body) for body in (*repeated, sp.Add(*rest))] if repeated else [term]


def _summands(expr: sp.Expr) -> Iterator[sp.Expr]:
    """With a weight on a long sum multiplied in."""
    for part in sp.Add.make_args(expr):
        sums = [f for f in sp.Mul.make_args(part) if f.is_Add and _parts(f) > _LONGEST_TERM]
        if len(sums) == 1:
            weight = sp.Mul(*(f for f in sp.Mul.make_args(part) if f is not sums[0]))
            yield from (weight * own for own in _summands(sums[0]))
        else:
            yield part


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
