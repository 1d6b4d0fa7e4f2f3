"""Metropolis-adjusted Langevin steps and Hamiltonian trajectories, for a block of chains."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..._arrays import Floats
from ..._runtime.lanes import add_to, any_nan, copy, load, plus, rows_of, spread, store
from ..._runtime.maths import equal, larger, less, select
from ..._runtime.noise import fill_normals
from ..._runtime.products import HELPER
from .leaps import propose
from .sums import add_controls, add_extras, add_moments
from .workspace import INF, evaluate, measure, taming

TRIED, ACCEPTED, STREAK, STUCK, DIVERGED = range(5)
"""The counters. The first two leave out leaps and steps that ignore the force."""
LONG_STREAK = 40
"""Rejections in a row, after which a chain's steps count as stuck. In a narrow mode only one
of the leaps can move it, so the limit grows with their number."""
DIVERGENCE = 1000.0
"""The error in energy past which a proposal has diverged, as in Stan."""
POTENTIAL, ENERGY, DIVERGING = range(-3, 0)
"""The last rows of a snapshot."""


class Point(NamedTuple):
    """A position, with its force, its quantities and a map's control variates.

    They are the first rows of `whole`, whose last is the potential in the model's own unknowns.
    """

    z: Floats
    g: Floats
    f: Floats
    extras: Floats
    whole: Floats


@njit(**HELPER)
def _visit(w: Any, point: Any) -> Any:
    """Fill in the rest of a point, and give its potential."""
    evaluate(w, point.z, point.g, np.bool_(True))
    value = load(w.value, 0)
    store(point.whole, point.whole.shape[0] - 1, value - load(w.log_det, 0))
    measure(w, point.z, point.f)
    copy(w.extras, point.extras)
    return value


@njit(**HELPER)
def _travel(w: Any, here: Any, there: Any, v: Any, move: Any) -> Any:
    """Leapfrog from `here` with the velocity `v`, but for the last half kick. Gives v squared.

    With the coefficients of an exponential Langevin step, each leapfrog turns a standard normal's
    (z, v) exactly, by the angle whose sine is the noise.
    """
    drift, noise, cap = load(move, 0), load(move, 1), load(move, 2)
    push, square = (drift / noise) * taming(here.g, cap), spread(v, 0.0)
    for j in range(here.z.shape[0]):
        square = plus(square, load(v, j) * load(v, j))
        store(v, j, load(v, j) - push * load(here.g, j))
        store(there.z, j, load(here.z, j) + noise * load(v, j))
    for _ in range(int(load(move, 3)) - 1):
        evaluate(w, there.z, there.g, np.bool_(False))
        push = (2.0 * drift / noise) * taming(there.g, cap)
        for j in range(here.z.shape[0]):
            store(v, j, load(v, j) - push * load(there.g, j))
            add_to(there.z, j, noise * load(v, j))
    return square


@njit(**HELPER)
def _arrive(g: Any, v: Any, move: Any) -> Any:
    """The velocity squared, after the last half kick."""
    push, square = (load(move, 0) / load(move, 1)) * taming(g, load(move, 2)), spread(v, 0.0)
    for j in range(g.shape[0]):
        last = load(v, j) - push * load(g, j)
        square = plus(square, last * last)
    return square


def advance(
    w: Any,
    leaps: Any,
    stream: Any,
    normals: Any,
    here: Any,
    there: Any,
    moves: Any,
    sums: Any,
    counters: Any,
    undefined: Any,
    snapshots: Any,
    thin: int,
    phase: int,
    steps: int,
    adjusts: bool,
) -> int:
    """Take `steps` steps from `here.z`, and count each lane's gradients.

    They cycle, from number `phase`, through `moves`: a drift, a noise, a cap and a number of
    leapfrogs each. With `leaps`, every second step is one of those instead, each in its turn. Every
    state is recorded in `sums`. While there is room, every `thin`-th goes into `snapshots`, with
    its energy and whether a proposal has diverged since the last. A proposal at which the potential
    is NaN is rejected, and kept in `undefined`. Without `adjusts`, every finite proposal is taken.
    """
    dim, count, size = here.z.shape[0], here.f.shape[0], here.whole.shape[0]
    kinds = 0 if leaps is None else leaps.ranks.shape[0]
    value, square = _visit(w, here), spread(normals, float(dim))
    saved, gradients = 0, 1
    for step in range(steps):
        turn = (phase + step) // 2 if kinds else phase + step
        is_leap = kinds > 0 and (phase + step) % 2 == 1
        move = rows_of(moves, 4 * (turn % (moves.shape[0] // 4)), 4)
        fill_normals(stream, normals)
        log_ratio = spread(normals, 0.0)
        if leaps is not None and is_leap:
            a, b = load(normals, 0), load(normals, dim + 2)
            log_ratio = 2.0 * propose(leaps, turn % kinds, here.z, there.z, 0.5 * (a * a + b * b))
        else:
            square = _travel(w, here, there, normals, move)
        proposed, after = _visit(w, there), square
        gradients += 1 if is_leap else int(load(move, 3))
        if any_nan(proposed):
            for j in range(dim):
                kept = select(equal(proposed, proposed), load(undefined, j), load(there.z, j))
                store(undefined, j, kept)
        if not is_leap:
            after = _arrive(there.g, normals, move)
            log_ratio = square - after
        # Two squared normals sum to -2 log(uniform).
        a, b = load(normals, dim), load(normals, dim + 1)
        excess = 2.0 * (proposed - value) - log_ratio
        accepts = less(excess, a * a + b * b + (0.0 if adjusts else INF))
        accepts = accepts * less(-INF, proposed)  # A pole that rounding made is no place to stay.
        value, square = select(accepts, proposed, value), select(accepts, after, square)
        for j in range(size):
            store(here.whole, j, select(accepts, load(there.whole, j), load(here.whole, j)))
        streak = select(accepts, 0.0, load(counters, STREAK) + 1.0)
        store(counters, STREAK, streak)
        if not is_leap and load(move, 0) > 0.0:
            add_to(counters, ACCEPTED, accepts)
            add_to(counters, TRIED, 1.0)
            diverges = 1.0 - less(excess, 2.0 * DIVERGENCE)
            store(counters, DIVERGED, larger(load(counters, DIVERGED), diverges))
        add_to(counters, STUCK, less(LONG_STREAK * (1 + kinds), streak))
        add_moments(sums, w.origin, here.f)
        add_controls(sums, count, here.z, here.g, spread(normals, 1.0), w.degree)
        add_extras(sums, here.extras)
        if (step + 1) % thin == 0 and saved < snapshots.shape[0]:
            copy(here.whole, rows_of(snapshots, saved, size))
            saved += size + 2
            store(snapshots, saved + ENERGY, value + 0.5 * square)
            store(snapshots, saved + DIVERGING, load(counters, DIVERGED))
            store(counters, DIVERGED, 0.0)
    return gradients
