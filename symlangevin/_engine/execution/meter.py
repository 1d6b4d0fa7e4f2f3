"""The clock and the gradient count. The clock may stop a run, but never steers it."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np

from ..._arrays import Floats
from ..._runtime.cache import seconds_compiling
from ..._runtime.kernel import Kernel
from ..._runtime.lanes import WIDTH

WORTH_THREADS = 3e7
"""Operations. Below this, handing work over costs more than it saves."""


def clock() -> float:
    """It stands still during compilation, so that an empty cache does not use up a fit's time."""
    return time.monotonic() - seconds_compiling()


class OutOfTime(Exception):
    """`max_seconds` have passed."""


class Listener(Protocol):
    def progress(self, done: int, expected: float, error: float) -> None:
        """Gradients so far and forecast in all, and the worst error in units of `eps`."""


class Meter:
    """Counts the gradients spent outside the levels. The count only ever grows.

    It also shares that work out among `cores` threads, which changes none of its bits.
    """

    def __init__(
        self, max_seconds: float | None = None, listener: Listener | None = None, cores: int = 1
    ) -> None:
        self.max_seconds, self.listener, self._cores = max_seconds, listener, cores
        self.gradients = 0
        self._pool: ThreadPoolExecutor | None = None
        self._began = clock()

    def restart(self) -> None:
        self._began = clock()

    def check(self) -> None:
        if self.max_seconds is not None and clock() - self._began > self.max_seconds:
            raise OutOfTime

    def count(self, gradients: int) -> None:
        self.gradients += gradients

    def spend(self, gradients: int) -> None:
        self.count(gradients)
        self.check()

    def each(
        self, task: Callable[[Any], Any], items: Sequence[Any], operations: float
    ) -> list[Any]:
        """`task` on each of the items, which take so many operations in all."""
        if self._cores == 1 or len(items) == 1 or operations < WORTH_THREADS:
            return [task(item) for item in items]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._cores, "symlangevin", np.seterr, ("ignore",))
        return list(self._pool.map(task, items))

    def close(self) -> None:
        """The threads last one fit, so that a fork finds none."""
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None

    def evaluate(
        self, kernel: Kernel, points: Floats, auxiliary: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Values and forces, with the value infinite wherever either is not finite.

        A block's idle lanes count as gradients too.
        """
        blocks, operations = -(-len(points) // WIDTH), kernel.cost * len(points)
        if self._cores == 1 or blocks == 1 or operations < WORTH_THREADS or auxiliary is not None:
            values, forces = kernel(points, auxiliary)
        else:
            size = WIDTH * -(-blocks // self._cores)
            parts = [points[first : first + size] for first in range(0, len(points), size)]
            values, forces = map(
                np.concatenate, zip(*self.each(kernel, parts, operations), strict=True)
            )
        self.spend(blocks * WIDTH)
        if math.isfinite(values.sum() + forces.sum()):
            return values, forces
        usable = (np.isfinite(values) & np.isfinite(forces).all(axis=1)) | (values == -np.inf)
        return np.where(usable, values, np.inf), forces
