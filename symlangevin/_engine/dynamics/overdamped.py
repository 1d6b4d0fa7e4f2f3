"""The overdamped Langevin diffusion, or a user's own, in steps of Euler's kind."""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Floats
from ..._runtime.kernel import rows
from ..kernels import overdamped
from ..kernels.calling import rows_for_normals, timed_call
from ..kernels.overdamped import Buffers, Move
from ..kernels.workspace import Workspace
from .base import Dynamics, Paths

_MOST_OVERSHOOT = 1.3
"""Drift times curvature. At 1 a step lands on the minimum, and from 2 it lands further off."""
_SHORTEST_STEP = 1e-9


@dataclass(frozen=True)
class Overdamped(Dynamics):
    """The `exponential` scheme is exact on a standard normal. Otherwise it is Euler's, with time
    run at `speed` and a variance of `diffusivity` per unit time: 2 for a potential, 1 for a
    diffusion. The force is capped at `cap` / sqrt(drift), which vanishes with the step.

    With `rejects`, a step out of the model's domain is undone. That too grows rare with the step.
    A state then has its last position inside the domain after its own.
    """

    exponential: bool = False
    speed: float = 1.0
    cap: float = math.inf
    diffusivity: float = 2.0
    rejects: bool = False

    name = "overdamped"
    weak_order = 1
    strong_order = 1

    @classmethod
    def euler(cls, has_density: bool, *, speed: float = 1.0) -> "Overdamped":
        return cls(speed=speed, diffusivity=2.0 if has_density else 1.0)

    def state_size(self, dim: int) -> int:
        return 2 * dim if self.rejects else dim

    def noise_size(self, noise_dim: int) -> int:
        return noise_dim

    def start(self, positions: Floats, rng: np.random.Generator | None = None) -> Floats:
        return np.concatenate([positions, positions]) if self.rejects else positions

    def step(self, size: float) -> Move:
        if self.exponential:
            drift, variance = -math.expm1(-size), -math.expm1(-2 * size)
        else:
            drift = self.speed * size
            variance = self.diffusivity * drift
        return Move(drift, math.sqrt(variance), self.cap / math.sqrt(drift))

    def coarsen_noise(self, size: float) -> float:
        """What is left of the first fine step's noise after the second."""
        return math.exp(-size) if self.exponential else 1.0

    def stable_step(self, curvature: float) -> float:
        size = 1.0
        while self.step(size).drift * curvature > _MOST_OVERSHOOT and size > _SHORTEST_STEP:
            size /= 2
        return size

    def paths(self, workspace: Workspace, sum_rows: int, noise_dim: int, width: int) -> Paths:
        return _Paths(self, workspace, sum_rows, self.noise_size(noise_dim), width)


class _Paths(Paths):
    def __init__(
        self, dynamics: Overdamped, workspace: Workspace, sum_rows: int, variates: int, width: int
    ) -> None:
        self._dynamics, self._workspace, self._width = dynamics, workspace, width
        dim = len(workspace.x)
        fine, coarse = (rows(dynamics.state_size(dim), width) for _ in range(2))
        self.states, self._parts = (
            (fine, coarse),
            ((fine[:dim], coarse[:dim]), (fine[dim:], coarse[dim:])),
        )
        self.sums = rows(sum_rows, width), rows(sum_rows, width)
        normals = rows(rows_for_normals(2 * variates * width))
        flat = normals if width > 1 else normals.reshape(-1)
        self._for_two = Buffers(
            g=rows(dim, width),
            normals=normals,
            first=flat[:variates],
            second=flat[variates : 2 * variates],
            kick=rows(dim if workspace.noise[0] else 0, width),
        )
        self._for_one = self._for_two._replace(
            normals=normals[: rows_for_normals(variates * width)]
        )

    def advance(self, stream: Array, step: float, coupled: bool, skip: int, steps: int) -> bool:
        fine, carry = self._dynamics.step(step), self._dynamics.coarsen_noise(step)
        coarse = self._dynamics.step(2 * step)._replace(noise=fine.noise)
        buffers, used = (self._for_two, 2) if coupled else (self._for_one, 1)
        for sums in self.sums[:used]:
            sums.fill(0.0)
        state = self._workspace, buffers, stream, *self._parts, self.sums, (fine, coarse), carry
        stayed, self.seconds = timed_call(
            overdamped.advance, self._width, *state, coupled, skip, steps
        )
        return bool(stayed and all(np.isfinite(path).all() for path in self.states[:used]))
