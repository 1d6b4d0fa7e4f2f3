"""A potential and its force in the coordinates of a map. See `maps/base.py`.

Both kernels wrap the model's own, and leave three things in their work buffer: the model's
unknowns, the log-determinant, and control variates. The first of those, one for each unknown, are
inverse(Q) times the model's force. The rest are polynomials in the hyperparameters.
"""

import math
from typing import Any

from numba import njit

from ..._runtime.lanes import add_to, clear, copy, load, plus, rows_of, spread, store
from ..._runtime.maths import absolute, log, sigmoid, sqrt
from ..._runtime.products import HELPER
from ..._runtime.wrapper import MODE, integers, numbers, run_inner, space
from . import tape, warps
from .triangular import (
    add_multiple,
    dot,
    factorise,
    pull_back_column,
    pull_back_panel,
    pull_back_shrink,
    shrink,
    solve,
    solve_transposed,
)

FORCE, UNKNOWNS_ONLY, EVERYTHING = range(3)
"""The modes: what a kernel puts in `out`. Everything is the force, the unknowns and the extras."""
STARTS, PLACES, UPDATES, STEPS, FIRST_TERMS, MONOMIALS, HYPER, PAIRS, SHARED, WARPED = range(1, 11)
"""Arrays of integers."""
FACTOR, ROWS, ROOTS, MEAN = range(1, 5)
CONSTANTS, COEFFICIENTS, FRAMES, WARP = range(1, 5)
"""Arrays of reals: those of `fixed`, and those of `conditional`."""
UNKNOWNS, LOG_DET, TABLE_BAR, NEWTON, POLYNOMIALS = range(1, 6)
TABLE, VALUES, VALUES_BAR, SHRUNK, PULLED, LANE_ROOTS, POWERS, PLAIN, SLOPES = range(6, 15)
"""Work arrays. NEWTON is the adjoint of the table's last part, and the extras begin with it."""
DEGREES, FIELDS = 5, 6
FADE, CEILING = 16.0, 8.0
"""A hyperparameter t standard deviations out enters the polynomials as t / sqrt(1 + t^2 / FADE).
After its powers comes its exponential, for the heavy tail of a scale, which levels off at
exp(CEILING). All are bounded, so the controls have mean zero under any tails. These are part of the
checkpoint format."""


def fixed(
    x: Any, auxiliary: Any, out: Any, value: Any, want: bool, reals: Any, sizes: Any, work: Any
) -> None:
    """One factor for all the lanes, computed beforehand."""
    dim, unknowns, newton = x.shape[0], space(work, sizes, UNKNOWNS), space(work, sizes, NEWTON)
    starts, places = integers(sizes, sizes, STARTS), integers(sizes, sizes, PLACES)
    factor, rows = numbers(reals, sizes, FACTOR), numbers(reals, sizes, ROWS)
    roots, mean = numbers(reals, sizes, ROOTS), numbers(reals, sizes, MEAN)
    copy(x, unknowns)
    _colour(starts, places, factor, rows, roots, unknowns)
    for j in range(dim):
        add_to(unknowns, j, load(mean, j))
    if sizes[MODE] == UNKNOWNS_ONLY:
        copy(unknowns, out)
        return
    force = rows_of(out, 0, dim)
    run_inner(unknowns, force, value, want, reals, sizes, work)
    solve(starts, places, factor, force)
    for k in range(roots.shape[0]):
        shrink(rows_of(rows, k * dim, dim), load(roots, k), force)
    copy(force, newton)
    _colour(starts, places, factor, rows, roots, newton)
    if sizes[MODE] == EVERYTHING:
        copy(unknowns, rows_of(out, dim, dim))
        copy(newton, rows_of(out, 2 * dim, dim))


@njit(**HELPER)
def _colour(starts: Any, places: Any, factor: Any, rows: Any, roots: Any, vector: Any) -> None:
    for k in range(roots.shape[0] - 1, -1, -1):
        shrink(rows_of(rows, k * vector.shape[0], vector.shape[0]), load(roots, k), vector)
    solve_transposed(starts, places, factor, vector)


