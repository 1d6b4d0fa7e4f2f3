"""The kinetic Langevin diffusion: dz = v dt, dv = -(force + friction * v) dt + sqrt(2 friction) dW.

The scheme is the UBU splitting (Sanz-Serna and Zygalakis, 2021) with a standard normal's force
moved into the part that is solved exactly. A step flows for h / 2, is kicked by the rest of the
force, and flows for h / 2. So it takes one gradient, has order 2, and is exact on that normal.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg

from ..._arrays import Array, Floats
from ..._runtime.kernel import rows
from ..kernels import kinetic
from ..kernels.calling import timed_call
from ..kernels.kinetic import Flow, Kick
from ..kernels.workspace import Workspace
from .base import Dynamics, Paths

_MOST_TURN = 1.3
"""The step times the root of the curvature. From 2 a path gains energy with every step."""
_SHORTEST_STEP = 1e-6
_HARDEST_KICK = 8.0
"""Standard deviations of the velocity. The cap on the force that this gives lifts with the step."""


@dataclass(frozen=True)
class Kinetic(Dynamics):
    """A state is a position and then a velocity."""

    friction: float = 1.0

    name = "kinetic"
    weak_order = 2
    strong_order = 2

    def state_size(self, dim: int) -> int:
        return 2 * dim

    def noise_size(self, noise_dim: int) -> int:
        return 2 * noise_dim

    def start(self, positions: Floats, rng: np.random.Generator | None = None) -> Floats:
        assert rng is not None, "the velocities are random"
        return np.concatenate([positions, rng.standard_normal(positions.shape)])

    def flow(self, time: float) -> Flow:
        return _flow(self.friction, time)

    def step(self, size: float) -> Kick:
        """The weight is the step, to within its cube. This one makes a constant force move the
        mean exactly, so the force has mean zero at any step, and a flat tail gets no false pull."""
        e = self.flow(size)
        weight = ((1 - e.zz) * (1 - e.vv) - e.zv * e.vz) / e.zv
        return Kick(weight, _HARDEST_KICK / weight)

    def coarsen_noise(self, size: float) -> tuple[Flow, Flow]:
        """The coarse path makes its flows of the fine path's pieces, with the same variates."""
        return self.flow(size), self.flow(size / 2)

    def stable_step(self, curvature: float) -> float:
        size = 1.0
        while size**2 * curvature > _MOST_TURN**2 and size > _SHORTEST_STEP:
            size /= math.sqrt(2)
        return size

    def paths(self, workspace: Workspace, sum_rows: int, noise_dim: int, width: int) -> Paths:
        return _Paths(self, workspace, sum_rows, width)


@lru_cache(maxsize=256)
def _flow(friction: float, time: float) -> Flow:
    """Van Loan's exponential gives the noise's covariance: I - E E' cancels at a short step."""
    drift = np.array([[0.0, 1.0], [-1.0, -friction]])
    whole = linalg.expm(
        time * np.block([[-drift, np.diag([0, 2 * friction])], [0 * drift, drift.T]])
    )
    mean = whole[2:, 2:].T
    root = np.linalg.cholesky(mean @ whole[:2, 2:])
    return Flow(*map(float, (*mean.ravel(), root[0, 0], root[1, 0], root[1, 1])))


class _Paths(Paths):
    def __init__(self, dynamics: Kinetic, workspace: Workspace, sum_rows: int, width: int) -> None:
        self._dynamics, self._workspace, self._width = dynamics, workspace, width
        dim = len(workspace.x)
        fine, coarse = self.states = rows(2 * dim, width), rows(2 * dim, width)
        self._parts = (fine[:dim], coarse[:dim]), (fine[dim:], coarse[dim:])
        self.sums, self._g = (rows(sum_rows, width), rows(sum_rows, width)), rows(dim, width)

    def advance(self, stream: Array, step: float, coupled: bool, skip: int, steps: int) -> bool:
        dynamics, used = self._dynamics, 2 if coupled else 1
        fine = dynamics.flow(step), dynamics.flow(step / 2)
        flows = tuple(zip(fine, dynamics.coarsen_noise(step), strict=True))
        kicks = dynamics.step(step), dynamics.step(2 * step if coupled else step)
        for sums in self.sums[:used]:
            sums.fill(0.0)
        state = self._workspace, self._g, stream, *self._parts, self.sums, flows, kicks
        stayed, self.seconds = timed_call(
            kinetic.advance, self._width, *state, coupled, skip, steps
        )
        if coupled:
            self.sums[0][...] /= 2  # It has two kicks in a step.
        return bool(stayed and all(np.isfinite(path).all() for path in self.states[:used]))
