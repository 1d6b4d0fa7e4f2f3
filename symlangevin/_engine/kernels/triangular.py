"""A sparse Cholesky factor L, its solves and its adjoint, and a few dense rows beside it.

Column j has the entries from `starts[j]` up to `starts[j + 1]`, its diagonal first, which is held
as its reciprocal. `places` gives each entry's row as a position in the unknowns, so no vector is
ever permuted, and positions outside the factor are left alone. The factor may have one number for
all the lanes, or one for each.

Three columns in a row that end in the same rows are a panel, and make their updates together, with
a third of the stores. `shared` has the number of those rows, negated for the panel's last column.

A dense row v adds v v' to L L'. With p = inverse(L) v, the factor is then L times the root of
I + p p', and `shrink` applies the inverse of that root.
"""

from typing import Any

from numba import njit

from ..._runtime.lanes import add_to, load, plus, spread, store
from ..._runtime.maths import absolute, sign, sqrt
from ..._runtime.products import HELPER


@njit(**HELPER)
def factorise(starts: Any, updates: Any, shared: Any, factor: Any) -> None:
    """In place, from the lower triangle. `updates` has the entry that each pair of rows changes.

    A negative pivot gives a negative diagonal. That is no factor, but it is still a sound map.
    """
    at = starts[0]  # Which is 0. As a literal, it would have the panels compiled twice.
    for j in range(starts.shape[0] - 1):
        first, stop, k = starts[j], starts[j + 1], at
        pivot = load(factor, first)
        inverse = sign(pivot) / sqrt(absolute(pivot))
        store(factor, first, inverse)
        for p in range(first + 1, stop):
            store(factor, p, inverse * load(factor, p))
        for p in range(first + 1, stop - abs(shared[j])):
            entry = -load(factor, p)
            for q in range(p, stop):
                add_to(factor, updates[k], entry * load(factor, q))
                k += 1
        if shared[j] < 0:
            _update_panel((starts[j - 1], first, stop), -shared[j], updates, at, factor)
        at += (stop - first) * (stop - first - 1) // 2


@njit(**HELPER)
def _update_panel(ends: Any, count: int, updates: Any, at: int, factor: Any) -> None:
    a, b, c = ends[0] - count, ends[1] - count, ends[2] - count
    for p in range(count):
        x, y, z = -load(factor, a + p), -load(factor, b + p), -load(factor, c + p)
        for q in range(p, count):
            entry = load(factor, updates[at]) + x * load(factor, a + q)
            store(factor, updates[at], entry + y * load(factor, b + q) + z * load(factor, c + q))
            at += 1


@njit(**HELPER)
def pull_back_panel(ends: Any, count: int, updates: Any, at: int, factor: Any, bar: Any) -> None:
    """Each pair is met from both sides, so that the sums stay in registers."""
    a, b, c = ends[0] - count, ends[1] - count, ends[2] - count
    for p in range(count):
        x, y, z, k = -load(bar, a + p), -load(bar, b + p), -load(bar, c + p), at + p
        for q in range(count):
            later = load(bar, updates[k])
            later = later + later if q == p else later
            x = plus(x, later * load(factor, a + q))
            y = plus(y, later * load(factor, b + q))
            z = plus(z, later * load(factor, c + q))
            k += count - q - 1 if q < p else 1
        store(bar, a + p, -x)
        store(bar, b + p, -y)
        store(bar, c + p, -z)


@njit(**HELPER)
def pull_back_column(span: Any, shared: int, updates: Any, at: int, factor: Any, bar: Any) -> None:
    """Turn the adjoint of a column of L into that of the matrix, and add log det L's.

    The later columns must be done, and so must its `shared` rows. Its updates begin `at`.
    """
    first, stop = span
    for p in range(first + 1, stop - shared):
        entry, total = -load(factor, p), spread(bar, 0.0)
        for q in range(p, stop):
            later = load(bar, updates[at])
            total = plus(total, later * load(factor, q))
            add_to(bar, q, later * entry)
            at += 1
        add_to(bar, p, -total)
    inverse, diagonal = load(factor, first), load(bar, first)
    for p in range(first + 1, stop):
        store(bar, p, inverse * load(bar, p))
        diagonal = diagonal - load(bar, p) * load(factor, p)
    store(bar, first, 0.5 * absolute(inverse) * (diagonal + inverse))


@njit(**HELPER)
def solve(starts: Any, places: Any, factor: Any, vector: Any) -> None:
    """vector <- inverse(L) vector"""
    for j in range(starts.shape[0] - 1):
        first = starts[j]
        entry = load(vector, places[first]) * load(factor, first)
        store(vector, places[first], entry)
        for p in range(first + 1, starts[j + 1]):
            add_to(vector, places[p], -load(factor, p) * entry)


@njit(**HELPER)
def solve_transposed(starts: Any, places: Any, factor: Any, vector: Any) -> None:
    """vector <- inverse(L') vector"""
    for j in range(starts.shape[0] - 2, -1, -1):
        first = starts[j]
        entry = load(vector, places[first])
        for p in range(first + 1, starts[j + 1]):
            entry = entry - load(factor, p) * load(vector, places[p])
        store(vector, places[first], entry * load(factor, first))


@njit(**HELPER)
def dot(left: Any, right: Any) -> Any:
    total = spread(right, 0.0)
    for j in range(right.shape[0]):
        total = plus(total, load(left, j) * load(right, j))
    return total


@njit(**HELPER)
def add_multiple(vector: Any, weight: Any, other: Any) -> None:
    for j in range(vector.shape[0]):
        add_to(vector, j, weight * load(other, j))


@njit(**HELPER)
def shrink(p: Any, root: Any, vector: Any) -> None:
    """`root` is that of 1 + p'p."""
    add_multiple(vector, -dot(p, vector) / (root * (root + 1.0)), p)


@njit(**HELPER)
def pull_back_shrink(p: Any, root: Any, vector: Any, bar: Any, p_bar: Any) -> None:
    """Undo `shrink` on `vector`, pull its adjoint `bar` back, and add to that of p."""
    add_multiple(vector, dot(p, vector) / (root + 1.0), p)
    weight, along, bar_along = 1.0 / (root * (root + 1.0)), dot(p, vector), dot(p, bar)
    add_multiple(p_bar, -weight * along, bar)
    add_multiple(p_bar, -weight * bar_along, vector)
    add_multiple(p_bar, along * bar_along * weight * weight * (2.0 + 1.0 / root), p)
    add_multiple(bar, -weight * bar_along, p)
