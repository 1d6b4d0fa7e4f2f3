"""Kinetic Langevin steps: one path, or a fine and a coarse path on the same noise.

A state is taken just after a fine kick. In a coarse step both paths flow for h, h / 2 and h / 2,
and after each flow one is kicked: the fine path, the coarse path, and the fine path again.
"""

from typing import Any, NamedTuple

from numba import njit

from ..._runtime.lanes import any_nan, load, spread, store
from ..._runtime.maths import larger
from ..._runtime.noise import normal_pair
from ..._runtime.products import HELPER
from .sums import record
from .workspace import evaluate

_CHECK_EVERY = 16
"""Steps between looks at the potential, which can be undefined where its gradient is not."""
_FINE, _COARSE = range(2)


class Flow(NamedTuple):
    """(z, v) <- (zz z + zv v + za a, vz z + vv v + va a + vb b), for standard normals a and b."""

    zz: float
    zv: float
    vz: float
    vv: float
    za: float
    va: float
    vb: float


class Kick(NamedTuple):
    """v <- v - weight * (force - z), with each coordinate of the force cut to at most `cap`."""

    weight: float
    cap: float


@njit(**HELPER)
def _flow(stream: Any, zs: Any, vs: Any, flows: Any, paths: int) -> None:
    for j in range(zs[0].shape[0]):
        a, b = normal_pair(stream)
        for path in range(paths):
            e, z, v = flows[path], load(zs[path], j), load(vs[path], j)
            store(zs[path], j, e.zz * z + e.zv * v + e.za * a)
            store(vs[path], j, e.vz * z + e.vv * v + e.va * a + e.vb * b)


@njit(**HELPER)
def _kick(w: Any, g: Any, z: Any, v: Any, kick: Any, checks: bool) -> bool:
    """False where the path has left the domain."""
    evaluate(w, z, g, checks)
    if checks and (any_nan(load(w.value, 0)) or any_nan(load(z, 0))):
        return False
    for j in range(z.shape[0]):
        force = -larger(-larger(load(g, j), -kick.cap), -kick.cap)
        store(g, j, force)
        store(v, j, load(v, j) - kick.weight * (force - load(z, j)))
    return True


def advance(
    w: Any,
    g: Any,
    stream: Any,
    zs: Any,
    vs: Any,
    sums: Any,
    flows: Any,
    kicks: Any,
    coupled: bool,
    skip: int,
    steps: int,
) -> bool:
    """Take `steps` (coarse) steps, recording at each kick of all but the first `skip`.

    `flows` holds those for h and for h / 2. Each of these, like `zs`, `vs`, `sums` and `kicks`,
    holds the fine path's and then the coarse path's.
    """
    for step in range(steps):
        for part in range(3 if coupled else 1):
            _flow(stream, zs, vs, flows[min(part, 1)], 2 if coupled else 1)
            path = _COARSE if part == 1 else _FINE
            if not _kick(w, g, zs[path], vs[path], kicks[path], step % _CHECK_EVERY == 0):
                return False
            if step >= skip:
                record(w, sums[path], zs[path], g, spread(g, 1.0))
    return True
