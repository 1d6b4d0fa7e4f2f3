"""Lower what needs a Cholesky factor. All the terms that use one matrix share its factor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ...errors import ModelError
from ..ir import algebra
from ..ir.definitions import Definition, definition_of
from ..ir.functions import Equal
from ..ir.nodes import Computed, Earlier, free_indexes
from ..ir.program import Obligation, Range
from ..ir.text import brief
from ..passes.stable import stabilise
from .scope import Lowerer, Scope

UNNAMED = "matrix"
Entry = Callable[[sp.Expr, sp.Expr, Scope], sp.Expr]
Solver = Callable[[Definition, Definition], Definition]


@dataclass(frozen=True)
class Factored:
    """The factor of a matrix that differs over the loops of `batch`, which are its first axes."""

    factor: Definition
    batch: tuple[Range, ...]

    @property
    def size(self) -> sp.Expr:
        return self.factor.members[0].shape[-1]

    def entry(self, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        return self.factor.read(*_offsets(self.batch), row, column)

    def log_determinant(self) -> sp.Expr:
        return algebra.log_determinant(self.factor).read(*_offsets(self.batch))

    def inverse(self, solver: Solver, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        """An entry of the inverse of the matrix, or of the factor, as `solver` has it."""
        columns, rows = algebra.box([self.size] * 2)
        found = self._solved(solver, Equal(rows.index, columns.index), (columns,), rows)
        return found.read(*_offsets(self.batch), column, row)

    def solve(
        self, solver: Solver, vector: sp.Expr, rows: Range, row: sp.Expr, scope: Scope
    ) -> sp.Expr | None:
        """An entry of that inverse times `vector`, which runs over `rows`.

        `None` where the vector cannot be computed beforehand, for all the loops around it.
        """
        columns = self.other_loops(vector, scope)
        if vector.has(Earlier) or scope.context.guards or not _is_box(columns):
            return None
        return self._solved(solver, vector, columns, rows).read(
            *_offsets((*self.batch, *columns)), row
        )

    def other_loops(self, vector: sp.Expr, scope: Scope) -> tuple[Range, ...]:
        """Those over which `vector` changes, but the matrix does not."""
        return tuple(span for span in _loops_of(vector, scope) if span not in self.batch)

    def _solved(
        self, solver: Solver, vector: sp.Expr, columns: Sequence[Range], rows: Range
    ) -> Definition:
        ranges, body = _from_zero((*self.batch, *columns, rows), vector)
        return solver(self.factor, Definition.table("vector", ranges, stabilise(body)))


def factored(lower: Lowerer, matrix: sp.Basic, entry: Entry, scope: Scope) -> Factored:
    """A factor is computed before the loops that read it, so no condition can guard its entries."""
    bound = tuple(pair for pair in scope.bound.items() if pair[0] in matrix.free_symbols)
    if (matrix, bound) not in lower.names.factored:
        unguarded = replace(scope, context=replace(scope.context, guards=()))
        lower.names.factored[matrix, bound] = _factored(lower, matrix, entry, unguarded)
    found: Factored = lower.names.factored[matrix, bound]
    return found


def _factored(lower: Lowerer, matrix: sp.Basic, entry: Entry, scope: Scope) -> Factored:
    size = lower.integer(matrix.rows, scope, matrix)
    inner, rows = scope.enter("", 0, size - 1)
    inner, columns = inner.enter("", 0, size - 1)
    value = lower.names.bodies[columns.index] = entry(rows.index, columns.index, inner)
    if (known := known_factor(lower, value, rows.index, columns.index)) is not None:
        return Factored(known, ())
    batch = _loops_of(value, scope)
    if value.has(Earlier) or free_indexes(size) or not _is_box(batch):
        raise ModelError(
            f"{brief(matrix)} is factored once for all the loops around it, so its size and their "
            "limits cannot depend on an index, nor its entries on the recurrence that uses it. "
            "Only Inverse and Determinant up to a literal size of 4 can do that."
        )
    mirrored = value.xreplace({rows.index: columns.index, columns.index: rows.index})
    if mirrored != value:
        lower.names.require(Obligation("symmetric", (value, mirrored), inner.context, matrix))
    reason = "has {value} rows, and a matrix needs 1 or more. Check its size."
    lower.names.require(
        Obligation("holds", (1 - Equal(size, 0), size), Scope().context, matrix, reason)
    )
    ranges, body = _from_zero((*batch, rows, columns), value)
    name = matrix.name if isinstance(matrix, sp.MatrixSymbol) else UNNAMED
    return Factored(algebra.factor_of(algebra.lower_triangle(name, ranges, stabilise(body))), batch)


def known_factor(
    lower: Lowerer, value: sp.Expr, row: sp.Expr, column: sp.Expr
) -> Definition | None:
    """A constrained variable is made from its factor, which keeps digits that the matrix loses."""
    is_whole = isinstance(value, Computed) and {*value.indexes} == {row, column}
    return lower.names.factors.get(definition_of(value)) if is_whole else None


def _loops_of(expr: sp.Expr, scope: Scope) -> tuple[Range, ...]:
    return tuple(span for span in scope.context.ranges if span.index in free_indexes(expr))


def _is_box(ranges: Sequence[Range]) -> bool:
    return not any(free_indexes(span.lower) | free_indexes(span.upper) for span in ranges)


def _offsets(ranges: Sequence[Range]) -> list[sp.Expr]:
    return [span.offset for span in ranges]


def _from_zero(ranges: Sequence[Range], body: sp.Expr) -> tuple[tuple[Range, ...], sp.Expr]:
    fresh = algebra.box([span.length for span in ranges])
    shifts = {old.index: new.index + old.lower for old, new in zip(ranges, fresh, strict=True)}
    return fresh, body.xreplace(shifts)
