"""A target as the inner loops see it: in whitened coordinates, with buffers."""

from typing import Any, NamedTuple

from numba import njit

from ..._arrays import Floats, Ints
from ..._runtime.kernel import run_kernel
from ..._runtime.lanes import copy, load, plus, rows_of, spread, store
from ..._runtime.maths import larger, sqrt
from ..._runtime.products import HELPER
from .whitening import Factor, multiply

INF = float("inf")
Call = tuple[int, Floats, Ints, Floats]
"""A generated kernel: its address (0 for none), its data and its work buffer."""


class Workspace(NamedTuple):
    """x = centre + scale * (factor @ z), unless `is_whitened` is false. One for each thread.

    `noise` multiplies variates by a diffusion's sigma. `x` holds the last point evaluated. Under a
    map, the force leaves there the model's own `unknowns`, the `log_det` that it added to the
    potential, and some control variates, the `extras`. With no map, the first and last have no
    rows.
    """

    force: Call
    constrain: Call
    observe: Call
    noise: Call
    is_whitened: bool
    centre: Floats
    scale: Floats
    factor: Factor
    transpose: Factor
    origin: Floats
    degree: int
    x: Floats
    pull: Floats
    scratch: Floats
    value: Floats
    variable_count: int
    quantities: Floats
    unknowns: Floats
    log_det: Floats
    extras: Floats


@njit(**HELPER)
def evaluate(w: Any, z: Any, g: Any, want_value: bool) -> None:
    """Put the whitened force at `z` in `g`, and if wanted the potential in `w.value`."""
    if not w.is_whitened:
        run_kernel(w.force, z, z, g, w.value, want_value)
        return
    x, pull, centre, scale = w.x, w.pull, w.centre, w.scale
    multiply(w.factor, z, x, w.scratch)
    for j in range(z.shape[0]):
        store(x, j, load(centre, j) + load(scale, j) * load(x, j))
    run_kernel(w.force, x, x, pull, w.value, want_value)
    for j in range(z.shape[0]):
        store(pull, j, load(scale, j) * load(pull, j))
    multiply(w.transpose, pull, g, w.scratch)


@njit(**HELPER)
def measure(w: Any, z: Any, out: Any) -> None:
    """Put in `out` the quantities at `z`, the last point evaluated."""
    x = w.x if w.is_whitened else z
    if w.unknowns.shape[0]:
        x = w.unknowns
    if w.constrain[0]:
        run_kernel(w.constrain, x, x, out, w.value, False)
    else:
        copy(x, out)
    if w.observe[0]:
        observed = rows_of(out, w.variable_count, out.shape[0] - w.variable_count)
        run_kernel(w.observe, x, x, observed, w.value, False)


@njit(**HELPER)
def taming(g: Any, cap: float) -> Any:
    """The factor that shortens `g` to at most `cap`."""
    if cap == INF:
        return spread(g, 1.0)
    square = spread(g, 0.0)
    for j in range(g.shape[0]):
        square = plus(square, load(g, j) * load(g, j))
    return cap / larger(sqrt(square), cap)
