"""The running sums of a block: the quantities, their squares, and the control variates."""

from typing import Any

from numba import njit

from ..._runtime.lanes import add_to, load
from ..._runtime.products import HELPER
from .workspace import measure

FADE = 64.0
"""See `controls/variates.py`. It is part of the checkpoint format."""


@njit(**HELPER)
def add_moments(sums: Any, origin: Any, quantities: Any) -> None:
    """Add the quantities less their origin, and the squares of those."""
    count = origin.shape[0]
    for j in range(count):
        gap = load(quantities, j) - load(origin, j)
        add_to(sums, j, gap)
        add_to(sums, count + j, gap * gap)


@njit(**HELPER)
def add_controls(sums: Any, count: int, z: Any, g: Any, factor: Any, degree: int) -> None:
    """After `count` quantities and their squares, in the order of `controls/variates.py`."""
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


@njit(**HELPER)
def add_extras(sums: Any, extras: Any) -> None:
    """A map's control variates come last."""
    first = sums.shape[0] - extras.shape[0]
    for j in range(extras.shape[0]):
        add_to(sums, first + j, load(extras, j))


@njit(**HELPER)
def record(w: Any, sums: Any, z: Any, g: Any, factor: Any) -> None:
    """Add all that a path sums at `z`, the last point evaluated. Its force is `factor` * `g`."""
    measure(w, z, w.quantities)
    add_moments(sums, w.origin, w.quantities)
    add_controls(sums, w.origin.shape[0], z, g, factor, w.degree)
    add_extras(sums, w.extras)
