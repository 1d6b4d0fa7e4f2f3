"""The clock and the gradient count. The clock may stop a run, but never steers it."""

import math
import time
from typing import Protocol

import numpy as np

from ..._arrays import Floats
from ..._runtime.cache import seconds_compiling
from ..._runtime.kernel import Kernel
from ..._runtime.lanes import WIDTH


def _clock() -> float:
    """It stands still during compilation, so that an empty cache does not use up a fit's time."""
    return time.monotonic() - seconds_compiling()


class OutOfTime(Exception):
    """`max_seconds` have passed."""


class Listener(Protocol):
    def progress(self, done: int, expected: float, error: float) -> None:
        """Gradients so far and forecast in all, and the worst error in units of `eps`."""


class Meter:
    """Counts the gradients spent outside the levels. The count only ever grows."""

    def __init__(self, max_seconds: float | None = None, listener: Listener | None = None) -> None:
        self.max_seconds, self.listener = max_seconds, listener
        self.gradients = 0
        self._began = _clock()

    def restart(self) -> None:
        self._began = _clock()

    def check(self) -> None:
        if self.max_seconds is not None and _clock() - self._began > self.max_seconds:
            raise OutOfTime

    def count(self, gradients: int) -> None:
        self.gradients += gradients

    def spend(self, gradients: int) -> None:
        self.count(gradients)
        self.check()

    def evaluate(
        self, kernel: Kernel, points: Floats, auxiliary: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Values and forces, with the value infinite wherever either is not finite.

        A block's idle lanes count as gradients too.
        """
        values, forces = kernel(points, auxiliary)
        self.spend(-(-len(points) // WIDTH) * WIDTH)
        if math.isfinite(values.sum() + forces.sum()):
            return values, forces
        usable = (np.isfinite(values) & np.isfinite(forces).all(axis=1)) | (values == -np.inf)
        return np.where(usable, values, np.inf), forces
