"""What the Langevin and the Metropolis-adjusted loops share: the force, and the running sums."""

from typing import Any, NamedTuple

from numba import njit

from ..._arrays import Floats, Ints
from ..._codegen.kernel import run_kernel
from ..._codegen.lanes import add_to, clear, load, plus, spread, store
from ..._codegen.maths import exp, larger, sigmoid, sqrt
from ..._codegen.products import HELPER, add_product

INF = float("inf")
FADE = 64.0
"""See `controls.py`. It is part of the checkpoint format."""
IDENTITY, LOW_RANK, DENSE = range(3)
Call = tuple[int, Floats, Ints, Floats]
"""A generated kernel: its address (0 for none), its data and its work buffer."""


class Machine(NamedTuple):
    """A target in whitened coordinates, with buffers. Each thread needs its own.

    x = centre + scale * (M z), where the symmetric M is `left` (DENSE) or I + left @ right.
    """

    force: Call
    observe: Call
    kind: int
    rank: int
    centre: Floats
    scale: Floats
    left: Floats
    right: Floats
    lower: Floats
    upper: Floats
    is_bounded: bool
    origin: Floats
    degree: int
    x: Floats
    pull: Floats
    reduced: Floats
    value: Floats
    observed: Floats


@njit(**HELPER)
def _mix(m: Any, source: Any, out: Any) -> None:
    dim, rank = source.shape[0], m.rank
    if m.kind == DENSE:
        clear(out, 0, dim)
        add_product(out, (0, 1), m.left, (0, dim, 1), source, (0, 1), (dim, dim))
        return
    for j in range(dim):
        store(out, j, load(source, j))
    if rank:
        clear(m.reduced, 0, rank)
        add_product(m.reduced, (0, 1), m.right, (0, dim, 1), source, (0, 1), (rank, dim))
        add_product(out, (0, 1), m.left, (0, rank, 1), m.reduced, (0, 1), (dim, rank))


@njit(**HELPER)
def evaluate(m: Any, z: Any, g: Any, want_value: bool) -> None:
    """Put the whitened force at `z` in `g`, and if wanted the potential in `m.value`."""
    if m.kind == IDENTITY:
        run_kernel(m.force, z, z, g, m.value, want_value)
        return
    x, pull, centre, scale = m.x, m.pull, m.centre, m.scale
    _mix(m, z, x)
    for j in range(z.shape[0]):
        store(x, j, load(centre, j) + load(scale, j) * load(x, j))
    run_kernel(m.force, x, x, pull, m.value, want_value)
    for j in range(z.shape[0]):
        store(pull, j, load(scale, j) * load(pull, j))
    _mix(m, pull, g)


@njit(**HELPER)
def taming(g: Any, cap: float) -> Any:
    """The factor that shortens `g` to at most `cap`."""
    if cap == INF:
        return spread(g, 1.0)
    square = spread(g, 0.0)
    for j in range(g.shape[0]):
        square = plus(square, load(g, j) * load(g, j))
    return cap / larger(sqrt(square), cap)


@njit(**HELPER)
def constrain(m: Any, x: Any, out: Any) -> None:
    """Put the variables, on the user's scale, in the first rows of `out`."""
    for j in range(x.shape[0]):
        lower, upper, u = load(m.lower, j), load(m.upper, j), load(x, j)
        if lower > -INF and upper < INF:
            u = lower + (upper - lower) * sigmoid(u)
        elif lower > -INF or upper < INF:
            u = (lower if lower > -INF else upper) + (1.0 if lower > -INF else -1.0) * exp(u)
        store(out, j, u)


@njit(**HELPER)
def add_moments(sums: Any, origin: Any, first: int, values: Any, count: int) -> None:
    """Add `count` quantities, from number `first` on, less their origin; and their squares."""
    squares = origin.shape[0] + first
    for j in range(count):
        gap = load(values, j) - load(origin, first + j)
        add_to(sums, first + j, gap)
        add_to(sums, squares + j, gap * gap)


@njit(**HELPER)
def add_controls(sums: Any, count: int, z: Any, g: Any, factor: Any, degree: int) -> None:
    """After `count` quantities and their squares, in the order of `controls.py`."""
    dim = z.shape[0]
    if degree == 0:
        return
    row = 2 * count + dim
    for j in range(dim):
        gj = factor * load(g, j)
        add_to(sums, 2 * count + j, gj)
        if degree >= 2:
            zj = factor * load(z, j)
            for k in range(j):
                add_to(sums, row + k, zj * load(g, k) + gj * load(z, k))
            add_to(sums, row + j, 2.0 * (zj * load(g, j) - 1.0))
            row += j + 1
    if degree == 3:
        for j in range(dim):
            zj = load(z, j)
            fade = FADE / (FADE + zj * zj)
            add_to(sums, row + j, zj * fade * (zj * factor * load(g, j) - 2.0 * fade))
