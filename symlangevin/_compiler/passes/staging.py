"""Lift work out of loops into arrays that a kernel fills first.

Each definition becomes an `ArrayOp`. So do two kinds of subexpression: a data matrix times a
vector, which a blocked product computes far faster than a loop would, and anything costly that a
loop would repeat.
"""

from collections.abc import Sequence

import sympy as sp

from ..emit.buffers import flat
from ..ir.algebra import factor_of, named_box
from ..ir.definitions import Definition, Shortcut, definition_of
from ..ir.functions import Select, require_known
from ..ir.nodes import (
    Computed,
    Datum,
    Earlier,
    Fold,
    Loop,
    Read,
    Staged,
    Varying,
    free_indexes,
    varies,
    walk,
)
from ..ir.program import Output, Range
from ..ops.base import ArrayOp
from ..ops.elementwise import Elementwise
from ..ops.factors import Factor, LogDeterminant, Solve
from ..ops.product import Product
from ..ops.recurrence import Recurrence
from .extremes import guard_extremes
from .short_sums import FEW, written_out


class Staging:
    """Rewrites expressions to read from `ops`, each of which reads only earlier ones."""

    def __init__(self) -> None:
        self.ops: list[ArrayOp] = []
        self._slots: dict[object, int] = {}
        self._done: dict[tuple[sp.Expr, tuple[Range, ...]], sp.Expr] = {}

    def work(self) -> list[Output]:
        """Loops that cost as much as the operations do."""
        return [part for op in self.ops for part in op.work]

    def staged(self, expr: sp.Expr, ranges: Sequence[Range] = ()) -> sp.Expr:
        """`expr`, which stands in loops over `ranges`, with all that is worth it lifted out."""
        reads = [node for node in walk(expr) if isinstance(node, Computed)]
        swaps = {
            r: Staged(self._define(definition_of(r)), _place(definition_of(r), r.slot, r.indexes))
            for r in reads
        }
        return self._lifted(expr.xreplace(swaps) if swaps else expr, ranges)

    def _define(self, definition: Definition) -> int:
        if definition not in self._slots:
            shortcut = definition.shortcut
            op = self._by_clauses(definition) if shortcut is None else self._by_routine(shortcut)
            self._slots[definition] = len(self.ops)
            self.ops.append(op)
        return self._slots[definition]

    def _by_clauses(self, definition: Definition) -> Recurrence:
        loops = [definition.loops(clause) for clause in definition.clauses]
        bodies = [
            self.staged(written_out(guard_extremes(clause.body), FEW), ranges)
            for clause, ranges in zip(definition.clauses, loops, strict=True)
        ]
        reads = [node for node in walk(sp.Tuple(*bodies)) if isinstance(node, Earlier)]
        own = {
            r: Earlier(len(self.ops), r.args[1], _place(definition, r.slot, r.indexes))
            for r in reads
        }
        clauses = (
            Output(
                "",
                body.xreplace(own),
                ranges,
                place=_place(definition, clause.member, clause.indexes),
            )
            for clause, ranges, body in zip(definition.clauses, loops, bodies, strict=True)
        )
        size = sp.Add(*(sp.Mul(*member.shape) for member in definition.members))
        return Recurrence(named_box([size]), tuple(clauses), definition.steps)

    def _by_routine(self, shortcut: Shortcut) -> ArrayOp:
        *batch, _, size = shortcut.matrix.members[0].shape
        common = named_box(batch), self._define(shortcut.matrix), size
        if shortcut.kind == "factor":
            return Factor(*common)
        factor = self._define(factor_of(shortcut.matrix))
        if shortcut.right is None:
            return LogDeterminant(*common, factor)
        columns = named_box(shortcut.right.members[0].shape[:-1])[len(batch) :]
        return Solve(*common, factor, self._define(shortcut.right), columns)

    def _lifted(self, expr: sp.Expr, ranges: Sequence[Range] = ()) -> sp.Expr:
        key = (expr, tuple(ranges))
        if key not in self._done:
            self._done[key] = self._rewrite(*key)
        return self._done[key]

    def _rewrite(self, expr: sp.Expr, ranges: tuple[Range, ...]) -> sp.Expr:
        require_known(expr, "Staging")
        if not varies(expr) or isinstance(expr, Read):
            return expr
        own = tuple(span for span in ranges if span.index in free_indexes(expr))
        if (
            own != ranges[: len(own)]
            and _is_box(own)
            and expr.has(Fold, sp.Function)
            and not expr.has(Earlier)
        ):
            lifted = self._lifted(expr, own)
            return lifted if isinstance(lifted, Read) else self._add(Elementwise(own, lifted))
        if isinstance(expr, Fold):
            return self._fold(expr, ranges)
        if isinstance(expr, Select) and not varies(expr.args[0]):
            return expr  # Its condition may be all that keeps a read inside its array.
        return expr.func(*(self._lifted(arg, ranges) for arg in expr.args))

    def _fold(self, fold: Fold, ranges: tuple[Range, ...]) -> sp.Expr:
        body, index = fold.open()
        span = Range(index, "", *fold.limits)
        outside = sp.S.One
        if isinstance(fold, Loop):
            factors = sp.Mul.make_args(body)
            outside = sp.Mul(*(f for f in factors if index not in free_indexes(f)))
            body = sp.Mul(*(f for f in factors if index in free_indexes(f)))
            outside = self._lifted(outside, ranges)
            product = self._product(body, span, ranges)
            if product is not None:
                return outside * product
        return outside * fold.over(self._lifted(body, (*ranges, span)), index, *fold.limits)

    def _product(self, body: sp.Expr, inner: Range, ranges: tuple[Range, ...]) -> sp.Expr | None:
        own = [span for span in ranges if span.index in free_indexes(body)]
        if not varies(body) or body.has(Earlier) or not _is_box([*own, inner]):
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
        vector = self._lifted(vector, ranges)
        if isinstance(vector, Varying) and _steps_evenly(vector, ranges[-1]):
            return vector
        return self._add(Elementwise(ranges, vector))

    def _add(self, op: Elementwise | Product) -> Staged:
        """Operations that differ only in what their indexes are called share a slot."""
        loops = op.work[0].ranges
        names = {span.index: sp.Symbol(f"k{k}") for k, span in enumerate(loops)}
        limits = tuple((span.lower, span.upper) for span in loops)
        key = type(op), limits, *(operand.xreplace(names) for operand in op.operands)
        slot = self._slots.setdefault(key, len(self.ops))
        if slot == len(self.ops):
            self.ops.append(op)
        return op.entry(slot)


def _place(definition: Definition, member: int, indexes: Sequence[sp.Expr]) -> sp.Expr:
    """An entry's position, with the members laid end to end."""
    start = sp.Add(*(sp.Mul(*before.shape) for before in definition.members[:member]))
    return flat(start, indexes, definition.members[member].shape)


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
