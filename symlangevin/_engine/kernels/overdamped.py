"""Unadjusted Langevin steps: one path, or a fine and a coarse path on the same noise."""

from typing import Any, NamedTuple

from numba import njit

from ..._arrays import Floats
from ..._runtime.kernel import run_kernel
from ..._runtime.lanes import any_nan, load, plus, store
from ..._runtime.maths import equal, select
from ..._runtime.noise import fill_normals
from ..._runtime.products import HELPER
from .sums import record
from .workspace import evaluate, taming

_CHECK_EVERY = 16
"""Steps between looks at the potential, which can be undefined where its gradient is not."""
_FIRST_FINE, _SECOND_FINE, _COARSE = range(3)


class Move(NamedTuple):
    """z <- z - drift * force + noise * xi, with the force shortened to at most `cap`."""

    drift: float
    noise: float
    cap: float


class Buffers(NamedTuple):
    """`normals` is the memory of `first` and `second`, in the shape that the generator fills.

    `kick` is for a diffusion's sigma times one of those.
    """

    g: Floats
    normals: Floats
    first: Floats
    second: Floats
    kick: Floats


@njit(**HELPER)
def _step(
    w: Any, b: Any, z: Any, safe: Any, xi: Any, move: Any, sums: Any, records: bool, checks: bool
) -> bool:
    """Record the state if asked, then move it. False where the path has left the domain.

    If `safe` has rows, it holds the last state inside the domain, and a lane goes back to that.
    """
    g, rejects = b.g, safe.shape[0] > 0
    for _ in range(2):
        evaluate(w, z, g, checks or rejects)
        value = load(w.value, 0)
        if w.noise[0]:
            run_kernel(w.noise, z, xi, b.kick, w.value, False)
        if not rejects or not _went_back(z, safe, g, b.kick, value):
            break
    if checks and (any_nan(value) or any_nan(load(z, 0))):
        return False
    factor = taming(g, move.cap)
    if records:
        record(w, sums, z, g, factor)
    if w.noise[0]:
        xi = b.kick
    drift, noise = move.drift * factor, move.noise
    for j in range(z.shape[0]):
        store(z, j, load(z, j) - drift * load(g, j) + noise * load(xi, j))
    return True


@njit(**HELPER)
def _went_back(z: Any, safe: Any, g: Any, kick: Any, value: Any) -> bool:
    """Put the lanes whose coefficients are NaN back at `safe`, and keep the others there."""
    total = value
    for j in range(g.shape[0]):
        total = plus(total, load(g, j))
    for j in range(kick.shape[0]):
        total = plus(total, load(kick, j))
    for j in range(z.shape[0]):
        kept = select(equal(total, total), load(z, j), load(safe, j))
        store(z, j, kept)
        store(safe, j, kept)
    return any_nan(total)


def advance(
    w: Any,
    b: Any,
    stream: Any,
    paths: Any,
    safes: Any,
    sums: Any,
    moves: Any,
    carry: float,
    coupled: bool,
    skip: int,
    steps: int,
) -> bool:
    """Take `steps` (coarse) steps, recording before each but the first `skip`.

    `paths`, `safes`, `sums` and `moves` hold the fine path's and then the coarse path's. The coarse
    noise is `carry` times the first fine variate plus the second.
    """
    first, second = b.first, b.second
    for step in range(steps):
        fill_normals(stream, b.normals)
        checks = step % _CHECK_EVERY == 0
        for part in range(
            3 if coupled else 1
        ):  # One call of `_step` compiles far sooner than three.
            if part == _COARSE:
                for j in range(first.shape[0]):
                    store(first, j, carry * load(first, j) + load(second, j))
            path = 1 if part == _COARSE else 0
            xi = second if part == _SECOND_FINE else first
            records = step >= skip and part != _SECOND_FINE
            if not _step(
                w, b, paths[path], safes[path], xi, moves[path], sums[path], records, checks
            ):
                return False
    return True
