"""Lift work out of loops into arrays that a kernel fills first.

Two kinds of subexpression become an `ArrayOp`: a data matrix times a vector, which a blocked
product computes far faster than a loop would, and anything costly that a loop would repeat.
"""

from collections.abc import Sequence

import sympy as sp

from ..ir.functions import Select, require_known
from ..ir.nodes import (
    Datum,
    Fold,
    Loop,
    Read,
    Staged,
    Varying,
    free_indexes,
    varies,
)
from ..ir.program import Output, Range
from ..ops.base import ArrayOp
from ..ops.elementwise import Elementwise
from ..ops.product import Product


class Staging:
    """Rewrites expressions to read from `ops`, each of which reads only earlier ones."""

    def __init__(self) -> None:
        self.ops: list[ArrayOp] = []
        self._slots: dict[object, int] = {}
        self._done: dict[tuple[sp.Expr, tuple[Range, ...]], sp.Expr] = {}

    def work(self) -> list[Output]:
        """Loops that cost as much as the operations do."""
        return [Output("", op.step, op.loops) for op in self.ops]

    def rewrite(self, expr: sp.Expr, ranges: Sequence[Range] = ()) -> sp.Expr:
        key = (expr, tuple(ranges))
        if key not in self._done:
            self._done[key] = self._rewrite(*key)
        return self._done[key]

    def _rewrite(self, expr: sp.Expr, ranges: tuple[Range, ...]) -> sp.Expr:
        require_known(expr, "Staging")
        if not varies(expr) or isinstance(expr, Read):
            return expr
        own = tuple(span for span in ranges if span.index in free_indexes(expr))
        if own != ranges[: len(own)] and _is_box(own) and expr.has(Fold, sp.Function):
            lifted = self.rewrite(expr, own)
            return lifted if isinstance(lifted, Read) else self._add(Elementwise(own, lifted))
        if isinstance(expr, Fold):
            return self._fold(expr, ranges)
        if isinstance(expr, Select) and not varies(expr.args[0]):
            return expr  # Its condition may be all that keeps a read inside its array.
        return expr.func(*(self.rewrite(arg, ranges) for arg in expr.args))

    def _fold(self, fold: Fold, ranges: tuple[Range, ...]) -> sp.Expr:
        body, index = fold.open()
        span = Range(index, "", *fold.limits)
        outside = sp.S.One
        if isinstance(fold, Loop):
            factors = sp.Mul.make_args(body)
            outside = sp.Mul(*(f for f in factors if index not in free_indexes(f)))
            body = sp.Mul(*(f for f in factors if index in free_indexes(f)))
            outside = self.rewrite(outside, ranges)
            product = self._product(body, span, ranges)
            if product is not None:
                return outside * product
        return outside * fold.over(self.rewrite(body, (*ranges, span)), index, *fold.limits)

    def _product(self, body: sp.Expr, inner: Range, ranges: tuple[Range, ...]) -> sp.Expr | None:
        own = [span for span in ranges if span.index in free_indexes(body)]
        if not varies(body) or not _is_box([*own, inner]):
            return None
        for matrix in sp.Mul.make_args(body):
            if not isinstance(matrix, Datum):
                continue
            vector = body / matrix
            for row in own:
                if row.index not in free_indexes(vector) and _steps_evenly(matrix, row, inner):
                    batch = tuple(span for span in own if span != row)
                    read = self._as_read(vector, (*batch, inner))
                    return self._add(Product((*batch, row), inner, matrix, read))
        return None

    def _as_read(self, vector: sp.Expr, ranges: tuple[Range, ...]) -> Varying:
        vector = self.rewrite(vector, ranges)
        if isinstance(vector, Varying) and _steps_evenly(vector, ranges[-1]):
            return vector
        return self._add(Elementwise(ranges, vector))

    def _add(self, op: ArrayOp) -> Staged:
        slot = self._slots.setdefault(op.key(), len(self.ops))
        if slot == len(self.ops):
            self.ops.append(op)
        return op.entry(slot)


def _is_box(ranges: Sequence[Range]) -> bool:
    return not any(free_indexes(span.lower) | free_indexes(span.upper) for span in ranges)


def _steps_evenly(read: Read, *ranges: Range) -> bool:
    """Whether each index of `read` is affine in the indexes of `ranges`."""
    moving = {span.index for span in ranges}

    def degree(expr: sp.Expr) -> int:
        if not free_indexes(expr) & moving:
            return 0
        if expr.is_Add or expr.is_Mul:
            return (max if expr.is_Add else sum)(map(degree, expr.args))
        return 1 if expr.is_Symbol else 2

    return all(degree(index) <= 1 for index in read.indexes)