def conditional(
    x: Any, auxiliary: Any, out: Any, value: Any, want: bool, reals: Any, sizes: Any, work: Any
) -> None:
    """A factor for each lane, from its own hyperparameters.

    The table holds Q, then the dense rows, then b. Each entry is a sum of the tape's values.
    """
    dim, unknowns = x.shape[0], space(work, sizes, UNKNOWNS)
    starts, places = integers(sizes, sizes, STARTS), integers(sizes, sizes, PLACES)
    table, values = space(work, sizes, TABLE), space(work, sizes, VALUES)
    first_terms, monomials = integers(sizes, sizes, FIRST_TERMS), integers(sizes, sizes, MONOMIALS)
    steps, coefficients = integers(sizes, sizes, STEPS), numbers(reals, sizes, COEFFICIENTS)
    plain, slopes = space(work, sizes, PLAIN), space(work, sizes, SLOPES)
    copy(x, plain)
    stretch = warps.apply(
        integers(sizes, sizes, WARPED), numbers(reals, sizes, WARP), plain, slopes
    )
    tape.run(steps, numbers(reals, sizes, CONSTANTS), plain, values)
    for row in range(table.shape[0]):
        total = spread(x, 0.0)
        for k in range(first_terms[row], first_terms[row + 1]):
            total = plus(total, load(coefficients, k) * load(values, monomials[k]))
        store(table, row, total)
    factorise(starts, integers(sizes, sizes, UPDATES), integers(sizes, sizes, SHARED), table)
    _place(plain, sizes, work)
    if sizes[MODE] == UNKNOWNS_ONLY:
        copy(unknowns, out)
        store(value, 0, _log_det(sizes, work) - stretch)
        return
    run_inner(unknowns, space(work, sizes, PULLED), value, want, reals, sizes, work)
    if want:
        store(space(work, sizes, LOG_DET), 0, _log_det(sizes, work) - stretch)
        add_to(value, 0, load(space(work, sizes, LOG_DET), 0))
    bar, bars = (
        rows_of(space(work, sizes, TABLE_BAR), 0, table.shape[0]),
        space(work, sizes, VALUES_BAR),
    )
    _pull_back_vectors(rows_of(out, 0, dim), bar, sizes, work)
    _pull_back_factor(starts, places, bar, sizes, work)
    clear(bars, 0, bars.shape[0])
    for row in range(table.shape[0]):
        entry = load(bar, row)
        for k in range(first_terms[row], first_terms[row + 1]):
            add_to(bars, monomials[k], load(coefficients, k) * entry)
    tape.pull_back(steps, values, bars, out)
    _polynomials(plain, out, numbers(reals, sizes, FRAMES), sizes, work)
    warps.pull_back(integers(sizes, sizes, WARPED), slopes, out)
    if sizes[MODE] == EVERYTHING:
        copy(unknowns, rows_of(out, dim, dim))
        extras = rows_of(out, 2 * dim, out.shape[0] - 2 * dim)
        copy(rows_of(space(work, sizes, NEWTON), 0, extras.shape[0]), extras)


@njit(**HELPER)
def _place(x: Any, sizes: Any, work: Any) -> None:
    """Solve for the dense rows and b, and then for the unknowns."""
    starts, places = integers(sizes, sizes, STARTS), integers(sizes, sizes, PLACES)
    table, roots = space(work, sizes, TABLE), space(work, sizes, LANE_ROOTS)
    unknowns = space(work, sizes, UNKNOWNS)
    dim, first, rank = x.shape[0], places.shape[0], roots.shape[0]
    for k in range(rank + 1):
        vector = rows_of(table, first + k * dim, dim)
        solve(starts, places, table, vector)
        for earlier in range(k):
            shrink(rows_of(table, first + earlier * dim, dim), load(roots, earlier), vector)
        if k < rank:
            store(roots, k, sqrt(1.0 + dot(vector, vector)))
    for j in range(dim):
        store(unknowns, j, load(x, j) + load(table, first + rank * dim + j))
    for k in range(rank - 1, -1, -1):
        shrink(rows_of(table, first + k * dim, dim), load(roots, k), unknowns)
    if rank:
        copy(unknowns, space(work, sizes, SHRUNK))
    solve_transposed(starts, places, table, unknowns)


@njit(**HELPER)
def _log_det(sizes: Any, work: Any) -> Any:
    starts, table = integers(sizes, sizes, STARTS), space(work, sizes, TABLE)
    roots, total = space(work, sizes, LANE_ROOTS), spread(work, 0.0)
    for j in range(starts.shape[0] - 1):
        total = total - log(absolute(load(table, starts[j])))
    for k in range(roots.shape[0]):
        total = total + log(load(roots, k))
    return total


