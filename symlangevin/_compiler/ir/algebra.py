"""Factors, log-determinants and solves of positive-definite matrices, as definitions.

The clauses are the textbook algorithms. They give the meaning, and second derivatives; a kernel
takes the shortcut. A matrix here is a definition whose last two axes are its rows and columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from .definitions import Clause, Definition, Member, Shortcut
from .nodes import Earlier, Loop, fresh_index
from .program import Range

_ZERO = sp.S.Zero


def box(shape: Sequence[sp.Expr]) -> tuple[Range, ...]:
    return tuple(Range(fresh_index(), "", _ZERO, size - 1) for size in shape)


def named_box(shape: Sequence[sp.Expr]) -> tuple[Range, ...]:
    """For the outermost loops of a kernel. Equal shapes give equal ranges, and so equal code."""
    return tuple(Range(sp.Symbol(f"b{k}"), "", sp.S.Zero, n - 1) for k, n in enumerate(shape))


def total(term: Callable[[sp.Expr], sp.Expr], lower: sp.Expr | int, upper: sp.Expr) -> sp.Expr:
    index = fresh_index()
    return Loop.over(term(index), index, lower, upper)


def lower_triangle(name: str, ranges: Sequence[Range], entry: sp.Expr) -> Definition:
    """A symmetric matrix, whose entries above the diagonal are never read."""
    *outer, columns = ranges
    clause = Clause(0, (*outer, replace(columns, upper=outer[-1].index)), entry)
    return Definition((Member(name, tuple(span.length for span in ranges)),), (clause,))


@lru_cache(maxsize=256)
def factor_of(matrix: Definition) -> Definition:
    """The lower Cholesky factor, a column at each step."""
    (member,) = matrix.members
    *batch, rows, columns = box(member.shape)
    at, i, j = [span.index for span in batch], rows.index, columns.index

    def own(row: sp.Expr, column: sp.Expr) -> sp.Expr:
        return Earlier(0, j, *at, row, column)

    def left(row: sp.Expr) -> sp.Expr:
        return matrix.read(*at, row, j) - total(lambda k: own(row, k) * own(j, k), 0, j - 1)

    clauses = (
        Clause(0, (*batch, replace(rows, lower=first, upper=last), columns), body)
        for first, last, body in (
            (_ZERO, j - 1, _ZERO),
            (j, j, sp.sqrt(left(j))),
            (j + 1, rows.upper, left(i) / own(j, j)),
        )
    )
    factor = Member(f"{member.name}_factor", member.shape, len(batch) + 1)
    return Definition((factor,), tuple(clauses), columns.length, Shortcut("factor", matrix))


def log_determinant(factor: Definition) -> Definition:
    """Of the matrix that has this factor."""
    (member,) = factor.members
    batch = box(member.shape[:-2])
    at = [span.index for span in batch]
    body = 2 * total(lambda k: sp.log(factor.read(*at, k, k)), 0, member.shape[-1] - 1)
    shortcut = factor.shortcut and replace(factor.shortcut, kind="log_determinant")
    return Definition.table(f"{member.name}_log_det", batch, body, shortcut)


def solved(factor: Definition, right: Definition) -> Definition:
    """The inverse of the matrix with this factor, times each vector along the last axis of `right`.

    The first axes of `right` are those of the factor's batch.
    """
    result = divided(factor, divided(factor, right), transposed=True)
    shortcut = factor.shortcut and replace(factor.shortcut, kind="solve", right=right)
    return replace(result, shortcut=shortcut)


def divided(factor: Definition, right: Definition, *, transposed: bool = False) -> Definition:
    """The same for the inverse of the factor itself, or of its transpose."""
    name, shape = f"{factor.members[0].name}_solve", right.members[0].shape
    *outer, steps = ranges = box(shape)
    at, i = [span.index for span in outer], steps.index
    batch = at[: len(factor.members[0].shape) - 2]

    def row(k: sp.Expr) -> sp.Expr:
        return steps.upper - k if transposed else k

    def entry(k: sp.Expr) -> sp.Expr:
        return factor.read(*batch, *((row(k), row(i)) if transposed else (i, k)))

    known = total(lambda k: entry(k) * Earlier(0, i, *at, k), 0, i - 1)
    clause = Clause(0, ranges, (right.read(*at, row(i)) - known) / entry(i))
    found = Definition((Member(name, shape, len(outer)),), (clause,), steps.length)
    return Definition.table(name, ranges, found.read(*at, row(i))) if transposed else found
