"""Prove that a matrix is symmetric, from its general entry and the data in that."""

from functools import cache
from itertools import combinations

import numpy as np
import sympy as sp

from .ledger import Ledger

_ROUNDING = 1e-13
"""Relative to the largest entry. Distances that were folded from data are symmetric only so far."""
_UNORDERED = (sp.Add, sp.Mul, sp.Max, sp.Min, sp.Eq, sp.Ne, sp.And, sp.Or, sp.KroneckerDelta)
_EVEN = (sp.Abs, sp.cos, sp.cosh)


def is_symmetric(ledger: Ledger, entry: sp.Expr, row: sp.Symbol, column: sp.Symbol) -> bool:
    swap = {row: column, column: row}
    reads = (read for read in entry.atoms(sp.Indexed) if read.has(row) and read.has(column))
    same = {read: found for read in reads if (found := _mirrored(ledger, read, swap)) is not None}
    return _are_alike(entry, entry.xreplace(same | swap))


def _mirrored(ledger: Ledger, read: sp.Indexed, swap: dict[sp.Expr, sp.Expr]) -> sp.Expr | None:
    """The read with its row and column exchanged, in terms of itself."""
    array, swapped = ledger.data.get(read.base), [index.xreplace(swap) for index in read.indices]
    for one, other in combinations(range(len(swapped)), 2) if array is not None else ():
        back = list(swapped)
        back[one], back[other] = swapped[other], swapped[one]
        if tuple(back) == read.indices and array is not None:
            numbers = np.asarray(array, float)
            turned, allowed = numbers.swapaxes(one, other), _ROUNDING * np.abs(numbers).max()
            for sign in (1, -1) if turned.shape == numbers.shape else ():
                if np.abs(turned - sign * numbers).max() <= allowed:
                    return sign * read
    return None


def _are_alike(one: sp.Expr, other: sp.Expr) -> bool:
    """Whether they differ only in the order of terms and factors, in the names of
    summed indexes, or in a sign under an even function."""
    numbers: dict[object, int] = {}

    @cache
    def form(expr: sp.Basic, bound: tuple[sp.Basic, ...]) -> int:
        return numbers.setdefault(key(expr, bound), len(numbers))

    def key(expr: sp.Basic, bound: tuple[sp.Basic, ...]) -> object:
        if expr in bound:
            return "index", bound.index(expr)
        if not expr.args or isinstance(expr, sp.IndexedBase):
            return expr
        if isinstance(expr, sp.Sum | sp.Product | sp.Lambda):
            bound = *bound, *expr.variables
        parts = [form(arg, bound) for arg in expr.args]
        if isinstance(expr, _EVEN) or (expr.is_Pow and expr.exp.is_even):
            parts[0] = min(parts[0], form(-expr.args[0], bound))
        is_unordered = isinstance(expr, _UNORDERED) and not expr.is_Matrix
        return type(expr), *(sorted(parts) if is_unordered else parts)

    return form(one, ()) == form(other, ())
