"""Look for a jump in the density, with nothing but a kernel's values and gradients.

Along a segment, the change in the potential is the integral of its slope, unless it jumps. So the
piece where the two differ most is cut finer and finer, until they agree or the piece has no width.
This is a search. It can miss a jump that no segment crosses.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._blas import one_blas_thread
from ..._runtime.kernel import Kernel
from ..._runtime.lanes import WIDTH
from ...errors import ModelError
from ..graphs import name_of
from ..space import Point, Space

_ZOOMS, _SMALLEST_JUMP, _ROUNDING = 9, 1e-4, 1e-9
_SCALES = (1.0, 3.0, 10.0, 100.0, 1.0, 3.0, 30.0, 1e3, 0.1, 1.0, 3.0, 10.0, 1e4, 1.0, 300.0, 1e6)
_WIDEST_TRANSFORMED = 3.0
"""Further out, a scale is so small that any slope which it divides looks like a jump."""
_OPERATIONS = 4e9
"""About half a second. A costly model gets fewer segments."""
_SECONDS = 2.0
"""No segment is begun after this. A count of operations cannot foresee a slow series."""
_STEPS = ("Sign", "Floor", "Ceil", "Trunc", "Round", "Mod", "IntDiv", "ArcTan2", "custom")
REMEDY = (
    "and a gradient cannot see that. Smooth the step, as with pm.math.sigmoid, or sum over the "
    "cases. To rule values out, give them a log density of -np.inf"
)


def affordable(kernel: Kernel, most: int) -> int:
    return int(np.clip(_OPERATIONS / (3 * WIDTH * kernel.cost), 2, most))


def straddling(
    kernel: Kernel, start: Floats, end: Floats, ceiling: float = np.inf
) -> tuple[Floats, Floats] | None:
    """Two points all but together, between which the potential changes. On one side it must be
    under `ceiling`."""
    for _ in range(_ZOOMS):
        points = np.linspace(start, end, WIDTH)
        with np.errstate(all="ignore"):
            values, gradients = kernel(points)
            slopes, lower = gradients @ (points[1] - points[0]), np.minimum(values[:-1], values[1:])
            gaps = np.abs(np.diff(values) - (slopes[:-1] + slopes[1:]) / 2)
        counts = np.isfinite(gaps) & (lower <= ceiling)
        if not (counts := counts & (gaps > _SMALLEST_JUMP + _ROUNDING * np.abs(lower))).any():
            return None
        worst = int(np.argmax(np.where(counts, gaps, 0)))
        start, end = points[worst : worst + 2]
    return start, end


def jumping_term(space: Space, one: Point, other: Point) -> str | None:
    """The term that changes most between two such points, if some step function changes too.
    Otherwise the change is a pole, or the rounding of a far tail."""
    steps: list[list[Any]] = [[], []]

    def terms(point: Point, seen: list[Any]) -> dict[str, float]:
        def watcher(node: Any, inputs: Sequence[Any], outputs: list[Any]) -> list[Any]:
            is_whole = not getattr(node.outputs[0], "dtype", "float").startswith("float")
            seen.extend(outputs[:1] if is_whole or name_of(node).startswith(_STEPS) else ())
            return outputs

        return space.terms_at(point, watcher)

    before, after = map(terms, (one, other), steps)
    is_same = len(steps[0]) == len(steps[1]) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, 0, _SMALLEST_JUMP, equal_nan=True)
        for a, b in zip(*steps, strict=True)
    )
    changes = {name: np.nan_to_num(abs(after[name] - before[name])) for name in before}
    return None if is_same else max(changes, key=changes.__getitem__)


@one_blas_thread()
def refuse_early_jump(space: Space, kernel: Kernel) -> None:
    """Along segments through the point where PyMC would start. The kernel is in PyMC's space."""
    is_free = np.zeros(space.dim, bool)
    for free, part in space.parts():
        is_free[part] = free.backward is free.raw
    scales = _SCALES[: affordable(kernel, len(_SCALES))]
    offsets = space.around(np.zeros(space.dim), scales)
    with np.errstate(all="ignore"):
        kernel(space.centre[None])  # Compiling is no part of the search.
    deadline = time.process_time() + _SECONDS
    for scale, offset in zip(scales, offsets, strict=True):
        if time.process_time() > deadline:
            return
        offset *= np.where(is_free, 1, min(_WIDEST_TRANSFORMED / scale, 1))
        pair = straddling(kernel, space.centre - 1.1 * offset, space.centre + offset)
        if pair is not None and (name := jumping_term(space, *map(space.point, pair))) is not None:
            raise ModelError(
                f"The log density of the PyMC variable {name} jumps as the unknowns move, {REMEDY}."
            )