@njit(**HELPER)
def _pull_back_vectors(out: Any, bar: Any, sizes: Any, work: Any) -> None:
    """From the model's force to that on z, and to the adjoints of the dense rows and b."""
    starts, places = integers(sizes, sizes, STARTS), integers(sizes, sizes, PLACES)
    table, roots = space(work, sizes, TABLE), space(work, sizes, LANE_ROOTS)
    pulled, shrunk = space(work, sizes, PULLED), space(work, sizes, SHRUNK)
    dim, first, rank = out.shape[0], places.shape[0], roots.shape[0]
    solve(starts, places, table, pulled)
    copy(pulled, out)
    clear(bar, first, first + rank * dim)
    for k in range(rank):
        p, p_bar = rows_of(table, first + k * dim, dim), rows_of(bar, first + k * dim, dim)
        pull_back_shrink(p, load(roots, k), shrunk, out, p_bar)
        add_multiple(p_bar, 1.0 / (load(roots, k) * load(roots, k)), p)
    copy(out, space(work, sizes, NEWTON))
    for k in range(rank, -1, -1):
        vector, own = rows_of(table, first + k * dim, dim), rows_of(bar, first + k * dim, dim)
        for earlier in range(k - 1, -1, -1):
            at = first + earlier * dim
            p, p_bar = rows_of(table, at, dim), rows_of(bar, at, dim)
            pull_back_shrink(p, load(roots, earlier), vector, own, p_bar)
        solve_transposed(starts, places, table, own)


@njit(**HELPER)
def _pull_back_factor(starts: Any, places: Any, bar: Any, sizes: Any, work: Any) -> None:
    """Each solve adds an outer product to the adjoint of L."""
    table, updates = space(work, sizes, TABLE), integers(sizes, sizes, UPDATES)
    unknowns, pulled = space(work, sizes, UNKNOWNS), space(work, sizes, PULLED)
    at, shared, begun = updates.shape[0], integers(sizes, sizes, SHARED), starts.shape[0] - 1
    for j in range(starts.shape[0] - 2, -1, -1):
        while begun > (j - 2 if shared[j] < 0 else j):
            begun -= 1
            first, stop = starts[begun], starts[begun + 1]
            entry = -load(pulled, places[first])
            for p in range(first, stop):
                store(bar, p, entry * load(unknowns, places[p]))
            for vector in range(places.shape[0], table.shape[0], unknowns.shape[0]):
                entry = -load(table, vector + places[first])
                for p in range(first, stop):
                    add_to(bar, p, entry * load(bar, vector + places[p]))
        first, stop = starts[j], starts[j + 1]
        at -= (stop - first) * (stop - first - 1) // 2
        if shared[j] < 0:
            pull_back_panel((starts[j - 1], first, stop), -shared[j], updates, at, table, bar)
        pull_back_column((first, stop), abs(shared[j]), updates, at, table, bar)


@njit(**HELPER)
def _polynomials(x: Any, force: Any, frames: Any, sizes: Any, work: Any) -> None:
    """Stein's identity for u_i^p u_j^q along hyperparameter i. `frames` has centres and scales."""
    hyper, pairs = integers(sizes, sizes, HYPER), integers(sizes, sizes, PAIRS)
    powers, out = space(work, sizes, POWERS), space(work, sizes, POLYNOMIALS)
    for k in range(hyper.shape[0]):
        scale = load(frames, 2 * k + 1)
        t, g = (load(x, hyper[k]) - load(frames, 2 * k)) * (1.0 / scale), load(force, hyper[k])
        fade = 1.0 / sqrt(1.0 + t * t * (1.0 / FADE))
        power, slope = spread(x, 1.0), spread(x, 0.0)
        for p in range(DEGREES):
            store(powers, 2 * (FIELDS * k + p), power)
            store(powers, 2 * (FIELDS * k + p) + 1, power * g * scale - slope)
            power, slope = power * t * fade, (p + 1.0) * power * fade * fade * fade
        share = sigmoid(t * scale - CEILING)
        store(powers, 2 * (FIELDS * k + DEGREES) + 1, share * (g - 1.0 + share) * math.exp(CEILING))
    for k in range(out.shape[0]):
        store(out, k, load(powers, 2 * pairs[2 * k] + 1) * load(powers, 2 * pairs[2 * k + 1]))
