"""Unadjusted Langevin steps: one path, or a fine and a coarse path on the same noise."""

from typing import Any, NamedTuple

from numba import njit

from ..._arrays import Floats
from ..._codegen.kernel import run_kernel
from ..._codegen.lanes import any_nan, load, store
from ..._codegen.products import HELPER
from .noise import fill_normals
from .shared import IDENTITY, Call, add_controls, add_moments, constrain, evaluate, taming

_WATCH_EVERY = 16


class Move(NamedTuple):
    """z <- z - drift * force + noise * xi, with the force shortened to at most `cap`."""

    drift: float
    noise: float
    cap: float


class Buffers(NamedTuple):
    """`normals` is the memory of `first` and `second`, in the shape that the generator fills.

    `shake` multiplies noise by a diffusion's sigma, into `shaken`.
    """

    g: Floats
    f: Floats
    normals: Floats
    first: Floats
    second: Floats
    shake: Call
    shaken: Floats


@njit(**HELPER)
def _step(
    m: Any, b: Any, z: Any, xi: Any, move: Any, sums: Any, records: bool, watch: bool
) -> bool:
    """Record the state if asked, then move it. False where the path has left the domain."""
    g = b.g
    evaluate(m, z, g, watch)
    if watch and (any_nan(load(m.value, 0)) or any_nan(load(z, 0))):
        return False
    factor = taming(g, move.cap)
    if records:
        x = z if m.kind == IDENTITY else m.x
        dim, count = z.shape[0], m.origin.shape[0]
        if m.is_bounded:
            constrain(m, x, b.f)
        add_moments(sums, m.origin, 0, b.f if m.is_bounded else x, dim)
        if m.observe[0]:
            run_kernel(m.observe, x, x, m.observed, m.value, False)
            add_moments(sums, m.origin, dim, m.observed, count - dim)
        add_controls(sums, count, z, g, factor, m.degree)
    if b.shake[0]:
        run_kernel(b.shake, z, xi, b.shaken, m.value, False)
        xi = b.shaken
    drift, noise = move.drift * factor, move.noise
    for j in range(z.shape[0]):
        store(z, j, load(z, j) - drift * load(g, j) + noise * load(xi, j))
    return True


def advance(
    m: Any,
    b: Any,
    stream: Any,
    paths: Any,
    sums: Any,
    moves: Any,
    carry: float,
    coupled: bool,
    skip: int,
    steps: int,
) -> bool:
    """Take `steps` (coarse) steps, recording before each but the first `skip`.

    `paths`, `sums` and `moves` hold the fine path's and then the coarse path's. The coarse path's
    noise is `carry` times the first fine variate plus the second.
    """
    first, second = b.first, b.second
    for step in range(steps):
        fill_normals(stream, b.normals)
        watch = step % _WATCH_EVERY == 0
        for part in range(3 if coupled else 1):
            if part == 2:
                for j in range(first.shape[0]):
                    store(first, j, carry * load(first, j) + load(second, j))
            path, xi = part >> 1, second if part == 1 else first
            records = step >= skip and part != 1
            if not _step(m, b, paths[path], xi, moves[path], sums[path], records, watch):
                return False
    return True
