"""All that a work unit needs besides its own state, and the kernels' view of it."""

import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from .._arrays import Floats
from .._codegen.cache import compile_function
from .._codegen.kernel import Kernel, rows
from .controls import NO_CONTROLS, Controls, feature_count
from .frame import Frame
from .kernels.langevin import Move
from .kernels.shared import Call, Machine
from .target import Target


@dataclass(frozen=True)
class Scheme:
    """How a step size becomes a move.

    The `exponential` scheme is exact on a standard normal. Otherwise it is Euler's, with time run
    at `speed`. The force is capped at `cap` / sqrt(drift), which vanishes with the step.
    """

    exponential: bool = False
    speed: float = 1.0
    cap: float = math.inf

    def move(self, step: float, target: Target) -> Move:
        if self.exponential:
            drift, variance = -math.expm1(-step), -math.expm1(-2 * step)
        else:
            drift = self.speed * step
            variance = 2 * drift if target.has_density else drift
        return Move(drift, math.sqrt(variance), self.cap / math.sqrt(drift))

    def carry(self, step: float) -> float:
        """What is left of the first fine step's noise after the second."""
        return math.exp(-step) if self.exponential else 1.0


@dataclass(frozen=True, eq=False)
class Job:
    """Quantities are summed less `origin`, a rough mean, so that squares keep their digits."""

    target: Target
    frame: Frame
    scheme: Scheme
    origin: Floats
    controls: Controls = NO_CONTROLS

    @property
    def sum_rows(self) -> int:
        return 2 * self.target.count + feature_count(self.target.dim, self.controls.degree)

    @property
    def cost(self) -> float:
        """Rough operations for one gradient, with all that goes around it."""
        target = self.target
        kernels = sum(k.cost for k in (target.force, target.observe, target.shake) if k is not None)
        mixing = 2 * target.dim * min(target.dim, 2 * len(self.frame.stretch))
        return kernels + mixing + 30 * target.dim + 2 * self.sum_rows + 30

    def machine(self, width: int) -> Machine:
        target, frame = self.target, self.frame
        kind, left, right = frame.matrices()
        return Machine(
            force=prepared(target.force, width),
            observe=prepared(target.observe, width),
            kind=kind,
            rank=len(frame.stretch),
            centre=np.array(frame.centre),
            scale=np.array(frame.scale),
            left=left,
            right=right,
            lower=np.array(target.lower),
            upper=np.array(target.upper),
            is_bounded=bool(np.isfinite(target.lower).any() or np.isfinite(target.upper).any()),
            origin=np.array(self.origin),
            degree=self.controls.degree,
            x=rows(target.dim, width),
            pull=rows(target.dim, width),
            reduced=rows(len(frame.stretch), width),
            value=rows(1, width),
            observed=rows(target.count - target.dim, width),
        )


def prepared(kernel: Kernel | None, width: int) -> Call:
    if kernel is None:
        return 0, np.zeros(0), np.zeros(0, np.int64), rows(0, width)
    return kernel.prepared(width)


_loops: dict[tuple[Any, int], Any] = {}


def compiled_loop(function: Any, width: int, args: tuple[Any, ...]) -> Any:
    """One of the inner loops, compiled for arguments like these."""
    if (function, width) not in _loops:
        _loops[function, width] = compile_function(function, tuple(map(numba.typeof, args)))
    return _loops[function, width]
