"""Call the inner loops from Python."""

import time
from collections.abc import Iterator
from typing import Any

import numba

from ..._runtime.cache import compile_function
from ..._runtime.kernel import OPERATIONS_PER_CALL
from ..._runtime.lanes import WIDTH

_FEWEST_LANES = 8
"""One path gains little from the vector units, and takes about as long as this many."""

_loops: dict[tuple[Any, ...], Any] = {}


def timed_call(function: Any, width: int, *args: Any) -> tuple[Any, float]:
    """The result of an inner loop, and its seconds. Those feed forecasts, never tuning."""
    key = function, width, tuple(arg is None for arg in args)  # Code for a `None` is left out.
    if key not in _loops:
        _loops[key] = compile_function(function, tuple(map(numba.typeof, args)))
    began = time.perf_counter()
    result = _loops[key](*args)
    return result, time.perf_counter() - began


def steps_per_call(cost_per_step: float, width: int = WIDTH) -> int:
    return max(1, int(OPERATIONS_PER_CALL / (cost_per_step * max(width, _FEWEST_LANES))))


def chunks(total: int, most: int) -> Iterator[int]:
    """Sizes of at most `most` that add up to `total`."""
    return (min(most, total - done) for done in range(0, total, most))


def rows_for_normals(variates: int) -> int:
    """The generator fills rows in pairs."""
    return 2 * -(-variates // (2 * WIDTH))
