"""Metropolis-adjusted Langevin steps, for a block of chains."""

from typing import Any, NamedTuple

from numba import njit

from ..._arrays import Floats
from ..._runtime.lanes import add_to, any_nan, load, plus, spread, store
from ..._runtime.maths import equal, less, select
from ..._runtime.noise import fill_normals
from ..._runtime.products import HELPER
from .leaps import propose
from .sums import add_controls, add_moments
from .workspace import INF, evaluate, measure, taming

TRIED, ACCEPTED, STREAK, STUCK = range(4)
"""The counters. The first two are of Langevin proposals alone."""
LONG_STREAK = 40
"""Rejections in a row, after which a chain's steps count as stuck. In a narrow mode only one
of the leaps can move it, so the limit grows with their number."""


class Point(NamedTuple):
    """A position, with its force and its quantities."""

    z: Floats
    g: Floats
    f: Floats


@njit(**HELPER)
def _visit(w: Any, point: Any) -> Any:
    """Fill in a point's force and quantities, and give its potential."""
    evaluate(w, point.z, point.g, True)
    value, x = load(w.value, 0), w.x if w.is_whitened else point.z
    measure(w, x)
    variables = w.variables if w.constrain[0] else x
    for j in range(variables.shape[0]):
        store(point.f, j, load(variables, j))
    for j in range(w.observed.shape[0]):
        store(point.f, variables.shape[0] + j, load(w.observed, j))
    return value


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
) -> None:
    """Take `steps` steps from `here.z`, cycling through the rows of `moves` from row `phase`.

    With `leaps`, every second step is one of those instead, each in its turn. Every state is
    recorded in `sums`. While there is room, every `thin`-th goes into `snapshots` as z, g, f and
    the potential. A proposal at which the potential is NaN is rejected, and kept in `undefined`.
    Without `adjusts`, every finite proposal is taken.
    """
    z, g, f = here
    dim, count = z.shape[0], f.shape[0]
    kinds = 0 if leaps is None else leaps.ranks.shape[0]
    value = _visit(w, here)
    saved = 0
    for step in range(steps):
        turn = (phase + step) // 2 if kinds else phase + step
        is_leap = kinds > 0 and (phase + step) % 2 == 1
        at = 3 * (turn % (moves.shape[0] // 3))
        drift, noise, cap = load(moves, at), load(moves, at + 1), load(moves, at + 2)
        fill_normals(stream, normals)
        log_ratio = spread(z, 0.0)
        if leaps is not None and is_leap:
            a, b = load(normals, 0), load(normals, dim + 2)
            log_ratio = 2.0 * propose(leaps, turn % kinds, z, there.z, 0.5 * (a * a + b * b))
        else:
            push = drift * taming(g, cap)
            for j in range(dim):
                store(there.z, j, load(z, j) - push * load(g, j) + noise * load(normals, j))
        proposed = _visit(w, there)
        if any_nan(proposed):
            for j in range(dim):
                kept = select(equal(proposed, proposed), load(undefined, j), load(there.z, j))
                store(undefined, j, kept)
        if not is_leap:
            push = drift * taming(there.g, cap)
            for j in range(dim):
                back = (load(z, j) - load(there.z, j) + push * load(there.g, j)) * (1.0 / noise)
                log_ratio = plus(log_ratio, (load(normals, j) - back) * (load(normals, j) + back))
        # Two squared normals sum to -2 log(uniform).
        a, b = load(normals, dim), load(normals, dim + 1)
        allowance = a * a + b * b + (0.0 if adjusts else INF)
        accepts = less(2.0 * (proposed - value) - log_ratio, allowance)
        accepts = accepts * less(-INF, proposed)  # A pole that rounding made is no place to stay.
        value = select(accepts, proposed, value)
        for j in range(dim):
            store(z, j, select(accepts, load(there.z, j), load(z, j)))
            store(g, j, select(accepts, load(there.g, j), load(g, j)))
        for j in range(count):
            store(f, j, select(accepts, load(there.f, j), load(f, j)))
        streak = select(accepts, 0.0, load(counters, STREAK) + 1.0)
        store(counters, STREAK, streak)
        if not is_leap and drift > 0.0:
            add_to(counters, ACCEPTED, accepts)
            add_to(counters, TRIED, 1.0)
        add_to(counters, STUCK, less(LONG_STREAK * (1 + kinds), streak))
        add_moments(sums, w.origin, 0, f, count)
        add_controls(sums, count, z, g, spread(z, 1.0), w.degree)
        if (step + 1) % thin == 0 and saved < snapshots.shape[0]:
            for part in (z, g, f):
                for j in range(part.shape[0]):
                    store(snapshots, saved + j, load(part, j))
                saved += part.shape[0]
            store(snapshots, saved, value)
            saved += 1
